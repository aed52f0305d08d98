"""Wild samples: isolated outliers, which would dominate any spectrum that was fitted to them."""

import numpy as np

# A wild sample is so many times the other samples' peak, and so many times its own neighbours.
_WILD_SIZE = 4.0
_WILD_ISOLATION = 8.0
# The most samples that may be wild is this share of them, or this count if that is more.
_WILD_SHARE = 0.005
_FEWEST_WILD = 3


def find(values: np.ndarray) -> np.ndarray:
    """Returns the positions in `values` of the wild ones."""
    most = max(int(_WILD_SHARE * len(values)), _FEWEST_WILD)
    if len(values) <= 4 * most:
        return np.empty(0, int)
    deviations = np.abs(values - np.median(values))
    peak_of_the_rest = np.partition(deviations, -most - 1)[-most - 1]
    suspects = np.flatnonzero(deviations > _WILD_SIZE * peak_of_the_rest)
    padded = np.pad(deviations, 1)
    larger_neighbour = np.maximum(padded[suspects], padded[suspects + 2])
    return suspects[deviations[suspects] > _WILD_ISOLATION * larger_neighbour]


def restore(samples: np.ndarray, wild: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
    """Puts wild samples back, in place. Each may be a real click, so it reaches part of the way to its neighbours."""
    kept = np.flatnonzero(~np.isnan(samples))
    excess = np.zeros(len(samples))
    excess[wild] = samples[wild] - mean[wild]
    reach = np.interp(np.arange(len(samples)), kept, excess[kept]) / 2
    mean += reach
    variance += reach**2
    mean[kept] = samples[kept]
    variance[kept] = 0
