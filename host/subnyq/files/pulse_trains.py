"""A train of pulses, recorded through a low-pass filter, as samples: each pulse gives a time and a value."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq import files
from subnyq.files.off_grid import OffGrid, check_grid
from subnyq.files.recovery_input import RecoveryInput
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables.writer import write_table
from subnyq.model.holes import with_times
from subnyq.model.signal import stated
from subnyq.recovery.inputs import Scattered
from subnyq.recovery.times import pulses
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Output

_POOR_FIT = 0.1  # the share of a channel's RMS that its pulses may leave unexplained


def _impulse_response(filter: str, cutoff: float | None, rate: float) -> pulses.Response:
    """Returns the response of a named filter, or the one that a file holds, for a train sampled at `rate`."""
    if Path(filter).suffix:
        measured = files.load(filter)
        positions = np.arange(len(measured.data)) * rate / measured.rate
        return pulses.Response.of(positions, measured.data[:, 0])
    if cutoff is None:
        raise SubnyqError("`pulses` needs the low-pass filter; give `filter=NAME` and `cutoff=HZ`, or `filter=FILE`")
    return pulses.Response.named(filter.lower(), cutoff / rate)


def open_pulse_train(
    source: Path,
    options: ReadOptions,
    *,
    filter: str,
    cutoff: float | None,
    pulse_width: float | None,
    times: Output | None,
) -> RecoveryInput:
    """Finds the pulses of each channel, to be recovered on a grid at `options.rate`, or else at the train's own rate.

    `filter` is the low-pass filter's name, or a file of its impulse response. `cutoff` is in Hz. `pulse_width` is in
    seconds, and is by default one sample of the train. `times` gets a table of the pulses.
    """
    train = files.load(source, replace(options, rate=None, fallback_rate=options.rate))
    response = _impulse_response(filter, cutoff, train.rate)
    width_in_samples = pulse_width * train.rate if pulse_width else 1

    rate = options.rate or train.rate
    channels = len(train.labels)
    check_grid(source, rate, sample_rate=train.rate, points=train.duration * rate, channels=channels)
    length = max(round(train.duration * rate), 1)
    limits.check(source, length, channels)

    samples = Scattered([], [], False)
    rows = []
    notes = []
    for label, channel in zip(train.labels, train.data.T, strict=True):
        instants, areas, unexplained = pulses.find(channel, response)
        if unexplained > _POOR_FIT:
            warn(
                f"pulses explain {label} poorly ({unexplained:.0%} of its RMS is left); "
                "check `filter` and `cutoff`, and that it rests at zero"
            )
        seconds = instants / train.rate
        is_inside = (seconds >= 0) & (seconds * rate < length)
        seconds = seconds[is_inside]
        heights = areas[is_inside] / width_in_samples

        samples.positions.append(seconds * rate)
        samples.values.append(heights)
        rows += [(label, time, height) for time, height in zip(seconds.tolist(), heights.tolist(), strict=True)]
        notes.append(f"{label}: {len(heights)} pulses, leaving {unexplained:.2%} of the recording's RMS.")
    if times:
        write_table(times, ["channel", "time (s)", "value"], rows)

    about = replace(stated(train), rate=rate, length=length)
    return RecoveryInput(OffGrid(with_times(about, samples.positions), samples), notes=notes)
