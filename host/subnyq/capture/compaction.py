"""Rewrites a finished capture of a slow signal in long records.

While it is recorded, each half second is a record of its own, so that a killed recorder loses little. At a few
samples a second those records' fields outweigh their samples.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from subnyq.capture import columns, decoding
from subnyq.capture.layout import Frame, Header, Merged, compact_points
from subnyq.capture.pieces import batches
from subnyq.capture.reader import Reader
from subnyq.capture.writer import Writer
from subnyq.sampling.fixed import WORD
from subnyq.sampling.plans import StoredRule
from subnyq.support.outputs import Output

_MOST_VALUES_PER_S = 4000  # of the grid; a faster capture gains little, and would be slow to close
# Of a record, since damage costs a whole one.
_MOST_SAMPLES = 2048
_MOST_POINTS = 1 << 15


def is_slow(rate: float, channels: int) -> bool:
    """Tells whether a recording on a grid of `rate` Hz is slow enough to be compacted."""
    return rate * channels <= _MOST_VALUES_PER_S


def record_points(length: int, channels: int, ratio: float) -> int:
    """Gives the grid points in each record, for a capture of `length` of which each channel keeps the share `ratio`."""
    points_for_most_samples = round(_MOST_SAMPLES / (channels * ratio))
    return min(compact_points(length, ratio), points_for_most_samples, _MOST_POINTS)


def _merge(header: Header, frames: Sequence[Frame], codes: np.ndarray) -> Frame:
    """Makes one compact record of adjoining frames. `codes` is their grid: (points, channels), NaN where not kept."""
    first = frames[0]
    last = frames[-1]
    states: list[bytes] = []
    if isinstance(header.schedule, StoredRule):
        states, _ = header.schedule.states(first.payload)
    kept_codes = [column[~np.isnan(column)] for column in codes.T]
    elapsed_us = sum((later.clock_us - earlier.clock_us) % WORD for earlier, later in pairwise(frames))
    return Frame(
        position=first.position,
        points=len(codes),
        payload=b"".join(states) + columns.pack(kept_codes),
        clock_us=first.clock_us,
        worst_lateness_us=max(frame.worst_lateness_us for frame in frames),
        mean_lateness_us=sum(frame.mean_lateness_us for frame in frames) / len(frames),
        merged=Merged(frames=len(frames), points=last.position - first.position, elapsed_us=elapsed_us),
    )


def _compacted(header: Header, frames: list[Frame]) -> list[Frame]:
    """Gives one record in place of adjoining frames, if it reads back the same. Otherwise it gives the frames."""
    if len(frames) == 1 or any(frame.flags for frame in frames):
        return frames
    findings = decoding.Findings()
    codes = decoding.decode_uncalibrated(header, frames, findings)
    merged = _merge(header, frames, codes)
    read_back = decoding.decode_uncalibrated(header, [merged], findings)
    if findings.undecodable or not np.array_equal(read_back, codes, equal_nan=True):
        return frames
    return [merged]


def _parted_at_breaks(frames: Iterator[Frame | None], breaks: set[int]) -> Iterator[Frame | None]:
    """Passes the frames on, with None before each one that follows a break, so that no record spans it."""
    for frame in frames:
        if frame is not None and frame.position in breaks:
            yield None
        yield frame


def compact(output: Output) -> None:
    """Replaces a capture by its compact form, unless it is fast, unfinished or damaged, or holds anything but codes."""
    reader = Reader(output.path)
    header = reader.header
    plan = header.schedule
    if header.payload != "codes" or not is_slow(header.rate, plan.channels):
        return
    contents = reader.scan()
    if contents.damaged_bytes or not contents.ended:
        return
    points = record_points(contents.length, plan.channels, plan.ratio)
    with output.writing() as temporary, Writer(temporary, header) as writer:
        writer.markers(contents.markers)
        for position in contents.breaks:
            writer.note("break", position=position)
        if contents.overruns:
            writer.note("overrun", frames=contents.overruns)
        frames = _parted_at_breaks(reader.frames(with_spoilt=True), set(contents.breaks))
        for batch in batches(frames, points):
            for frame in _compacted(header, batch):
                writer.frame(frame)
        writer.close(contents.length)
    output.publish()
