"""The built-in suite, on simulated signals. It is also the acceptance test for a new board."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.board.clock import Clock
from subnyq.board.device import Device
from subnyq.board.negotiation import by_dma
from subnyq.board.receiver import Progress, Recorder
from subnyq.hil import cable as cables
from subnyq.hil import symptoms
from subnyq.hil.cable import Cable
from subnyq.hil.cases import case_from
from subnyq.hil.measurement import During, Run, once, settings_for
from subnyq.hil.outcomes import Outcome
from subnyq.hil.playing import play, play_pattern
from subnyq.hil.runner import Check, check_of
from subnyq.hil.targets import Emulated, Target
from subnyq.model.signal import Signal
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.sampling.plans import JITTERED
from subnyq.support.errors import SubnyqError
from subnyq.vibration.simulation import swallow

_RATE = 4000
_ODD_RATE = 3675  # whose period is not a whole number of microseconds, as every other case's is
_PATTERN_POINTS = 800
_CLOCK_S, _CLOCK_TOLERANCE = 3.0, 0.003  # a crystal is far better, but the host's own clock sees no finer


def tones(rate: float, seconds: float, channels: int, shares: tuple[float, ...] = (0.031, 0.317)) -> Signal:
    """Each channel has frequencies of its own, near these `shares` of the rate."""
    cycles = np.arange(round(rate * seconds))[:, None, None] * np.outer(shares, 1 + 0.083 * np.arange(channels))
    return Signal(np.sin(2 * np.pi * cycles).sum(axis=1), rate, units=["V"] * channels)


def cases(exact: bool) -> Iterator[dict[str, Any]]:
    """The keys of each. A limit on the PRDN leaves room for a real ADC's noise, on what the loopback can play."""
    fast, slow = tones(_RATE, 0.5, 2), tones(_RATE, 0.5, 2, (0.011, 0.047))
    limits = {"max_prdn": 5, "max_lateness_us": 15, "max_bits_per_sample": 14}
    usual = {"signal": fast, "scheme": "jittered", "ratio": 0.3} | limits
    ramp = Signal(np.abs(np.linspace(-1, 1, _RATE // 2)), _RATE, units=["V"])
    yield usual | {"name": "every point of a full-scale ramp", "signal": ramp, "ratio": 1}
    yield usual | {"name": "uniform", "signal": slow, "scheme": "uniform"}
    yield usual | {"name": "jittered"}
    yield usual | {"name": "random, staggered", "scheme": "random", "stagger": True}
    swallows = {"signal": swallow(_RATE, 1.5), "scheme": "adaptive", "max_prdn": 12, "max_bits_per_sample": 16}
    yield usual | swallows | {"name": "adaptive", "max_ratio": 0.3 * 1.5}
    untimed = {"signal": tones(2000, 0.5, 1), "scheme": "jittered", "ratio": 0.5, "timestamps": "none"}
    yield untimed | {"name": "unknown times", "max_prdn": 5}
    load = tones(20_000, 0.5, 3, (0.007, 0.031))
    yield usual | {"name": "3 channels at 20 kHz", "signal": load, "ratio": 0.5}
    # The loopback passes little above a few kilohertz, so a real board is given slower tones on the same grids.
    paced = usual | {"back_end": "dma", "max_lateness_us": 0}
    shares = (0.04, 0.311, 0.455) if exact else (0.0004, 0.0011)
    yield paced | {"name": "DMA, 1 channel at 1 MHz", "signal": tones(1e6, 0.25, 1, shares), "ratio": 0.1}
    shares = (0.031, 0.317) if exact else (0.003, 0.011)
    yield paced | {"name": "DMA, 3 channels at 100 kHz", "signal": tones(1e5, 0.3, 3, shares)}
    yield paced | {"name": "DMA, random, staggered", "scheme": "random", "stagger": True}
    yield usual | swallows | {"name": "adaptive, through the loopback", "channels": 1, "loopback": True}


def _under(
    target: Target,
    folder: Path,
    seconds: float | None,
    during: Callable[[Cable], During],
    rate: float = _RATE,
    scheme: str = JITTERED,
) -> tuple[Outcome, Run]:
    """Records in real time, through a cable that `during` may meddle with, and checks the samples that arrive."""
    codes = np.rint(2048 + 900 * tones(rate, 1000 / rate, 1).data).astype(int)
    with target.playing(codes, settings_for(rate, scheme=scheme)) as stimulus, Cable(stimulus.port) as cable:
        run = stimulus.record(
            folder / "0.snq", round(seconds * rate) if seconds else None, port=cable.port, during=during(cable)
        )
    return Outcome(problems=symptoms.of_samples(run), evidence=[(run, None)]), run


class _Answers(Clock):
    def __init__(self) -> None:
        super().__init__()
        self.pairs: list[tuple[float, float]] = []

    def pause_s(self, questions: int) -> float:
        return 0.0

    def add(self, asked: float, grid_s: float) -> None:
        self.pairs.append((asked, grid_s))

    def error(self) -> float:
        """Of the grid's rate by this computer's clock, from the promptest answer in the first third and the last."""
        thirds = np.array_split(np.array(self.pairs), 3)
        first, last = (third[np.argmin(third[:, 1] - third[:, 0])] for third in thirds[::2])
        return float((last[1] - first[1]) / (last[0] - first[0]) - 1)


def _clock(target: Target, folder: Path) -> Outcome:
    """The board's own frames cannot show an error of its crystal, so this takes a clock from outside."""
    answers = _Answers()

    def keep_asking(recorder: Recorder, _: Progress) -> None:
        recorder.keep_time(answers)

    outcome, run = _under(target, folder, _CLOCK_S, lambda _: keep_asking)
    if isinstance(target, Emulated):  # whose time is not the computer's
        rows, times_us = np.flatnonzero(~np.isnan(run.grid)), target.observations().times_us
        error = (rows[-1] - rows[0]) / _RATE / np.ptp(times_us) * 1e6 - 1 if len(rows) == len(times_us) else np.nan
    else:
        error = answers.error() if len(answers.pairs) > 8 else np.nan
    if run.progress.lost_frames:
        outcome.problems.append(symptoms.of_losses(run))
    elif np.isnan(error):
        outcome.problems.append(
            "the board's time could not be measured: its answers or its conversions are not all there"
        )
    elif abs(error) > _CLOCK_TOLERANCE:
        outcome.problems.append(f"the board's clock runs {abs(error):.2%} {'fast' if error > 0 else 'slow'}")
    return outcome


def _marker(target: Target, folder: Path, scheme: str) -> Outcome:
    asked: list[float] = []

    def mark(recorder: Recorder) -> None:
        asked.append(recorder.progress.position / _RATE)
        recorder.mark("test")

    outcome, run = _under(target, folder, 1, lambda _: once(lambda progress: progress.frames, mark), scheme=scheme)
    times = [marker.time for marker in run.capture.markers if marker.text == "test"]
    if not (len(times) == 1 and asked[0] <= times[0] < asked[0] + 0.5):
        outcome.problems.append(f"a marker that was set just after {asked} s came back at {times} s")
    return outcome


def _damage(target: Target, folder: Path, scheme: str) -> Outcome:
    flips = 0

    def flip(rest: bytes) -> bytes:
        nonlocal flips
        flips += 1
        return bytes([rest[0] ^ 16]) + rest[1:]

    def meddle(cable: Cable) -> During:
        damage = cables.every(1500, flip)
        return once(lambda progress: progress.frames, lambda _: setattr(cable, "damage", damage))

    outcome, run = _under(target, folder, 1.5, meddle, scheme=scheme)
    lost = run.progress.lost_frames
    if not 1 <= lost <= flips or run.progress.breaks:
        outcome.problems.append(f"{flips} flipped bit(s) should cost up to as many frames, and cost {lost}")
    return outcome


def _stall(target: Target, folder: Path) -> Outcome:
    stall = once(lambda progress: progress.frames, lambda _: target.stall(1.2))
    outcome, run = _under(target, folder, 1.8, lambda _: stall, 40_000)
    if run.progress.lost_frames != run.progress.overruns or run.progress.breaks:
        outcome.problems.append(symptoms.of_losses(run))
    return outcome


def _pulled(target: Target, folder: Path, scheme: str) -> Outcome:
    def meddle(cable: Cable) -> During:
        def pull(_: Recorder) -> None:
            target.reset(cable)
            cable.pull()
            threading.Timer(0.3, cable.plug).start()

        first = once(lambda progress: progress.frames, pull)

        def during(recorder: Recorder, progress: Progress) -> None:
            first(recorder, progress)
            if progress.received > _RATE:
                recorder.stop()

        return during

    # The recording is open-ended, since a board may take seconds to start again.
    outcome, run = _under(target, folder, None, meddle, scheme=scheme)
    if run.progress.breaks != 1 or np.isnan(run.grid[-100:]).all():
        outcome.problems.append(f"the recording should go on after one break, and had {run.progress.breaks}")
    return outcome


def _overload(target: Target, _: Path) -> Outcome:
    outcome = Outcome(problems=["the board accepted every point of 4 channels at 450 kHz"])
    with target.idle() as port, Device(port, target.timeout) as device:
        try:
            device.configure(settings_for(450_000, 4, 1))
        except SubnyqError as refusal:
            return replace(outcome, problems=[] if "lower the grid rate" in str(refusal) else [str(refusal)])
    return outcome


def _pattern(target: Target, folder: Path) -> Outcome:
    """The direct feed of an emulated chip takes its time from the first conversion, so it cannot show a late start."""
    alarm = settings_for(_ODD_RATE, channels=4)
    variants = {
        "the alarm": alarm,
        "DMA": by_dma(alarm, target.identity),
        "the adaptive rule": settings_for(_ODD_RATE, channels=4, scheme=ADAPTIVE),
    }
    for name, settings in variants.items():
        outcome = play_pattern(target, settings, _PATTERN_POINTS, folder)
        if outcome.problems:
            return replace(outcome, problems=[f"with {name} {problem}" for problem in outcome.problems])
    return Outcome()


def _defaults(target: Target, folder: Path) -> Outcome:
    """With the scheme and the ratio that `record` chooses. A release may change those, so no figure is kept."""
    case = case_from({"signal": swallow(_RATE, 1.5), "max_prdn": 12, "max_lateness_us": 15}, Path())
    options = replace(case.options, scheme=None, ratio=None)
    return replace(play(target, replace(case, options=options), folder), figures={})


def checks(exact: bool) -> dict[str, Check]:
    """By name, in the order of running, for a target that is `exact` or not."""
    played = [case_from(table, Path()) for table in cases(exact)]
    return {case.name: check_of(case) for case in played} | {
        "the defaults of record": _defaults,
        "pins and timing, through the loopback": _pattern,
        "clock": _clock,
        "marker": partial(_marker, scheme=JITTERED),
        "marker, adaptive": partial(_marker, scheme=ADAPTIVE),
        "damage on the link": partial(_damage, scheme=JITTERED),
        "damage on the link, adaptive": partial(_damage, scheme=ADAPTIVE),
        "host that stops reading": _stall,
        "reset, with the cable pulled": partial(_pulled, scheme=JITTERED),
        "reset, with the cable pulled, adaptive": partial(_pulled, scheme=ADAPTIVE),
        "overload refused": _overload,
    }
