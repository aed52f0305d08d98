"""Statistics of a recording in hops: runs of a few points, by which the window of the short-time energy advances.

All that follows in the detector works on these, so the recording itself is never held in memory.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from subnyq.detection.error_bounds import BoundedRecovery

HOPS_PER_WINDOW = 8
_WINDOW_S = 0.05  # by default, within the next two bounds, so that it suits any rate
_MIN_WINDOW_POINTS = 24
_MAX_WINDOW_POINTS = 512

# Set by the coverage that `python -m bench events` measures.
DEVIATIONS = 3.0  # standard deviations by which a mean square may be out, with the errors' heavy tails
_DOUBTFUL_SAMPLES = 4  # in a window. The variance of so few held samples is wholly in doubt.

Span = tuple[int, int]  # a first hop, and the one after the last


class Hops(NamedTuple):
    """Statistics of each run of `size` points, outside the gaps.

    Arrays are (hops, channels) unless they say otherwise. All but the counts are NaN where every point was lost.
    """

    size: int
    start: int  # the number of the first, in the recording
    points: np.ndarray  # the count of those outside the gaps
    lost: np.ndarray  # the count of those in the gaps
    samples: np.ndarray  # the count of those that were kept
    mean: np.ndarray  # of the estimates
    variance: np.ndarray  # of the estimates
    error_variance: np.ndarray  # the mean of that field of `BoundedRecovery`
    max_error_variance: np.ndarray  # likewise
    lowest_estimate: np.ndarray
    highest_estimate: np.ndarray
    lowest_sample: np.ndarray  # NaN where there is none
    highest_sample: np.ndarray
    lowest_possible: np.ndarray  # as far as the error bars tell
    highest_possible: np.ndarray
    unseen_onset: np.ndarray  # whether any point has that flag of `BoundedRecovery`
    is_held: np.ndarray  # whether its estimates are `held_samples`, and no recovery
    sample_density: np.ndarray  # the mean count of samples in the hops of its window, with at least one to a window
    adc_step: np.ndarray  # (channels,): the least change between samples, or rounding's step; infinite if none changes
    thinned: np.ndarray  # (channels,): whether any point outside the gaps is an estimate
    max_error: np.ndarray  # (channels,): by which the samples were rounded, or 0

    def since(self, first: int) -> "Hops":
        """Returns a copy of the hops from that one on, which is counted from the recording's start."""
        later = {name: getattr(self, name)[first - self.start :].copy() for name in _OF_EACH_HOP}
        return self._replace(start=first, **later)


_OF_EACH_HOP = Hops._fields[Hops._fields.index("points") : Hops._fields.index("adc_step")]


def hop_size(rate: float, window_s: float | None) -> int:
    """Returns the points in a hop, for a window of so many seconds or for the default one."""
    if window_s is None:
        window_points = min(max(_WINDOW_S * rate, _MIN_WINDOW_POINTS), _MAX_WINDOW_POINTS)
    else:
        window_points = window_s * rate
    return max(round(float(window_points) / HOPS_PER_WINDOW), 1)


def window_sum(values: np.ndarray) -> np.ndarray:
    """Sums `values` (hops, channels) over the window that is centred on each hop. NaN counts as zero."""
    window = np.convolve(np.ones(HOPS_PER_WINDOW), [0.5, 0.5])  # of odd length, so that it has a centre
    return convolve1d(np.nan_to_num(values), window, axis=0, mode="reflect")


def doubt_of_held(samples: np.ndarray) -> np.ndarray:
    """Returns the share by which the variance of held samples may be out, with so many `samples` to a hop."""
    return _DOUBTFUL_SAMPLES / np.maximum(HOPS_PER_WINDOW * samples, _DOUBTFUL_SAMPLES)


