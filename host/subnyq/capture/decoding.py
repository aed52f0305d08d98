"""Decodes a capture's frames, and puts their samples at their points on the grid.

A frame does not store its samples' times. They come from the fixed schedule, from replaying the adaptive rule, or from
a Fourier payload's coefficients.
"""

from dataclasses import dataclass, field

import numpy as np

from subnyq.capture import columns, layout, repacking
from subnyq.capture.adc import are_codes
from subnyq.capture.calibration import digitise
from subnyq.capture.flagged import FlaggedRuns, unpack_flags
from subnyq.capture.layout import Frame, Header
from subnyq.model.holes import runs
from subnyq.sampling import coder, packing, subblocks
from subnyq.sampling.plans import StoredRule

# A span in which the budget ran out ends only with a pause this long, both in seconds and in mean steps.
_SHORTEST_PAUSE_S = 0.25
_SHORTEST_PAUSE_STEPS = 4
_COUNT_BYTES = 2
_HALFWORD_BYTES = 2
_FLOAT_BYTES = 8
_COEFFICIENT_BYTES = 3


@dataclass
class Findings:
    """What decoding has met so far. Each span is a start and a stop on the grid."""

    undecodable: list[tuple[int, int]] = field(default_factory=list)  # where a frame does not hold its samples
    budget_ran_out: list[tuple[int, int]] = field(default_factory=list)  # of any channel
    flagged_runs: FlaggedRuns = field(default_factory=FlaggedRuns)

    def add_budget_shortfalls(self, header: Header, points: np.ndarray) -> None:
        """Adds the sorted grid `points` at which the budget lengthened a step. Those that are close share a span."""
        if len(points) == 0:
            return
        pause = max(_SHORTEST_PAUSE_S * header.rate, _SHORTEST_PAUSE_STEPS / header.schedule.ratio)
        spans = self.budget_ran_out
        for cluster in np.split(points, np.flatnonzero(np.diff(points) > pause) + 1):
            start = int(cluster[0])
            stop = int(cluster[-1]) + 1
            if spans:
                previous_start, previous_stop = spans[-1]
                if start - (previous_stop - 1) <= pause:
                    spans[-1] = (previous_start, stop)
                    continue
            spans.append((start, stop))


def decode(header: Header, frames: list[Frame], findings: Findings) -> np.ndarray:
    """Decodes adjoining frames of any payload but projections: (points, channels) in their units, NaN if not kept."""
    if header.payload == "fourier":
        return header.calibrate(_decode_fourier(header, frames, findings))
    grid = decode_uncalibrated(header, frames, findings)
    grid[np.isinf(grid)] = np.nan
    if header.payload != "codes":
        return grid
    for channel, rounding in enumerate(header.rounding):
        grid[:, channel] = rounding.codes(grid[:, channel])
    return header.calibrate(grid)


def decode_uncalibrated(header: Header, frames: list[Frame], findings: Findings) -> np.ndarray:
    """Decodes adjoining frames of codes or of values: (points, channels) as they are stored, NaN where not kept."""
    plan = header.schedule
    start = frames[0].position
    stop = frames[-1].stop
    grid = np.full((stop - start, plan.channels), np.nan)
    if not isinstance(plan, StoredRule):
        is_kept = plan.mask(start, stop)
    for frame in frames:
        rows = slice(frame.position - start, frame.stop - start)
        if isinstance(plan, StoredRule):
            is_intact = _place_adaptive(header, plan, frame, grid[rows], findings)
        else:
            is_intact = _place_fixed(header, frame, is_kept[rows], grid[rows])
        if not is_intact:
            findings.undecodable.append((frame.position, frame.stop))
        elif frame.flags:
            _discard_flagged(header, frame, grid[rows], findings)
    return grid


