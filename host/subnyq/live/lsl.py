"""Signals and markers as Lab Streaming Layer streams, stamped with the times at which they were sampled."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from subnyq.board.clock import Clock
from subnyq.model.signal import Marker
from subnyq.support.errors import SubnyqError

_FLUSH_S = 0.5
_MOST_SLEW = 2e-3  # seconds a second, by which the stamps follow the clock
_JUMP_S = 0.02  # they jump instead if a break has moved the clock further than this
_LSL_UNITS = {"uV": "microvolts", "µV": "microvolts", "mV": "millivolts", "V": "volts"}
_TYPE_OF_UNIT = {"microvolts": "EEG", "g": "Accelerometer", "m/s^2": "Accelerometer", "m/s²": "Accelerometer"}


def _pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:  # the second, if its C library is missing
        raise SubnyqError('`lsl` needs pylsl and its library; install them with pip install ".[lsl]"') from error
    return pylsl


def _lsl_origin(clock: Clock) -> float:
    """Returns the grid's time zero by LSL's own clock. If the board has not told its time, that is taken to be now."""
    origin = clock.origin()
    age_s = 0 if origin is None else time.perf_counter() - origin
    return _pylsl().local_clock() - age_s


class Stamps:
    """Gives the times of a stream's points, a piece at a time, from estimates of the grid's origin that waver."""

    def __init__(self, rate: float) -> None:
        self.count = 0  # of the points that have been stamped
        self._rate = rate
        self._origin: float | None = None  # as it was at the end of the last piece

    def next(self, points: int, origin: float) -> np.ndarray:
        """Returns the times of the next `points` in seconds. Over them, the origin slews towards the one given."""
        previous = self._origin
        if previous is None or abs(origin - previous) > _JUMP_S:
            previous = origin
        most_s = _MOST_SLEW * points / self._rate
        correction_s = min(max(origin - previous, -most_s), most_s)
        self._origin = previous + correction_s
        origins = np.linspace(previous, self._origin, points, endpoint=False)
        grid_s = np.arange(self.count, self.count + points) / self._rate
        self.count += points
        return origins + grid_s


class SampleOutlet:
    """A stream of samples at a regular rate. Without a `content_type`, each channel's unit chooses its type."""

    def __init__(
        self,
        *,
        name: str,
        content_type: str | None,
        labels: Sequence[str],
        units: Sequence[str],
        rate: float,
        source_id: str,
        clock: Clock,
    ) -> None:
        lsl_units = [_LSL_UNITS.get(unit, unit) for unit in units]
        types = [content_type or _TYPE_OF_UNIT.get(unit, "Misc") for unit in lsl_units]
        stream_type = types[0] if len(set(types)) == 1 else "Misc"
        info = _pylsl().StreamInfo(name, stream_type, len(labels), rate, "double64", source_id)
        channels = info.desc().append_child("channels")
        for label, unit, channel_type in zip(labels, lsl_units, types, strict=True):
            channel = channels.append_child("channel")
            channel.append_child_value("label", label)
            channel.append_child_value("unit", unit)
            channel.append_child_value("type", channel_type)
        info.desc().append_child("acquisition").append_child_value("manufacturer", "subnyq")
        self._outlet = _pylsl().StreamOutlet(info)
        self._clock = clock
        self._rate = rate
        self._stamps = Stamps(rate)

    @property
    def pushed_s(self) -> float:
        """The time on the grid up to which samples have been pushed."""
        return self._stamps.count / self._rate

    def push(self, data: np.ndarray) -> None:
        """Sends the next samples: (points, channels)."""
        stamps = self._stamps.next(len(data), _lsl_origin(self._clock))
        self._outlet.push_chunk(np.ascontiguousarray(data), stamps.tolist())


class MarkerOutlet:
    """A stream of markers' texts."""

    def __init__(self, source_id: str, clock: Clock) -> None:
        info = _pylsl().StreamInfo("subnyq markers", "Markers", 1, 0, "string", source_id)
        self._outlet = _pylsl().StreamOutlet(info)
        self._clock = clock
        self._sent: set[Marker] = set()

    def push(self, markers: Iterable[Marker], until_s: float) -> None:
        """Sends those of the markers that lie at or before a time on the grid, and have not been sent."""
        due = {marker for marker in markers if marker.time <= until_s}
        for marker in sorted(due - self._sent):
            text = marker.text
            if marker.duration:
                text += f" [{marker.duration:.9g} s]"
            self._outlet.push_sample([text], _lsl_origin(self._clock) + marker.time)
            self._sent.add(marker)


def flush() -> None:
    """Gives the outlets time to send, since one that closes takes its unsent samples with it."""
    time.sleep(_FLUSH_S)
