"""The simulated files that the manual's examples use."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfiltfilt

from subnyq import formats
from subnyq.model.signal import Marker, Signal
from subnyq.support.outputs import Outputs
from subnyq.tcd import simulation as doppler
from subnyq.vibration import simulation as vibration


class Example(NamedTuple):
    """What an example file holds, in words, and the function that simulates it."""

    content: str
    make: Callable[[], Signal]


def _low_passed_noise(points: int, channels: int, cutoff: float) -> np.ndarray:
    """Returns noise (points, channels) of unit variance under `cutoff`, in cycles a sample."""
    margin = 2000  # cut from each end, with the filter's transient
    noise = np.random.default_rng(0).normal(size=(points + 2 * margin, channels))
    filtered = sosfiltfilt(butter(4, 2 * cutoff, output="sos"), noise, axis=0)[margin:-margin]
    return filtered / filtered.std()


def _swallows() -> Signal:
    """Simulates six swallows, marked as water and dry in turn."""
    session = vibration.session(rests_s=(2, 1, 2, 1, 1, 2, 1))
    tasks = ["water", "dry"] * 3
    markers = [Marker(marker.time, task, 0.8) for marker, task in zip(session.markers, tasks, strict=True)]
    return replace(session, markers=markers)


def _machine(week: int) -> Signal:
    """Simulates a machine whose bearing is sound in week 1, and fully damaged in week 4."""
    start = datetime(2026, 1, 5, 9) + timedelta(weeks=week - 1)
    return replace(vibration.machine(damage=(week - 1) ** 2 / 9, seed=week), start=start)


def _doppler() -> Signal:
    """Simulates 4 s of Doppler I and Q from an artery."""
    rate = 20_000
    return doppler.doppler(doppler.flow(rate, 4), rate, 15)


def _p300() -> Signal:
    """Simulates EEG with a flash every 200 ms. One flash in six is a target, and evokes a wave 300 ms later."""
    rate = 250
    onsets = np.arange(500, 29_000, 50)
    is_target = np.random.default_rng(0).random(len(onsets)) < 1 / 6
    data = 10 * _low_passed_noise(30_000, 3, 0.03)
    for onset in onsets[is_target]:
        data[onset + 50 : onset + 100] += 10 * np.hanning(50)[:, None]
    markers = [Marker(onset / rate, "1" if target else "-1") for onset, target in zip(onsets, is_target, strict=True)]
    return Signal(data, rate, markers=markers)


def _log() -> Signal:
    """Simulates a logger that misses one row in 50."""
    data = _low_passed_noise(500, 1, 0.03)
    data[9::50] = np.nan
    return Signal(data, 100)


def _pulse_train() -> Signal:
    """Simulates Gaussian pulses, 10.3 samples apart, whose height drifts."""
    from_centre = np.arange(2000) % 10.3 - 5
    pulses = np.exp(-((from_centre / 1.125) ** 2))
    height = 5 + _low_passed_noise(2000, 1, 0.005)[:, 0]
    return Signal(pulses * height, 24_000)


FILES = {
    "swallow.wav": Example("one swallow, on two axes", partial(vibration.swallow, seconds=0.6)),
    "pilot.wav": Example("another, to learn a profile from", partial(vibration.swallow, seconds=0.2, seed=1)),
    "swallows.wav": Example("six marked swallows between rests", _swallows),
    **{
        f"week-{week}.wav": Example(f"a machine whose bearing wears, in week {week}", partial(_machine, week))
        for week in range(1, 5)
    },
    "doppler.wav": Example("Doppler I and Q", _doppler),
    "session.edf": Example("Doppler envelopes during mental tasks", partial(doppler.mental_tasks, rate=10)),
    "p300.edf": Example("EEG with marked flashes", _p300),
    "log.csv": Example("a log with missing rows", _log),
    "train.wav": Example("pulses through a low-pass filter", _pulse_train),
}


def write_examples(folder: Path, force: bool) -> None:
    """Writes every one of the `FILES` into the folder. Every name is checked before the first file is written."""
    folder.mkdir(parents=True, exist_ok=True)
    with Outputs(force) as outputs:
        reserved = {name: formats.reserve(outputs, folder / name) for name in FILES}
        for name, example in FILES.items():
            formats.save(reserved[name], example.make())