def _place_fixed(header: Header, frame: Frame, is_kept: np.ndarray, grid: np.ndarray) -> bool:
    """Puts a frame's samples into `grid` where `is_kept`. Both are (the frame's points, channels).

    Returns False if the frame does not hold those samples.
    """
    if frame.kind != layout.DATA:  # one channel after another
        channels = unpack_channels(header, frame, frame.payload)
        if channels is None or list(map(len, channels)) != is_kept.sum(axis=0).tolist():
            return False
        grid.T[is_kept.T] = np.concatenate(channels)
        return True
    # In the order of their conversion.
    if header.payload == "codes" and header.sensor:
        samples = np.frombuffer(frame.payload, "<u2", count=len(frame.payload) // _HALFWORD_BYTES)
    elif header.payload == "codes":
        samples = layout.unpack_codes(frame.payload)
    else:
        samples = np.frombuffer(frame.payload, "<f8", count=len(frame.payload) // _FLOAT_BYTES)
    if len(samples) != np.count_nonzero(is_kept):
        return False
    grid[is_kept] = samples
    return True


def _place_adaptive(header: Header, rule: StoredRule, frame: Frame, grid: np.ndarray, findings: Findings) -> bool:
    """Puts a frame's samples into `grid` (the frame's points, channels), at the points that the rule chose.

    The rule is replayed from the states at the frame's start. Returns False if the samples do not fit them.
    """
    states, sample_bytes = rule.states(frame.payload)
    channels = unpack_channels(header, frame, sample_bytes)
    if channels is None:
        return False
    budget_ran_out = np.zeros(frame.points, bool)
    for channel, samples in enumerate(channels):
        if header.payload == "codes":
            codes = header.roundings[channel].for_rule(samples)
        else:
            codes = digitise(samples[:, None], [header.channels[channel]])[:, 0]
        walk = rule.replay(channel, states[channel], codes, frame.points)
        if walk is None:
            grid[:] = np.nan
            return False
        grid[walk.kept, channel] = samples
        budget_ran_out[walk.kept[walk.starved]] = True
    findings.add_budget_shortfalls(header, frame.position + np.flatnonzero(budget_ran_out))
    return True


def unpack_channels(header: Header, frame: Frame, data: bytes) -> list[np.ndarray] | None:
    """Gives each channel's samples, from a frame's bytes that hold one channel after another, or None if they do not.

    The samples are as they are stored: a file's values, or the numbers that `Rounding.codes` makes a board's codes of.
    """
    if header.payload != "codes":
        return _unpack_values(frame, data, len(header.channels))
    channels = _unpack_numbers(header, frame, data)
    if channels is None:
        return None
    for numbers, rounding in zip(channels, header.roundings, strict=True):
        if (rounding.is_lossless or rounding.in_cells) and not are_codes(rounding.for_rule(numbers)):
            return None
    return channels


def _unpack_numbers(header: Header, frame: Frame, data: bytes) -> list[np.ndarray] | None:
    """Gives each channel's whole numbers, from a board's frame or from a finished record of some."""
    count = len(header.channels)
    if frame.kind == layout.COMPACT:
        return columns.unpack(data, count, most_values=frame.points)
    if frame.kind == layout.REPACKED:
        channels, rest = repacking.unpack_channels(data, count, frame.points) or (None, b"")
        return None if rest else channels
    if frame.kind == layout.CODED:
        decoded = coder.decode(data, [rounding.coder_step for rounding in header.roundings])
        return None if decoded is None else [channel.levels for channel in decoded]
    return packing.unpack(data, count)


def _unpack_values(frame: Frame, data: bytes, count: int) -> list[np.ndarray] | None:
    """Gives each of `count` channels' floats, from a record of a file that was sampled."""
    if frame.kind == layout.COMPACT:
        return columns.unpack(data, count, most_values=frame.points)
    if frame.kind != layout.REPACKED:
        return _unpack_counted_floats(data, count)
    unpacked = repacking.unpack_channels(data, count, frame.points)
    if unpacked is None:
        return None
    numbers, rest = unpacked
    return columns.unpack(rest, count, most_values=frame.points, apart=numbers)


def _unpack_counted_floats(data: bytes, channels: int) -> list[np.ndarray] | None:
    """Gives each channel's values as version 2 stores them: every channel's count, and then the floats."""
    floats_start = _COUNT_BYTES * channels
    if len(data) < floats_start:
        return None
    counts = np.frombuffer(data, "<u2", count=channels)
    ends = np.cumsum(counts, dtype=int)
    if len(data) != floats_start + _FLOAT_BYTES * ends[-1]:
        return None
    return np.split(np.frombuffer(data[floats_start:], "<f8"), ends[:-1])


def _discard_flagged(header: Header, frame: Frame, grid: np.ndarray, findings: Findings) -> None:
    """Takes the conversions that the ADC flagged out of `grid` (the frame's points, channels)."""
    is_converted = ~np.isnan(grid)
    is_flagged = np.zeros(grid.shape, bool)
    is_flagged[is_converted] = unpack_flags(frame, int(is_converted.sum()))
    findings.flagged_runs.discard(header, frame.position, grid, is_flagged)


def _decode_fourier(header: Header, frames: list[Frame], findings: Findings) -> np.ndarray:
    """Decodes adjoining frames of Fourier coefficients: (points, channels) in codes, NaN where not kept."""
    plan = header.schedule
    start = frames[0].position
    points = frames[-1].stop - start
    codes = subblocks.decode(_fourier_words(header, frames), plan.period, plan.kept)
    codes = codes.reshape(-1, plan.channels, plan.period)

    failed_check = np.isnan(codes).all(axis=2).any(axis=1)  # (sub-blocks,), in any channel
    for first_block, stop_block in runs(failed_check).tolist():
        span = (start + first_block * plan.period, start + min(stop_block * plan.period, points))
        findings.undecodable.append(span)

    grid = codes.transpose(0, 2, 1).reshape(-1, plan.channels)
    for frame in frames:
        if frame.flags:
            _discard_flagged_in_sub_blocks(header, frame, grid[frame.position - start :], findings)
    return grid[:points]


def _count_sub_blocks(header: Header, frame: Frame) -> int:
    """Counts a frame's sub-blocks. The last may reach past its points."""
    period = header.schedule.period
    return (frame.points + period - 1) // period


def _fourier_words(header: Header, frames: list[Frame]) -> np.ndarray:
    """Gives the frames' signed 24-bit coefficients: (sub-blocks * channels, 2 * harmonics + 1).

    A frame of the wrong size gives zeros, which fail a sub-block's check.
    """
    words_per_block = 2 * header.harmonics + 1
    block_bytes = header.schedule.channels * words_per_block * _COEFFICIENT_BYTES
    payloads = []
    for frame in frames:
        size = _count_sub_blocks(header, frame) * block_bytes
        payloads.append(frame.payload if len(frame.payload) == size else bytes(size))
    triples = np.frombuffer(b"".join(payloads), np.uint8).reshape(-1, _COEFFICIENT_BYTES)
    # Each is put in the top of 32 bits, so that shifting it down extends its sign.
    words = np.pad(triples, ((0, 0), (1, 0))).view("<i4") >> 8
    return words.reshape(-1, words_per_block)


def _discard_flagged_in_sub_blocks(header: Header, frame: Frame, grid: np.ndarray, findings: Findings) -> None:
    """Takes the conversions that the ADC flagged out of a Fourier frame. `grid` (points, channels) starts with it."""
    plan = header.schedule
    blocks = _count_sub_blocks(header, frame)
    flags = unpack_flags(frame, blocks * plan.kept * plan.channels).reshape(blocks, plan.kept, plan.channels)
    # A sub-block that failed its check has no samples, so each one's flags are matched to its own samples alone.
    codes = grid[: blocks * plan.period].reshape(blocks, plan.period, plan.channels)
    is_converted = ~np.isnan(codes)
    rank_in_block = np.clip(np.cumsum(is_converted, axis=1) - 1, 0, plan.kept - 1)
    is_flagged = is_converted & np.take_along_axis(flags, rank_in_block, axis=1)
    is_flagged = is_flagged.reshape(-1, plan.channels)
    findings.flagged_runs.discard(header, frame.position, grid[: frame.points], is_flagged[: frame.points])
