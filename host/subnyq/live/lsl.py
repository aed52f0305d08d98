"""Signals and markers as Lab Streaming Layer streams, stamped with the times at which they were sampled."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from subnyq.board.clock import Clock
from subnyq.model.signal import Marker
from subnyq.support.errors import SubnyqError

_FLUSH_S = 0.5
_MOST_SLEW, _JUMP_S = 2e-3, 0.02  # the stamps follow the clock smoothly, unless a break has moved it further than this
_UNITS = {"uV": "microvolts", "µV": "microvolts", "mV": "millivolts", "V": "volts"}
_TYPES = {"microvolts": "EEG", "g": "Accelerometer", "m/s^2": "Accelerometer", "m/s²": "Accelerometer"}


def _pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:
        raise SubnyqError('`lsl` needs pylsl and its library; install them with pip install ".[lsl]"') from error
    return pylsl


def _origin(clock: Clock) -> float:
    """By LSL's own clock."""
    origin, now = clock.origin(), time.perf_counter()
    return _pylsl().local_clock() + (0 if origin is None else origin - now)


class Stamps:
    """The times of a stream's points, a piece at a time."""

    def __init__(self, rate: float) -> None:
        self._rate, self.count = rate, 0
        self._origin: float | None = None

    def next(self, points: int, origin: float) -> np.ndarray:
        before = origin if self._origin is None or abs(origin - self._origin) > _JUMP_S else self._origin
        most = _MOST_SLEW * points / self._rate
        self._origin, self.count = before + min(max(origin - before, -most), most), self.count + points
        return (
            np.linspace(before, self._origin, points, endpoint=False)
            + np.arange(self.count - points, self.count) / self._rate
        )


class Samples:
    """`channels` are labels and units. Without `kind`, the units choose the stream's type."""

    def __init__(
        self, name: str, kind: str | None, channels: Sequence[tuple[str, str]], rate: float, source: str, clock: Clock
    ) -> None:
        units = [_UNITS.get(unit, unit) for _, unit in channels]
        kinds = [kind or _TYPES.get(unit, "Misc") for unit in units]
        info = _pylsl().StreamInfo(
            name, kinds[0] if len(set(kinds)) == 1 else "Misc", len(channels), rate, "double64", source
        )
        listed = info.desc().append_child("channels")
        for (label, _), unit, own in zip(channels, units, kinds, strict=True):
            entry = listed.append_child("channel")
            for key, value in (("label", label), ("unit", unit), ("type", own)):
                entry.append_child_value(key, value)
        info.desc().append_child("acquisition").append_child_value("manufacturer", "subnyq")
        self._outlet, self._clock, self._rate, self._stamps = _pylsl().StreamOutlet(info), clock, rate, Stamps(rate)

    def push(self, data: np.ndarray) -> float:
        """Returns the grid's time up to which samples have been pushed."""
        self._outlet.push_chunk(np.ascontiguousarray(data), self._stamps.next(len(data), _origin(self._clock)).tolist())
        return self._stamps.count / self._rate


class Markers:
    def __init__(self, source: str, clock: Clock) -> None:
        info = _pylsl().StreamInfo("subnyq markers", "Markers", 1, 0, "string", source)
        self._outlet, self._clock, self._sent = _pylsl().StreamOutlet(info), clock, set[Marker]()

    def push(self, markers: Iterable[Marker], reached_s: float) -> None:
        """`markers` are all those known so far."""
        for marker in sorted({m for m in markers if m.time <= reached_s} - self._sent):
            text = marker.text + f" [{marker.duration:.9g} s]" * bool(marker.duration)
            self._outlet.push_sample([text], _origin(self._clock) + marker.time)
            self._sent.add(marker)


def flush() -> None:
    time.sleep(_FLUSH_S)  # an outlet that closes takes its unsent samples with it
