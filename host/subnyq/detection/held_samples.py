"""A stand-in for a recovery, where none is worth its time: each point takes the value of the nearest kept sample.

Its waveform is poor. But it weights each sample by the points that it stands for, so its mean square is that of the
full rate, without bias (Horvitz and Thompson, 1952). That is all that the detector needs of a rest.
"""

import numpy as np

from subnyq.detection.hops import Hops, doubt_of_held, hops_from


def held(kept: np.ndarray) -> np.ndarray:
    """Fills (points, channels), which are NaN between the samples. A channel that has none stays NaN."""
    filled = np.full(kept.shape, np.nan, order="F")
    for channel, column in enumerate(kept.T):
        indices = np.flatnonzero(~np.isnan(column))
        if len(indices):
            midpoints = (indices[:-1] + indices[1:] + 1) // 2
            lengths = np.diff(midpoints, prepend=0, append=len(column))
            filled[:, channel] = np.repeat(column[indices], lengths)
    return filled


def _by_hop(values: np.ndarray, size: int, **padding: object) -> np.ndarray:
    """Reshapes (points, channels) to (channels, hops, size). `padding` tells `numpy.pad` how to fill the last hop."""
    missing = -len(values) % size
    rows = np.pad(values.T, ((0, 0), (0, missing)), **padding) if missing else values.T  # type: ignore[call-overload]
    return rows.reshape(len(rows), -1, size)


def held_hops(kept: np.ndarray, is_lost: np.ndarray, size: int, max_error: np.ndarray) -> Hops:
    """Returns the hops of the held samples. `kept` and `is_lost` are (points, channels), and `kept` is NaN if lost."""
    values = _by_hop(held(kept), size, mode="edge")
    lengths = np.diff(np.arange(0, len(kept), size), append=len(kept))[:, np.newaxis]
    mean = values.mean(axis=2).T
    lost = np.count_nonzero(_by_hop(is_lost, size), axis=2).T if is_lost.any() else 0
    lost = np.where(np.isnan(mean), lengths, lost).astype(float)
    points = lengths - lost

    def where_measured(statistic: np.ndarray) -> np.ndarray:
        return np.where(points > 0, statistic, np.nan)

    deviations = values - mean.T[:, :, np.newaxis]
    variance = where_measured(np.einsum("chp,chp->hc", deviations, deviations) / size)
    lowest = where_measured(values.min(axis=2).T)
    highest = where_measured(values.max(axis=2).T)
    samples = np.count_nonzero(_by_hop(~np.isnan(kept), size), axis=2).T.astype(float)
    is_held = samples < points
    statistics = {
        "points": points,
        "lost": lost,
        "samples": samples,
        "mean": where_measured(mean),
        "variance": variance,
        "error_variance": where_measured(np.zeros(mean.shape)),
        "max_error_variance": variance * is_held * doubt_of_held(samples),
        "lowest_estimate": lowest,
        "highest_estimate": highest,
        "lowest_sample": lowest,
        "highest_sample": highest,
        "lowest_possible": lowest,
        "highest_possible": highest,
        "unseen_onset": np.zeros(mean.shape, bool),
        "is_held": is_held,
    }
    return hops_from(statistics, kept, size, max_error)
