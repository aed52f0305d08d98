"""Lays a capture's frames on its grid."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from subnyq.capture import records
from subnyq.capture.calibration import digitise
from subnyq.capture.reader import Reader
from subnyq.capture.records import Frame, Header
from subnyq.sampling import packing, subblocks
from subnyq.sampling.adaptive import Rule
from subnyq.signal import runs

VALUES_A_PIECE = 1 << 18
Decoder = Callable[[Header, list[Frame]], np.ndarray]


def _fixed(header: Header, frame: Frame, mask: np.ndarray, grid: np.ndarray) -> bool:
    """Puts one frame's samples into its rows of the grid. False if it does not hold them."""
    if frame.packed:
        channels = packing.unpack(frame.payload, mask.shape[1]) if header.payload == "codes" else None
        if channels is None or list(map(len, channels)) != mask.sum(axis=0).tolist():
            return False
        grid.T[mask.T] = np.concatenate(channels)
        return True
    if header.payload == "codes":
        values = records.unpack_codes(frame.payload)
    else:
        values = np.frombuffer(frame.payload, "<f8", len(frame.payload) // 8)
    if fits := len(values) == np.count_nonzero(mask):
        grid[mask] = values
    return bool(fits)


def _counted_values(payload: bytes, channels: int) -> list[np.ndarray] | None:
    if len(payload) < 2 * channels:
        return None
    ends = np.cumsum(np.frombuffer(payload, "<u2", channels), dtype=int)
    if len(payload) != 2 * channels + 8 * ends[-1]:
        return None
    return np.split(np.frombuffer(payload[2 * channels :], "<f8"), ends[:-1])


def _adaptive(header: Header, rule: Rule, frame: Frame, grid: np.ndarray) -> bool:
    """As `_fixed`. The times come from replaying the rule, from the states at the frame's start."""
    (states, rest), exact = rule.states(frame.payload), header.payload == "values"
    channels = (_counted_values if exact else packing.unpack)(rest, rule.channels)
    for c, values in enumerate(channels or ()):
        codes = digitise(values[:, None], header.channels[c : c + 1])[:, 0] if exact else values
        if (walk := rule.replay(c, states[c], codes, frame.points)) is None:
            grid[:] = np.nan
            return False
        grid[walk.kept, c] = values
    return channels is not None


def scheduled(header: Header, frames: list[Frame], failures: list[tuple[int, int]]) -> np.ndarray:
    """Adjoining frames whose times the schedule gives: (points, channels), NaN where not kept.

    Adds the span of each frame that does not hold its samples to `failures`.
    """
    plan, start, stop = header.schedule, frames[0].position, frames[-1].position + frames[-1].points
    grid = np.full((stop - start, plan.channels), np.nan)
    mask = np.empty(0) if isinstance(plan, Rule) else plan.mask(start, stop)
    for frame in frames:
        rows = slice(frame.position - start, frame.position - start + frame.points)
        if isinstance(plan, Rule):
            intact = _adaptive(header, plan, frame, grid[rows])
        else:
            intact = _fixed(header, frame, mask[rows], grid[rows])
        if not intact:
            failures.append((frame.position, frame.position + frame.points))
    grid[np.isinf(grid)] = np.nan
    return header.calibrate(grid) if header.payload == "codes" else grid


def from_fourier(header: Header, frames: list[Frame], failures: list[tuple[int, int]]) -> np.ndarray:
    """Adds the span of each sub-block that fails its check to `failures`."""
    plan, size = header.schedule, 2 * header.harmonics + 1
    expected = [-(-frame.points // plan.period) * plan.channels * size * 3 for frame in frames]
    data = b"".join(f.payload if len(f.payload) == n else bytes(n) for f, n in zip(frames, expected, strict=True))
    words = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).view("<i4") >> 8
    codes = subblocks.decode(words.reshape(-1, size), plan.period, plan.kept).reshape(-1, plan.channels, plan.period)
    start, points = frames[0].position, sum(frame.points for frame in frames)
    for first, stop in runs(np.isnan(codes).all(axis=2).any(axis=1)).tolist():
        failures.append((start + first * plan.period, start + min(stop * plan.period, points)))
    return header.calibrate(codes.transpose(0, 2, 1).reshape(-1, plan.channels)[:points])


def batches(frames: Iterable[Frame | None], points: int) -> Iterator[list[Frame]]:
    """Runs of adjoining frames, of about `points` grid points. None ends a run early."""
    batch: list[Frame] = []
    for frame in frames:
        if batch and (
            frame is None
            or frame.position != batch[-1].position + batch[-1].points
            or frame.position - batch[0].position >= points
        ):
            yield batch
            batch = []
        if frame is not None:
            batch.append(frame)
    if batch:
        yield batch


def placed(header: Header, frames: Iterable[Frame | None], decode: Decoder) -> Iterator[tuple[int, np.ndarray]]:
    """The pieces of the grid that frames cover, each with its position."""
    channels = len(header.channels)
    # A codec reads a large matrix for each channel and batch, so it needs longer batches to be fast.
    size = max(VALUES_A_PIECE // channels, 16384 if header.payload == "projection" and channels <= 128 else 1)
    return ((batch[0].position, decode(header, batch)) for batch in batches(frames, size))


def pieces(reader: Reader, covered: Iterable[tuple[int, np.ndarray]]) -> Iterator[np.ndarray]:
    """The whole grid in order, a bounded piece at a time, with lost frames as NaN of the right length."""
    channels = len(reader.header.channels)
    size, position = max(VALUES_A_PIECE // channels, 1), 0

    def nothing_until(stop: int) -> Iterator[np.ndarray]:
        return (np.full((min(size, stop - at), channels), np.nan) for at in range(position, stop, size))

    for start, piece in covered:
        yield from nothing_until(start)
        yield piece
        position = start + len(piece)
    yield from nothing_until(reader.contents.length)
