"""Rewrites a board's finished capture in long records, with the stronger code of `repacking.py`. No value changes.

While it is recorded, each of the board's frames is a record of its own, so that a killed recorder loses little.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from subnyq.capture import decoding, layout, repacking
from subnyq.capture.layout import Frame, Header, Merged
from subnyq.capture.reader import Reader
from subnyq.capture.writer import Writer
from subnyq.sampling import coder
from subnyq.sampling.coder import Quantiser
from subnyq.sampling.fixed import WORD
from subnyq.sampling.plans import StoredRule
from subnyq.support.outputs import Output
from subnyq.support.progress import Progress, ignore


def _batches(frames: Iterable[Frame], breaks: set[int], full_bytes: int) -> Iterator[list[Frame]]:
    """Groups the frames that one record is to stand for. A frame with flagged conversions stands alone."""
    batch: list[Frame] = []
    size = 0
    for frame in frames:
        if batch:
            adjoins = frame.position == batch[-1].stop and frame.position not in breaks
            has_room = size < full_bytes and frame.stop - batch[0].position <= layout.MOST_RECORD_POINTS
            if not adjoins or not has_room or frame.flags or batch[-1].flags:
                yield batch
                batch = []
                size = 0
        batch.append(frame)
        size += len(frame.payload)
    if batch:
        yield batch


def _first_quantisers(header: Header, samples: bytes, channels: Sequence[np.ndarray]) -> list[Quantiser]:
    """Gives a quantiser that rebuilds each channel's levels. `samples` are those of the first frame, which decodes."""
    steps = [rounding.coder_step for rounding in header.roundings]
    if max(steps) == 1:
        return [repacking.lossless_quantiser(levels) for levels in channels]
    return [channel.first_state for channel in coder.decode(samples, steps) or ()]


def _merge(header: Header, frames: Sequence[Frame], numbers: np.ndarray) -> Frame | None:
    """Makes one record of adjoining frames. `numbers` is their grid: (points, channels), NaN where not kept."""
    first = frames[0]
    states: list[bytes] = []
    first_samples = first.payload
    if isinstance(header.schedule, StoredRule):
        states, first_samples = header.schedule.states(first.payload)
    channels = [column[~np.isnan(column)] for column in numbers.T]
    samples = repacking.pack_channels(channels, _first_quantisers(header, first_samples, channels))
    if samples is None:
        return None
    elapsed_us = sum((later.clock_us - earlier.clock_us) % WORD for earlier, later in pairwise(frames))
    return Frame(
        position=first.position,
        points=len(numbers),
        payload=b"".join(states) + samples,
        clock_us=first.clock_us,
        worst_lateness_us=max(frame.worst_lateness_us for frame in frames),
        mean_lateness_us=sum(frame.mean_lateness_us for frame in frames) / len(frames),
        kind=layout.REPACKED,
        merged=Merged(frames=len(frames), points=frames[-1].position - first.position, elapsed_us=elapsed_us),
    )


def _record_size(frame: Frame) -> int:
    _, payload = layout.pack_frame(frame)
    return len(payload)


def _repacked(header: Header, frames: list[Frame]) -> list[Frame]:
    """Gives one record in place of adjoining frames, if it is smaller and reads back the same. Otherwise the frames."""
    if frames[0].flags or any(frame.merged for frame in frames):
        return frames
    findings = decoding.Findings()
    numbers = decoding.decode_uncalibrated(header, frames, findings)
    merged = None if findings.undecodable else _merge(header, frames, numbers)
    if merged is None or _record_size(merged) >= sum(map(_record_size, frames)):
        return frames
    read_back = decoding.decode_uncalibrated(header, [merged], findings)
    return [merged] if np.array_equal(read_back, numbers, equal_nan=True) else frames


def compact(output: Output, progress: Progress = ignore) -> None:
    """Replaces a capture by its finished form, unless it is cut short or damaged, or holds anything but codes."""
    reader = Reader(output.path)
    header = reader.header
    if header.payload != "codes":
        return
    contents = reader.scan()
    if contents.damaged_bytes or not contents.ended:
        return
    with output.writing() as temporary, Writer(temporary, header) as writer:
        writer.markers(contents.markers)
        for position in contents.breaks:
            writer.note("break", position=position)
        if contents.overruns:
            writer.note("overrun", frames=contents.overruns)
        frames = filter(None, reader.frames(with_spoilt=True))
        for batch in _batches(frames, set(contents.breaks), layout.record_bytes(contents.payload_bytes)):
            for frame in _repacked(header, batch):
                writer.frame(frame)
            progress(batch[-1].stop, contents.length)
        writer.close(contents.length)
    output.publish()
