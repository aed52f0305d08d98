"""How far a recovery is from its reference."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from subnyq.errors import SubnyqError
from subnyq.signal import Signal

UNTRUSTWORTHY_PRDN = 35.0
NOTHING_RECOVERED = 0.85  # of the variance between the samples, left unexplained


def _columns(signal: ArrayLike | Signal) -> np.ndarray:
    data = signal.data if isinstance(signal, Signal) else np.asarray(signal, float)
    return data.reshape(len(data), -1)


def compare(reference: ArrayLike | Signal, recovered: ArrayLike | Signal) -> dict[str, np.ndarray]:
    """cc, prd and prdn in percent, and rmse and maxerr in the signal's units: one value for each channel.

    A point that is missing from either is left out. A figure that is undefined, such as the CC of
    a constant, is NaN.
    """
    if (
        isinstance(reference, Signal)
        and isinstance(recovered, Signal)
        and abs(reference.rate / recovered.rate - 1) > 1e-3
    ):
        raise SubnyqError(
            f"the rates differ, {reference.rate:g} Hz and {recovered.rate:g} Hz; compare signals of one rate"
        )
    truths, estimates = _columns(reference), _columns(recovered)
    if truths.shape != estimates.shape:
        raise SubnyqError(
            "the reference has {} samples of {} channels and the recovery has {} of {}; "
            "compare the same stretch and the same --channels".format(*truths.shape, *estimates.shape)
        )
    rows = []
    for truth, estimate in zip(truths.T, estimates.T, strict=True):
        both = ~(np.isnan(truth) | np.isnan(estimate))
        if not both.any():
            raise SubnyqError("a channel has no sample that both signals hold; leave it out with --channels")
        x, y = truth[both], estimate[both]
        error, spread, other = (np.linalg.norm(x - y), np.linalg.norm(x - x.mean()), np.linalg.norm(y - y.mean()))
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.array(
                [(x - x.mean()) @ (y - y.mean()) / spread / other, error / np.linalg.norm(x), error / spread]
            )
        rows.append(
            [*np.where(np.isfinite(shares), 100 * shares, np.nan), error / np.sqrt(len(x)), np.abs(x - y).max()]
        )
    return dict(zip(("cc", "prd", "prdn", "rmse", "maxerr"), np.array(rows).T, strict=True))


class ErrorEstimate:
    """The PRDN that the error bars imply, gathered a piece at a time."""

    def __init__(self, noise: np.ndarray | None = None) -> None:
        """`noise` is the std of a kept sample."""
        self._noise = 0 if noise is None else noise
        self._origin: np.ndarray | None = None
        self._sums = np.zeros((5, 1))

    def add(self, data: np.ndarray, std: np.ndarray) -> None:
        if len(data):
            self._origin = data[0] if self._origin is None else self._origin
            shifted = data - self._origin
            self._sums = self._sums + np.sum(
                [np.ones_like(data), shifted, shifted**2, std**2, std > self._noise], axis=1
            )

    @property
    def prdn(self) -> np.ndarray:
        count, total, squares, errors, _ = self._sums
        # The truth varies as much as the estimate does, and by its error besides.
        return 100 * np.sqrt(errors / np.maximum(squares - total**2 / count + errors, 1e-300))

    @property
    def unexplained(self) -> np.ndarray:
        """The share of the variance that is error, at the points that were estimated."""
        return (self.prdn / 100) ** 2 * self._sums[0] / np.maximum(self._sums[4], 1)


class Trial(NamedTuple):
    """One way to sample and recover a signal, and its error."""

    ratio: float
    scheme: str
    method: str
    prdn: float  # of the worst channel
    spent: float  # conversions, as a share of the grid
    bytes: int  # of a board's capture
    estimated: bool = False  # the PRDN is from a sample of the recording's stretches
