"""How far a recovery is from its reference."""

from collections.abc import Iterable

import numpy as np

from subnyq.support.errors import SubnyqError

UNTRUSTWORTHY_PRDN = 35.0
NOTHING_RECOVERED = 0.85  # of the variance between the samples, left unexplained


def errors_over(pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> dict[str, np.ndarray]:
    """The figures of `subnyq.compare`, from pieces (points, channels) of a reference and of its recovery.

    Each piece's central moments are merged into the running ones (Chan, Golub and LeVeque 1979), so an
    offset costs no digits.
    """
    count = means = moments = squared_error = largest = np.zeros(1)
    for pair in pairs:
        both = ~(np.isnan(pair[0]) | np.isnan(pair[1]))
        values, new = np.where(both, pair, 0), both.sum(axis=0)
        own_means = values.sum(axis=1) / np.maximum(new, 1)
        (x, y), (dx, dy) = (values - own_means[:, None]) * both, own_means - means
        share = new / np.maximum(count + new, 1)
        own_moments = np.array([(x * x).sum(axis=0), (y * y).sum(axis=0), (x * y).sum(axis=0)])
        moments = moments + own_moments + count * share * np.array([dx * dx, dy * dy, dx * dy])
        means, count, error = means + share * (own_means - means), count + new, values[0] - values[1]
        squared_error, largest = squared_error + (error**2).sum(axis=0), np.maximum(largest, np.abs(error).max(axis=0))
    if not count.all():
        raise SubnyqError("a channel has no sample that both signals hold; leave it out with --channels")
    (spread, other), error = np.sqrt(moments[:2]), np.sqrt(squared_error)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = [moments[2] / spread / other, error / np.hypot(spread, np.sqrt(count) * means[0]), error / spread]
    cc, prd, prdn = np.where(np.isfinite(shares), 100 * np.array(shares), np.nan)
    return {"cc": cc, "prd": prd, "prdn": prdn, "rmse": error / np.sqrt(count), "maxerr": largest}


class ErrorEstimate:
    """The PRDN that the error bars imply, gathered a piece at a time."""

    def __init__(self, noise: np.ndarray | None = None) -> None:
        """`noise` is the std of a kept sample."""
        self._noise = 0 if noise is None else noise
        self._origin: np.ndarray | None = None
        self._sums = np.zeros((5, 1))

    def add(self, data: np.ndarray, std: np.ndarray, counted: np.ndarray | bool = True) -> None:
        """Each array is (points, channels). Only the points that are `counted` enter the estimate."""
        if len(data):
            self._origin = data[0] if self._origin is None else self._origin
            shifted = data - self._origin
            terms = [np.ones_like(data), shifted, shifted**2, std**2, std > self._noise]
            self._sums = self._sums + np.sum(terms, axis=1, where=counted)

    @property
    def prdn(self) -> np.ndarray:
        count, total, squares, errors, _ = self._sums
        # The truth varies as much as the estimate does, and by its error besides.
        return 100 * np.sqrt(errors / np.maximum(squares - total**2 / np.maximum(count, 1) + errors, 1e-300))

    @property
    def unexplained(self) -> np.ndarray:
        """The share of the variance that is error, at the points that were estimated."""
        return (self.prdn / 100) ** 2 * self._sums[0] / np.maximum(self._sums[4], 1)
