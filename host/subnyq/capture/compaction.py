"""Rewrites a board's finished capture in long records, with the stronger code of `repacking.py`. No value changes.

While it is recorded, each of the board's frames is a record of its own, so that a killed recorder loses little.
A digital sensor's capture also gets the rate that was measured over all of it.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import fmean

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

_RECORDS_A_BATCH = 16
_MOST_BATCH_POINTS = 8 * layout.MOST_RECORD_POINTS


def _batches(frames: Iterable[Frame], breaks: set[int], most_bytes: int) -> Iterator[list[Frame]]:
    """Groups the frames that are repacked together. A frame with flagged conversions stands alone."""
    batch: list[Frame] = []
    size = 0
    for frame in frames:
        if batch:
            adjoins = frame.position == batch[-1].stop and frame.position not in breaks
            has_room = size < most_bytes and frame.stop - batch[0].position <= _MOST_BATCH_POINTS
            if not adjoins or not has_room or frame.flags or batch[-1].flags:
                yield batch
                batch = []
                size = 0
        batch.append(frame)
        size += len(frame.payload)
    if batch:
        yield batch


class _ChannelStates:
    """Each channel's adaptive rule and quantiser, as they stand at the start of the next record."""

    def __init__(self, header: Header, first: Frame) -> None:
        """`first` is the frame, which must decode, that the first record starts with."""
        self._header = header
        self._rule_states: list[bytes] = []
        samples = first.payload
        if isinstance(header.schedule, StoredRule):
            self._rule_states, samples = header.schedule.states(first.payload)
        steps = [rounding.coder_step for rounding in header.roundings]
        self._quantisers: list[Quantiser] = []  # none, if nothing is rounded by its prediction
        if max(steps) > 1:
            self._quantisers = [channel.first_state for channel in coder.decode(samples, steps) or ()]

    def pack(self, numbers: np.ndarray) -> bytes | None:
        """Gives the next record's payload, or None if the states do not fit, and moves on past it.

        `numbers` is the record's grid: (points, channels), NaN where not kept.
        """
        channels = [column[~np.isnan(column)] for column in numbers.T]
        quantisers = self._quantisers or [repacking.lossless_quantiser(levels) for levels in channels]
        samples = repacking.pack_channels(channels, quantisers)
        if samples is None:
            return None
        payload = b"".join(self._rule_states) + samples
        for index, quantiser in enumerate(self._quantisers):
            _, self._quantisers[index] = coder.quantise(quantiser, channels[index])
        rule = self._header.schedule
        for index, state in enumerate(self._rule_states):
            assert isinstance(rule, StoredRule)
            codes = self._header.roundings[index].for_rule(channels[index])
            walk = rule.replay(index, state, codes, len(numbers))
            if walk is None:
                return None
            self._rule_states[index] = walk.state
        return payload


def _cuts(frames: Sequence[Frame], record_bytes: int) -> list[int]:
    """Gives the grid positions that share the frames' bytes evenly among records of about that size, with both ends."""
    positions = [frames[0].position, *(frame.stop for frame in frames)]
    sizes = np.cumsum([0, *(len(frame.payload) for frame in frames)])
    records = max(round(sizes[-1] / record_bytes), 1)
    even = np.unique(np.interp(np.linspace(0, sizes[-1], records + 1), sizes, positions).round().astype(int))
    cuts = []
    for start, stop in pairwise(even.tolist()):
        pieces = math.ceil((stop - start) / layout.MOST_RECORD_POINTS)
        cuts += [start + (stop - start) * piece // pieces for piece in range(pieces)]
    return [*cuts, positions[-1]]


def _record(header: Header, frames: Sequence[Frame], start: int, stop: int, payload: bytes) -> Frame:
    """Makes the record from one grid position to another. It counts those of the frames that start within it."""
    first, *later = (frame for frame in frames if frame.stop > start and frame.position < stop)
    # A record that starts within a frame takes its clock from the frame's, and from the grid's rate.
    clock_us = (first.clock_us + round(1e6 * (start - first.position) / header.rate)) % WORD
    clocks_us = [clock_us, *(frame.clock_us for frame in later)]
    counted = [first, *later] if first.position == start else later
    merged = Merged(
        frames=len(counted),
        points=later[-1].position - start if later else 0,
        elapsed_us=sum((after - before) % WORD for before, after in pairwise(clocks_us)),
    )
    return Frame(
        position=start,
        points=stop - start,
        payload=payload,
        clock_us=clock_us,
        worst_lateness_us=max(frame.worst_lateness_us for frame in (first, *later)),
        mean_lateness_us=fmean(frame.mean_lateness_us for frame in counted or [first]),
        kind=layout.REPACKED,
        merged=merged,
    )


def _size(frames: Iterable[Frame]) -> int:
    """Gives the bytes of the frames' records, without their framing."""
    return sum(len(layout.pack_frame(frame)[1]) for frame in frames)


def _repacked(header: Header, frames: list[Frame], record_bytes: int) -> list[Frame]:
    """Gives records in place of adjoining frames, if they read back the same. Otherwise it gives the frames.

    It also gives those where the records would be neither smaller nor shorter.
    """
    if frames[0].flags or any(frame.merged for frame in frames):
        return frames
    findings = decoding.Findings()
    numbers = decoding.decode_uncalibrated(header, frames, findings)
    if findings.undecodable:
        return frames
    states = _ChannelStates(header, frames[0])
    origin = frames[0].position
    records = []
    for start, stop in pairwise(_cuts(frames, record_bytes)):
        payload = states.pack(numbers[start - origin : stop - origin])
        if payload is None:
            return frames
        records.append(_record(header, frames, start, stop, payload))
    if _size(records) >= _size(frames) and len(records) <= len(frames):
        return frames
    read_back = decoding.decode_uncalibrated(header, records, findings)
    return records if np.array_equal(read_back, numbers, equal_nan=True) else frames


def compact(output: Output, progress: Progress = ignore) -> None:
    """Replaces a capture by its finished form, unless it is cut short or damaged, or holds anything but codes."""
    reader = Reader(output.path)
    header = reader.header
    if header.payload != "codes":
        return
    contents = reader.scan()
    if contents.damaged_bytes or not contents.ended:
        return
    markers = contents.markers_at_its_rate(header)
    header = replace(header, rate=contents.rate or header.rate)
    with output.writing() as temporary, Writer(temporary, header) as writer:
        writer.markers(markers)
        for position in contents.breaks:
            writer.note("break", position=position)
        if contents.overruns:
            writer.note("overrun", frames=contents.overruns)
        frames = filter(None, reader.frames(with_spoilt=True))
        record_bytes = layout.record_bytes(contents.payload_bytes)
        for batch in _batches(frames, set(contents.breaks), _RECORDS_A_BATCH * record_bytes):
            for frame in _repacked(header, batch, record_bytes):
                writer.frame(frame)
            progress(batch[-1].stop, contents.length)
        writer.close(contents.length)
    output.publish()
