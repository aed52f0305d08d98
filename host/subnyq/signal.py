"""A sampled signal, with what is needed to interpret it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from subnyq.errors import SubnyqError

GAP = "gap"  # the text of a marker over samples that were lost, and are only estimates
BREAK = "break"  # and of one where the board restarted, after which times are the host's estimate


class Marker(NamedTuple):
    """An event, in seconds from the first sample."""

    time: float
    text: str
    duration: float = 0.0


@dataclass(frozen=True, eq=False)
class Signal:
    """`data` is (samples, channels), NaN where a sample is missing. `rate` is in Hz.

    `carrier` is the frequency, in Hz, of the probe that a Doppler signal came from, if its file says.
    `start` is when the first sample was taken, if known. It has a time zone only if its source had one.
    """

    data: np.ndarray
    rate: float
    labels: Sequence[str] = ()
    units: Sequence[str] = ()
    markers: Sequence[Marker] = ()
    carrier: float | None = None
    start: datetime | None = None

    def __post_init__(self) -> None:
        if np.iscomplexobj(self.data):
            raise SubnyqError("the samples are complex; give the real and imaginary parts as two channels")
        data = np.asarray(self.data, float)
        data = data[:, None] if data.ndim == 1 else data
        if data.ndim != 2:
            raise SubnyqError(f"the samples have shape {data.shape}; give (samples, channels)")
        if not (math.isfinite(self.rate) and self.rate > 0):
            raise SubnyqError(f"the rate is {self.rate}; give a positive rate in Hz")
        if not isinstance(self.start, datetime | None):
            raise SubnyqError(f"the start is {self.start!r}; give a datetime, or None")
        channels = data.shape[1]
        labels = tuple(self.labels) or tuple(f"ch{number}" for number in range(channels))
        units = tuple(self.units) or ("",) * channels
        if len(labels) != channels or len(units) != channels:
            raise SubnyqError(
                f"there are {len(labels)} labels and {len(units)} units for {channels} channels; give one each"
            )
        markers = tuple(sorted(Marker(*marker) for marker in self.markers))
        for name, value in dict(data=data, rate=float(self.rate), labels=labels, units=units, markers=markers).items():
            object.__setattr__(self, name, value)

    @property
    def duration(self) -> float:
        return len(self.data) / self.rate


def without_gaps(signal: Signal) -> np.ndarray:
    """A copy of the data with NaN under every gap marker."""
    data = signal.data.copy()
    for time, text, duration in signal.markers:
        if text == GAP:
            data[max(round(time * signal.rate), 0) : max(round((time + duration) * signal.rate), 0)] = np.nan
    return data


def find_channels(labels: Sequence[str], wanted: Sequence[str | int]) -> list[int]:
    """Positions of channels given by label, or by number from 0."""
    positions = []
    for name in wanted:
        matches = [at for at, label in enumerate(labels) if label == name]
        matches = matches or [at for at, label in enumerate(labels) if label.lower() == str(name).lower()]
        if not matches and str(name).isdecimal() and int(name) < len(labels):
            matches = [int(name)]
        if len(matches) != 1:
            listed = ", ".join(labels[:12]) + (", ..." if len(labels) > 12 else "")
            cause = "several channels are named" if matches else "there is no channel"
            raise SubnyqError(f"{cause} {name!r}; use a number from 0 to {len(labels) - 1}, or one of: {listed}")
        positions.append(matches[0])
    return positions


def select(signal: Signal, wanted: Sequence[str | int]) -> Signal:
    at = find_channels(signal.labels, wanted)
    labels, units = [signal.labels[i] for i in at], [signal.units[i] for i in at]
    return replace(signal, data=signal.data[:, at], labels=labels, units=units)


def complex_parts(labels: Sequence[str]) -> bool:
    """Whether the channels are the real and imaginary parts of complex ones, as the readers name them."""
    return len(labels) % 2 == 0 and all(label.endswith((" real", " imag")[at % 2]) for at, label in enumerate(labels))


def runs(flags: np.ndarray) -> np.ndarray:
    """Start and stop of each run of True: (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