def _statistics(piece: BoundedRecovery, size: int) -> dict[str, np.ndarray]:
    """Returns, by name, those fields of `Hops` that need only the hop's own points."""
    length = len(piece.estimate)
    starts = np.arange(0, length, size)
    is_lost = np.isnan(piece.estimate)
    points = np.add.reduceat(~is_lost, starts, dtype=float)

    def mean_of(values: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(np.where(is_lost, 0, values), starts)
        return sums / np.where(points > 0, points, np.nan)

    mean = mean_of(piece.estimate)
    deviations = piece.estimate - np.repeat(mean, size, axis=0)[:length]
    return {
        "points": points,
        "lost": np.add.reduceat(is_lost, starts, dtype=float),
        "samples": np.add.reduceat(~np.isnan(piece.kept), starts, dtype=float),
        "mean": mean,
        "variance": mean_of(deviations**2),
        "error_variance": mean_of(piece.error_variance),
        "max_error_variance": mean_of(piece.max_error_variance),
        "lowest_estimate": np.fmin.reduceat(piece.estimate, starts),
        "highest_estimate": np.fmax.reduceat(piece.estimate, starts),
        "lowest_sample": np.fmin.reduceat(piece.kept, starts),
        "highest_sample": np.fmax.reduceat(piece.kept, starts),
        "lowest_possible": np.fmin.reduceat(piece.estimate - piece.max_error, starts),
        "highest_possible": np.fmax.reduceat(piece.estimate + piece.max_error, starts),
        "unseen_onset": np.logical_or.reduceat(piece.unseen_onset, starts),
        "is_held": np.zeros(points.shape, bool),
    }


def _least_change(kept: np.ndarray) -> float:
    """Returns the least difference between successive samples that differ, in one channel (points,)."""
    changes = np.abs(np.diff(kept[~np.isnan(kept)]))
    return float(np.min(changes, initial=np.inf, where=changes > 0))


def _sample_density(samples: np.ndarray) -> np.ndarray:
    return np.maximum(window_sum(samples), 1) / HOPS_PER_WINDOW


def hops_from(statistics: dict[str, np.ndarray], kept: np.ndarray, size: int, max_error: np.ndarray) -> Hops:
    """Completes the `statistics` of a piece's hops, whose samples are `kept` (points, channels)."""
    return Hops(
        size=size,
        start=0,
        sample_density=_sample_density(statistics["samples"]),
        adc_step=np.maximum([_least_change(column) for column in kept.T], 2 * max_error),
        max_error=max_error,
        thinned=np.logical_or.reduce(statistics["samples"] < statistics["points"], axis=0),
        **statistics,
    )


def summarise(piece: BoundedRecovery, size: int, max_error: np.ndarray) -> Hops:
    """Gathers the statistics of each hop of `size` points."""
    return hops_from(_statistics(piece, size), piece.kept, size, max_error)


def joined_hops(pieces: Sequence[Hops]) -> Hops:
    """Joins the hops of successive pieces. All but the last must hold whole hops."""
    fields: dict[str, Any] = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in _OF_EACH_HOP}
    fields["sample_density"] = _sample_density(fields["samples"])
    fields["adc_step"] = np.min([piece.adc_step for piece in pieces], axis=0)
    fields["thinned"] = np.any([piece.thinned for piece in pieces], axis=0)
    return pieces[0]._replace(**fields)


def mean_square_variance(hops: Hops, which: slice, estimated: np.ndarray) -> np.ndarray:
    """Returns the variance of the true mean square of each of those hops, given that of its estimates.

    Both are (hops, channels). The mean square is a non-central chi-squared variable. The errors between two samples
    vary together, so it has about as many degrees of freedom as there are samples.
    """
    error_variance = hops.max_error_variance[which]
    return (2 * error_variance**2 + 4 * estimated * error_variance) / hops.sample_density[which]


def mean_square_interval(
    estimated: np.ndarray, error_variance: np.ndarray, max_error_variance: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the two ends of the interval of a true mean square. All the arrays have one shape.

    It is the mean square of the estimates, `estimated`, plus a variance of their errors that lies between the two
    that are given. `variance` is its own, from `mean_square_variance`. The margin is taken on a log scale below, so
    that the interval stays positive.
    """
    margin = DEVIATIONS * np.sqrt(variance)
    expected = estimated + error_variance
    low = expected * np.exp(-margin / np.where(expected > 0, expected, np.inf))
    high = estimated + max_error_variance + margin
    return low, high
