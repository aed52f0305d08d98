"""Estimates how large a board's finished capture of some samples would be, without writing it."""

from collections.abc import Sequence

import numpy as np

from subnyq.capture import columns, compaction, parity
from subnyq.capture.layout import ENOUGH_RECORDS
from subnyq.sampling.adaptive import STATE
from subnyq.sampling.packing import packed_bytes

LONG_FRAME = 900  # samples, in a recording that nobody watches live
_SHORT_FRAME = 256  # samples, for which the firmware waits up to half a second
_MOST_ADAPTIVE_VALUES = 2560  # of a frame's grid
_RECORD_BYTES = 30  # of a data record's framing and fields
_COMPACT_RECORD_BYTES = 46  # likewise
_CHANNEL_BYTES = 7  # that packing adds to each channel of a frame
_HEADER_BYTES = 340  # of a usual header record


def capture_bytes(
    codes: Sequence[np.ndarray], length: int, rate: float, *, adaptive: bool = False, headers: bool = True
) -> int:
    """Estimates the size of a capture. `codes` has each channel's conversions, on `length` grid points at `rate` Hz.

    Without `headers`, the result is what those samples add to a capture that has begun already.
    """
    samples = sum(map(len, codes))
    samples_per_point = max(samples, 1) / length
    state_bytes = len(codes) * STATE.size if adaptive else 0
    if compaction.is_slow(rate, len(codes)):
        size = _compacted_bytes(codes, length, samples_per_point, state_bytes)
        if headers:  # at the start and at the end
            size += 2 * _HEADER_BYTES
        return size

    frames = length / _frame_points(rate, len(codes), samples_per_point, adaptive)
    frame_overhead = _RECORD_BYTES + len(codes) * _CHANNEL_BYTES + state_bytes
    file_overhead = 0.0
    if headers:  # at the start, soon after it and at the end, with the parity of the first frames
        file_overhead = 3 * _HEADER_BYTES + parity.RECORD_BYTES * min(frames, ENOUGH_RECORDS)
    return round(file_overhead + frames * frame_overhead + sum(map(packed_bytes, codes)))


def _compacted_bytes(codes: Sequence[np.ndarray], length: int, samples_per_point: float, state_bytes: int) -> int:
    """Gives the size of the compact records that would hold the codes, with their parity."""
    channels = len(codes)
    record_points = compaction.record_points(length, channels, ratio=samples_per_point / channels)
    count = (length + record_points - 1) // record_points
    records = zip(*(np.array_split(channel, count) for channel in codes), strict=True)
    record_overhead = _COMPACT_RECORD_BYTES + parity.RECORD_BYTES + state_bytes
    return sum(record_overhead + len(columns.pack(record)) for record in records)


def _frame_points(rate: float, channels: int, samples_per_point: float, adaptive: bool) -> float:
    """Gives the grid points in a frame, as the firmware sizes it.

    A frame lasts a quarter of a second, or up to half a second if it would have few samples.
    """
    points = min(_SHORT_FRAME / samples_per_point, rate / 2)
    points = max(points, rate / 4)
    points = min(points, LONG_FRAME / samples_per_point)
    if adaptive:
        points = min(points, _MOST_ADAPTIVE_VALUES / channels)
    return max(points, 1)
