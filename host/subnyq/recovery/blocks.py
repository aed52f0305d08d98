"""Cuts samples into overlapping blocks, and describes the schedule that they were taken on.

A step is the distance from one kept sample to the next, in grid points.
"""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.native import Blocks
from subnyq.recovery.native_auto import LONGEST_STEP, cut_blocks

SHORT_OVERLAP = 1 / 3  # of a block; enough where all the blocks share one spectrum
_SAMPLES_TO_LEARN = 2560  # the most that a model is fitted to, counting a block's overlap
RUN = 8  # steps
# Steps are clustered if the variance of their runs is this many times that of independent steps, by this margin.
_CLUSTERED = 1.5
_CLUSTERED_MARGIN = 6.0  # standard errors
_PERIODIC = 0.1  # the median of the steps' periodogram over its mean, which is 0.69 for white noise
_QUIET_IMPORTANCE = 0.2  # of the mean; quiet blocks need a prior too, for their error bars


def freedom(blocks: Blocks) -> np.ndarray:
    """Returns each block's degrees of freedom, (blocks, 1): its samples, less one for each channel's unknown level."""
    counts = blocks.ranks[:, 1] - blocks.ranks[:, 0]
    unknown_levels = 1.0 if blocks.centred else 0.0
    return np.maximum(counts - unknown_levels, 0).sum(axis=0)[:, None]


def context_start(samples: np.ndarray, start: int, before: int, in_all: int = 0) -> int:
    """Returns the last point from which each channel has `before` samples ahead of `start`, and `in_all` to its end.

    `samples` is (channels, length), NaN where not kept. The result is 0 if some channel has no sample to spare.
    """
    firsts = []
    for channel in samples:
        kept = np.flatnonzero(~np.isnan(channel))
        earlier = int(np.searchsorted(kept, start))
        spare = min(earlier - before, len(kept) - in_all)
        firsts.append(int(kept[spare]) if spare > 0 else 0)
    return min(firsts)


def starts_covering(length: int, size: int, hop: int) -> np.ndarray:
    """Returns the starts of blocks of `size` points, one every `hop`, and of a last one that ends at `length`."""
    return np.append(np.arange(0, length - size, hop), length - size)


def _sample_times(samples: np.ndarray) -> np.ndarray:
    """Returns the indices of all the channels' samples, in order. One that several channels share is repeated."""
    is_kept = ~np.isnan(samples)
    if len(samples) == 1:
        return np.flatnonzero(is_kept)
    return np.sort(np.nonzero(is_kept)[1])


def of_samples(samples: np.ndarray, count: int, centred: bool = True, overlap: float = 0.5) -> Blocks:
    """Cuts (channels, length) into blocks of `count` samples a channel, which overlap by the share `overlap`.

    Such blocks suit an adaptive schedule as well as a fixed one. One that would span far more than the others is cut
    short, and holds fewer samples. One with at most two samples a channel is left out.
    """
    size, starts, spans = cut_blocks(_sample_times(samples), samples.shape, count, overlap)
    return Blocks(samples, size=size, starts=starts, centred=centred, spans=spans)


def importance(blocks: Blocks) -> np.ndarray:
    """Returns how much each block should count in a fit, (blocks,).

    That is about the norm of the differences of its samples, since errors grow in proportion to it.
    """
    energy = np.zeros(len(blocks.starts))
    for channel, kept, (first, stop) in zip(blocks.samples, blocks.kept, blocks.ranks, strict=True):
        # Element n is the sum of the squared differences among the first n samples.
        cumulative = np.append([0, 0], np.cumsum(np.diff(channel[kept]) ** 2))
        energy += cumulative[stop] - cumulative[np.minimum(first + 1, stop)]
    norms = np.sqrt(energy + 1e-30)
    return norms + _QUIET_IMPORTANCE * norms.mean()


def draw(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws a systematic sample of `count` in proportion to `weights`. Returns which were drawn, and how often each."""
    cumulative = np.cumsum(weights)
    marks = (np.arange(count) + 0.5) / count * cumulative[-1]
    counts = np.bincount(np.searchsorted(cumulative, marks))
    return np.flatnonzero(counts), counts[counts > 0]


def training_sample(blocks: Blocks, held: np.ndarray, count: int) -> tuple[Blocks, np.ndarray]:
    """Draws by importance from blocks of `count` samples. Returns them without the `held` samples, and weights."""
    drawn, times_drawn = draw(importance(blocks), _SAMPLES_TO_LEARN // count)
    training = replace(blocks.subset(drawn), samples=np.where(held, np.nan, blocks.samples))
    return training, np.sqrt(times_drawn)


def overlap_add(pieces: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Returns the sum (length,) of pieces (blocks, size), each placed at its start."""
    positions = starts[:, None] + np.arange(pieces.shape[1])
    return np.bincount(positions.ravel(), weights=pieces.ravel(), minlength=length)


def usual_steps(indices: np.ndarray) -> np.ndarray:
    """Returns the steps between two or more samples, without the gaps."""
    steps = np.diff(indices)
    histogram = np.bincount(steps)
    median = np.searchsorted(np.cumsum(histogram), len(steps) / 2)
    longest_allowed = LONGEST_STEP * median
    longest = len(histogram) - 1
    if longest <= longest_allowed:
        return steps
    return steps[steps <= longest_allowed]


def is_adaptive(indices: np.ndarray) -> bool:
    """Returns whether long steps come in runs, which no fixed schedule's do."""
    log_steps = np.log(np.diff(indices))
    if len(log_steps) < 4 * RUN:
        return False
    # If the steps were independent, this would equal their own variance.
    variance_of_runs = RUN * uniform_filter1d(log_steps, RUN).var()
    threshold = _CLUSTERED + _CLUSTERED_MARGIN / np.sqrt(len(log_steps))
    return bool(variance_of_runs > threshold * log_steps.var() + 1e-9)


def is_periodic(indices: np.ndarray) -> bool:
    """Returns whether the steps repeat, as a uniform schedule's do at any ratio. Then aliases are lines, not noise."""
    steps = usual_steps(indices).astype(np.float32)
    if np.ptp(steps) > 1:
        return False
    size = fft.next_fast_len(len(steps), real=True)
    power = np.abs(fft.rfft(steps - steps.mean(), size)) ** 2
    return bool(np.median(power) <= _PERIODIC * power.mean())
