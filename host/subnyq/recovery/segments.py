"""Runs of samples, over which the combiner adds up errors and holds its weights constant."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

# Tuned on half of the corpus, the older recordings and generated signals.
SEGMENT = 32  # samples that share one set of weights
_NEARBY = 3.0  # standard deviation of the Gaussian window over segments
_TIER, _QUIET_SHARE = 8.0, 0.25  # the range of RMS errors in a tier; the least share of the segments in the lowest
_WIDEST_RANGE = 1e4  # of the RMS errors that are told apart, so that silence adds no tiers


class Segments:
    """Runs of consecutive samples, each with the missing points that follow them."""

    def __init__(self, kept: np.ndarray, length: int, samples: int = SEGMENT) -> None:
        self.kept, self.samples = kept, samples
        self._edges = np.append(0, kept[samples::samples])
        self.points = np.diff(self._edges, append=length)
        self.count = np.minimum(len(kept) - np.arange(0, len(kept), samples), samples)
        self.missing = self.points - self.count
        self._of_point = np.repeat(np.arange(len(self.points)), self.points)
        self._is_missing = np.ones(length)
        self._is_missing[kept] = 0

    def by_sample(self, values: np.ndarray) -> np.ndarray:
        """From (..., kept) to (..., segments, samples), padded with zeros."""
        padded = np.zeros((*values.shape[:-1], len(self.points) * self.samples))
        padded[..., : values.shape[-1]] = values
        return padded.reshape(*values.shape[:-1], -1, self.samples)

    def tiers(self, errors: np.ndarray) -> np.ndarray:
        """Ranks the segments 0, 1, 2 and so on, by the RMS of the `errors` at their samples or their neighbours'."""
        sizes = maximum_filter1d(np.linalg.norm(self.by_sample(errors), axis=1) / np.sqrt(self.count), 3) + 1e-30
        lowest = max(np.sort(sizes)[int(_QUIET_SHARE * len(sizes))], sizes.max() / _WIDEST_RANGE)
        return np.unique(np.log(np.maximum(sizes / lowest, 1)) // np.log(_TIER), return_inverse=True)[1]

    def sums(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of (..., length), over each segment's kept points and over its missing ones."""
        at_kept = np.add.reduceat(values.take(self.kept, axis=-1), np.arange(0, len(self.kept), self.samples), axis=-1)
        return at_kept, np.add.reduceat(values * self._is_missing, self._edges, axis=-1)

    def over_missing(self, values: np.ndarray) -> np.ndarray:
        """The second of `sums` alone, for one row."""
        return np.bincount(self._of_point, values * self._is_missing)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From (..., segments) to (..., length)."""
        return values.take(self._of_point, axis=-1)


def nearby(sums: np.ndarray) -> np.ndarray:
    """Adds up (segments, ...) over a Gaussian window of height 1."""
    return np.sqrt(2 * np.pi) * _NEARBY * gaussian_filter1d(sums, _NEARBY, axis=0)
