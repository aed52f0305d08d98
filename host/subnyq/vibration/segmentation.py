"""Cuts a recording up for spectral analysis, in flat memory.

From the longest to the shortest:

- A block is as much of the recording as is held in memory at once.
- A stretch is the part of one channel of a block that lies between two gaps.
- A segment is the length of one transform, as in Welch's method.
"""

from collections.abc import Iterable, Iterator

import numpy as np

MIN_BLOCK = 131_072  # points
_GAP_STEPS = 16  # usual steps between samples; a longer run with no sample was lost, not skipped
_MIN_SAMPLES = 4  # in a stretch


def blocks(pieces: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """Regroups pieces (points, channels) into blocks of `size` to twice that many points, or fewer if that is all."""
    waiting = []
    count = 0
    for piece in pieces:
        waiting.append(piece)
        count += len(piece)
        if count < 2 * size:
            continue
        rows = np.concatenate(waiting) if len(waiting) > 1 else piece
        ready = count // size - 1  # one is held back, so that the last block is never short
        yield from np.split(rows[: ready * size], ready)
        waiting = [rows[ready * size :]]
        count -= ready * size
    if count:
        yield np.concatenate(waiting)


def unbroken_spans(samples: np.ndarray, min_length: int) -> Iterator[slice]:
    """Yields the slice of each stretch of at least `min_length` points.

    `samples` is (points,), NaN where there is no sample. A run with no sample is a gap if it is long beside both the
    usual step between samples and `min_length`.
    """
    kept = np.flatnonzero(~np.isnan(samples))
    if len(kept) < _MIN_SAMPLES:
        return
    steps = np.diff(kept)
    longest_step = max(_GAP_STEPS * np.quantile(steps, 0.95), min_length // 8)
    after_gaps = 1 + np.flatnonzero(steps > longest_step)
    for run in np.split(kept, after_gaps):
        first = 0 if run[0] < longest_step else run[0]
        stop = len(samples) if len(samples) - run[-1] < longest_step else run[-1] + 1
        if stop - first >= min_length and len(run) >= _MIN_SAMPLES:
            yield slice(first, stop)


def stretches(samples: np.ndarray, min_length: int) -> Iterator[np.ndarray]:
    """Yields each stretch of `samples` (points,) that has no gap and at least `min_length` points."""
    for span in unbroken_spans(samples, min_length):
        yield samples[span]
