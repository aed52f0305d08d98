"""Pools the traces of several draws of the full-rate audio into one."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from subnyq.tcd.audio.trace import QualityFlag, Trace

# A draw agrees with the pooled frequency if it is within this share plus so many Hz of it, within so many frames.
_AGREEMENT_SHARE = 0.15
_AGREEMENT_HZ = 100
_AGREEMENT_FRAMES = 2


def _mode(draws: np.ndarray) -> np.ndarray:
    """Returns the median (..., 1) of the shortest interval that holds most of an odd number of draws (..., draws).

    Draws stray mostly upwards, into bands that aliases hide, so the median of them all would be too high. NaN counts
    as the farthest.
    """
    ordered = np.sort(draws)
    half = draws.shape[-1] // 2
    widths = np.nan_to_num(ordered[..., half:] - ordered[..., : half + 1], nan=np.inf)
    shortest = widths.argmin(axis=-1, keepdims=True)
    return np.take_along_axis(ordered, shortest + half // 2, axis=-1)


def _agrees(draws: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """Returns whether each of the draws (frames, directions, draws) is near `hz` (frames, directions, 1)."""
    # On an upstroke a frame's delay is a large step, so a draw may agree a moment sooner or later.
    width = 2 * _AGREEMENT_FRAMES + 1
    lowest = minimum_filter1d(np.nan_to_num(draws, nan=np.inf), width, axis=0)
    highest = maximum_filter1d(np.nan_to_num(draws, nan=-np.inf), width, axis=0)
    tolerance = _AGREEMENT_SHARE * hz + _AGREEMENT_HZ
    return (lowest <= hz + tolerance) & (highest >= hz - tolerance) & ~np.isnan(draws)


def pool(traces: Sequence[Trace]) -> Trace:
    """Returns the mode of an odd number of traces, with their median flag.

    A draw that disagrees counts as 0 in the quality, and a frame where most disagree is flagged.
    """
    draws = np.stack([trace.hz for trace in traces], axis=2)
    qualities = np.stack([trace.quality for trace in traces], axis=2)
    mode = _mode(draws)
    agrees = _agrees(draws, mode)
    flags = np.sort([trace.flags for trace in traces], axis=0)[len(traces) // 2]
    withheld = flags >= QualityFlag.LOW_SNR
    pooled = Trace(
        hz=np.where(withheld, np.nan, mode[:, :, 0]),
        quality=np.where(withheld, 0, np.mean(qualities * agrees, axis=2)),
        flags=flags,
        spectrogram=np.mean([trace.spectrogram for trace in traces], axis=0),
        draws=draws,
    )
    most_disagree = median_filter(agrees.mean(axis=2), (7, 1)) < 0.5
    return pooled.with_flag(QualityFlag.UNCERTAIN, most_disagree & ~withheld)
