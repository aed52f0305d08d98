"""Bridges stretches that are too far from any sample for a block to say much."""

import numpy as np
from scipy import fft

from subnyq.recovery.blocks import LONGEST_STEP, RUN

_SHORTEST_GAP = 32  # points


def longest_step(indices: np.ndarray) -> int:
    """Past which a run without a sample is a gap. An adaptive schedule's long steps come in runs, and are not gaps."""
    steps = np.diff(indices)
    runs = steps[: len(steps) // RUN * RUN].reshape(-1, RUN) if len(steps) > RUN else steps[None]
    return max(int(LONGEST_STEP * np.median(runs, axis=1).max()), _SHORTEST_GAP)


def bridge(samples: np.ndarray, mean: np.ndarray, variance: np.ndarray, reach: int) -> None:
    """Blends one channel, in place, towards kriging from a gap's two ends and the window's mean.

    The blend starts reach / 4 from a sample. Where `mean` is NaN the kriging stands alone.
    `samples` has zero mean and unit variance, so the error bar grows to 1 deep inside a gap.
    """
    length, kept = len(samples), np.flatnonzero(~np.isnan(samples))
    runs = np.diff(kept, prepend=-1, append=length)
    if runs.max() <= reach and not np.isnan(mean).any():
        return
    time = np.arange(length)
    after = np.searchsorted(kept, time)
    left, right = kept[np.maximum(after - 1, 0)], kept[np.minimum(after, len(kept) - 1)]
    distance = np.minimum(np.abs(time - left), np.abs(right - time))
    blend = np.clip(2 * distance / reach - 0.5, 0, 1) * (runs[after] > reach)
    blend[np.isnan(mean)] = 1

    known = np.where(distance == 0, samples, np.where(blend < 0.5, mean, np.nan))
    seen = np.flatnonzero(~np.isnan(known))
    filled = np.where(distance <= max(reach, 2 * np.median(runs)), np.interp(time, seen, known[seen]), 0)
    correlation = fft.irfft(np.abs(fft.rfft(filled, 2 * length)) ** 2)[:length]
    # A rhythm may not keep its phase across the gap, so only the first fall of the correlation counts.
    correlation = np.minimum.accumulate(np.clip(correlation / (correlation[0] + 1e-300), 0, 1))

    at = np.flatnonzero((blend > 0) & (distance > 0))
    left, right, blend = left[at], right[at], blend[at]
    near_left, near_right = correlation[np.abs(at - left)], correlation[np.abs(right - at)]
    across = np.minimum(correlation[right - left], 1 - 1e-9)
    from_left = (near_left - across * near_right) / (1 - across**2)
    from_right = (near_right - across * near_left) / (1 - across**2)
    kriged = from_left * samples[left] + from_right * samples[right]
    unexplained = np.maximum(
        1 - from_left * near_left - from_right * near_right, 0.5 * (1 - np.maximum(near_left, near_right))
    )
    mean[at] = blend * kriged + (1 - blend) * np.nan_to_num(mean[at])
    variance[at] = blend * unexplained + (1 - blend) * np.nan_to_num(variance[at])
