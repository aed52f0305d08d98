"""Measures how far a recovery is from its reference, or estimates that from its error bars.

PRD is the RMS error in percent of the reference's RMS, and PRDN is in percent of its standard deviation.
"""

from collections.abc import Iterable

import numpy as np

from subnyq.support.errors import SubnyqError

UNTRUSTWORTHY_PRDN = 35.0
NOTHING_RECOVERED = 0.85  # of the variance between the samples, left unexplained


def _percent(shares: np.ndarray) -> np.ndarray:
    """Returns the shares in percent, with NaN for any that a division by zero left undefined."""
    return np.where(np.isfinite(shares), 100 * shares, np.nan)


class _Comparison:
    """Each channel's running statistics of a reference x and its recovery y.

    Each piece's central moments are merged into the running ones (Chan, Golub and LeVeque 1979), so an
    offset costs no digits.
    """

    def __init__(self) -> None:
        # Each array gets its axis of channels from the first piece, by broadcasting.
        self.count = np.zeros(1)
        self._means = np.zeros((2, 1))  # of x and y
        self._products = np.zeros((3, 1))  # the sums of x x, y y and x y, about the means
        self._squared_error = np.zeros(1)
        self._largest_error = np.zeros(1)

    def add(self, reference: np.ndarray, recovered: np.ndarray) -> None:
        """Adds a piece (points, channels) of each. A point that is NaN in either is left out."""
        in_both = ~(np.isnan(reference) | np.isnan(recovered))
        values = np.where(in_both, (reference, recovered), 0)
        piece_count = in_both.sum(axis=0)
        piece_means = values.sum(axis=1) / np.maximum(piece_count, 1)
        x, y = (values - piece_means[:, None]) * in_both
        piece_products = np.array([(x * x).sum(axis=0), (y * y).sum(axis=0), (x * y).sum(axis=0)])

        piece_share = piece_count / np.maximum(self.count + piece_count, 1)
        shift = piece_means - self._means
        dx, dy = shift
        between_means = self.count * piece_share * np.array([dx * dx, dy * dy, dx * dy])
        self._products = self._products + piece_products + between_means
        self._means = self._means + piece_share * shift
        self.count = self.count + piece_count

        error = values[0] - values[1]
        self._squared_error = self._squared_error + (error**2).sum(axis=0)
        self._largest_error = np.maximum(self._largest_error, np.abs(error).max(axis=0))

    def figures(self) -> dict[str, np.ndarray]:
        x_centred_norm, y_centred_norm = np.sqrt(self._products[:2])
        x_norm = np.hypot(x_centred_norm, np.sqrt(self.count) * self._means[0])
        error_norm = np.sqrt(self._squared_error)
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                "cc": _percent(self._products[2] / x_centred_norm / y_centred_norm),
                "prd": _percent(error_norm / x_norm),
                "prdn": _percent(error_norm / x_centred_norm),
                "rmse": error_norm / np.sqrt(self.count),
                "maxerr": self._largest_error,
            }


def errors_over(pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> dict[str, np.ndarray]:
    """Returns the figures of `subnyq.compare`, from pieces (points, channels) of a reference and of its recovery."""
    comparison = _Comparison()
    for reference, recovered in pairs:
        comparison.add(reference, recovered)
    if not comparison.count.all():
        raise SubnyqError("a channel has no sample that both signals hold; leave it out with `channels`")
    return comparison.figures()


class ErrorEstimate:
    """The PRDN that a recovery's error bars imply, gathered a piece at a time."""

    def __init__(self, noise: np.ndarray | None = None) -> None:
        """`noise` is the std of a kept sample in each channel. A point with a greater std was estimated."""
        self._noise = 0 if noise is None else noise
        self._origin: np.ndarray | None = None  # the first point, which is subtracted so that an offset costs no digits
        # Each channel's count of points, sum, sum of squares, sum of error variances, and count of estimated points.
        self._sums = np.zeros((5, 1))

    def add(self, data: np.ndarray, std: np.ndarray, counted: np.ndarray | bool = True) -> None:
        """Adds a piece of a recovery. Each array is (points, channels), and only the points `counted` are used."""
        if not len(data):
            return
        if self._origin is None:
            self._origin = np.nan_to_num(data[0])
        shifted = data - self._origin
        is_estimated = std > self._noise
        terms = [np.ones_like(data), shifted, shifted**2, std**2, is_estimated]
        self._sums = self._sums + np.sum(terms, axis=1, where=counted)

    @property
    def prdn(self) -> np.ndarray:
        """Each channel's estimated PRDN, in percent."""
        count, total, squares, error_energy, _ = self._sums
        recovered_energy = squares - total**2 / np.maximum(count, 1)
        # The truth varies as much as the estimate does, and by its error besides.
        true_energy = recovered_energy + error_energy
        return 100 * np.sqrt(error_energy / np.maximum(true_energy, 1e-300))

    @property
    def unexplained(self) -> np.ndarray:
        """The share of each channel's variance that is error, at the points that were estimated."""
        count, *_, error_energy, estimated_count = self._sums
        kept_energy = (count - estimated_count) * np.square(self._noise)  # which is no fault of the estimates
        estimated_share = np.clip(1 - kept_energy / np.maximum(error_energy, 1e-300), 0, 1) * (estimated_count > 0)
        return (self.prdn / 100) ** 2 * estimated_share * count / np.maximum(estimated_count, 1)

    @property
    def is_mostly_noise(self) -> np.ndarray:
        """Whether the kept samples' own errors, at every point, would make over half of each channel's error."""
        count, *_, error_energy, _ = self._sums
        return count * np.square(self._noise) > error_energy / 2
