"""Times and values of pulses from their Fourier coefficients, by the annihilating filter.

X_k is the sum of value * exp(-2j pi k time / period). The values are real, so X_-k is its conjugate.
The coefficients are X_0 to X_K, and a pulse's phase is its time as a share of the period.
"""

from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from subnyq.sampling.subblocks import toeplitz
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_CADZOW_ROUNDS = 30
_CADZOW_SETTLED = 1e-4  # the largest eigenvalue of the noise, over the smallest of the pulses
_ROUNDING = 1e-13  # a singular value this far below the first is zero
_NOISELESS = 1e-9  # a last singular value this far below the first shows that there is no noise
_CLEAR_GAP = 1e3  # a ratio of consecutive singular values that noise does not explain
_GAPS_TRIED = 4  # the widest, where none is clear
_COST_OF_A_PULSE = 5  # in the description length, times the logarithm of the count of numbers
_FULL_TURN = 1 - 1e-9  # a phase past this is 0, but for rounding
_CLOSEST_PHASES = 1e-7  # that count as two pulses


class _Fit(NamedTuple):
    phases: np.ndarray
    values: np.ndarray
    squared_residual: float


def singular_values(coefficients: np.ndarray) -> np.ndarray:
    """Returns the singular values of the coefficients' Toeplitz matrix, the largest first. Each pulse adds one."""
    eigenvalues = np.linalg.eigvalsh(toeplitz(coefficients, len(coefficients)))
    return np.sort(np.abs(eigenvalues))[::-1]


def _cadzow(coefficients: np.ndarray, count: int) -> np.ndarray:
    """Denoises the coefficients of `count` pulses by Cadzow's method.

    It alternates between the nearest matrix of rank `count` and the nearest Toeplitz one.
    """
    size = len(coefficients)
    rows, columns = np.tril_indices(size)
    diagonals = rows - columns
    diagonal_lengths = np.arange(size, 0, -1)
    for _ in range(_CADZOW_ROUNDS):
        values, vectors = np.linalg.eigh(toeplitz(coefficients, size))
        order = np.argsort(-np.abs(values))
        if abs(values[order[count]]) < _CADZOW_SETTLED * abs(values[order[count - 1]]):
            break
        leading = order[:count]
        low_rank = (vectors[:, leading] * values[leading]) @ vectors[:, leading].conj().T
        entries = low_rank[rows, columns]
        sums = np.bincount(diagonals, weights=entries.real) + 1j * np.bincount(diagonals, weights=entries.imag)
        coefficients = sums / diagonal_lengths
    return coefficients


def filter_phases(coefficients: np.ndarray, count: int) -> np.ndarray:
    """Returns the pulses' phases in order, from the roots of the total-least-squares filter of count + 1 taps."""
    _, _, right_vectors = np.linalg.svd(toeplitz(coefficients, count + 1), full_matrices=False)
    taps = right_vectors[-1].conj()
    turns = -np.angle(np.roots(taps)) / (2 * np.pi)
    return np.sort(turns % 1)


def _as_real(array: np.ndarray) -> np.ndarray:
    """Stacks the real parts of complex equations on their imaginary parts."""
    return np.concatenate([array.real, array.imag])


def _fit(coefficients: np.ndarray, count: int) -> _Fit:
    """Finds `count` pulses by the annihilating filter, and refines them to the least-squares optimum."""
    has_spare_harmonics = len(coefficients) > count + 1
    denoised = _cadzow(coefficients, count) if has_spare_harmonics else coefficients
    phases = filter_phases(denoised, count)
    phases = np.pad(phases, (0, count - len(phases)), constant_values=0.5)  # leading taps of zero leave too few roots
    exponents = -2j * np.pi * np.arange(len(coefficients))[:, None]
    values = np.linalg.lstsq(_as_real(np.exp(exponents * phases)), _as_real(coefficients))[0]

    # A guess is the phases, followed by the values.
    def residual(guess: np.ndarray) -> np.ndarray:
        waves = np.exp(exponents * guess[:count])
        return _as_real(waves @ guess[count:] - coefficients)

    def jacobian(guess: np.ndarray) -> np.ndarray:
        waves = np.exp(exponents * guess[:count])
        return _as_real(np.hstack([exponents * waves * guess[count:], waves]))

    first_guess = np.append(phases, values)
    best = least_squares(residual, first_guess, jacobian, method="lm", x_scale="jac", xtol=1e-12, max_nfev=60)
    return _Fit(phases=best.x[:count], values=best.x[count:], squared_residual=2 * best.cost)


def _estimate_count(coefficients: np.ndarray) -> int:
    """Returns the number of pulses, which is where the singular values fall.

    If no gap between them is clear, the few widest are compared by the description length of their fits.
    """
    values = singular_values(coefficients)
    gaps = values[:-1] / np.maximum(values[1:], _ROUNDING * values[0])  # gap n comes after n + 1 values
    if values[-1] < _NOISELESS * values[0]:
        wide_gaps = np.flatnonzero(gaps >= min(gaps.max(), _CLEAR_GAP))
        return int(wide_gaps[-1]) + 1

    real_numbers = 2 * len(coefficients) - 1
    most = max(real_numbers // 3, 1)  # with more pulses than this, noise could be fitted exactly
    if gaps[most:].max(initial=0) > _CLEAR_GAP:
        return most + int(np.argmax(gaps[most:])) + 1

    def description_length(count: int) -> float:
        misfit = real_numbers * np.log(_fit(coefficients, count).squared_residual + 1e-26)
        return misfit + _COST_OF_A_PULSE * count * np.log(real_numbers)

    candidates = np.argsort(-gaps[:most])[:_GAPS_TRIED] + 1
    return min(candidates.tolist(), key=description_length)


def _check_arguments(coefficients: np.ndarray, count: int | None, period: float) -> None:
    if coefficients.ndim != 1 or coefficients.dtype.kind not in "iufc" or not np.isfinite(coefficients).all():
        raise SubnyqError("the coefficients are not a vector of finite numbers; give X_0 ... X_K")
    if not 0 < period < np.inf:
        raise SubnyqError(f"the period is {period}; give a positive one")
    if count is not None and (not isinstance(count, Integral) or count < 1):
        raise SubnyqError(f"the count is {count}; give the number of pulses, or None")
    fewest = 1 if count is None else count
    if len(coefficients) <= fewest:
        raise SubnyqError(f"{len(coefficients)} coefficients are too few; {fewest} pulses need X_0 ... X_{fewest}")
    limits.check_count("the count of coefficients", len(coefficients), limits.MOST_HARMONICS, "use shorter periods")
    if not coefficients.any():
        raise SubnyqError("the coefficients are all zero, so they hold no times; add an offset to the values")


def _check_resolved(coefficients: np.ndarray, phases: np.ndarray) -> None:
    """Refuses rising phases that are more than the coefficients hold, or of which two coincide."""
    count = len(phases)
    values = singular_values(coefficients)
    rank = np.count_nonzero(values > _ROUNDING * values[0])
    distances = np.diff(phases, append=phases[0] + 1)
    if rank < count or distances.min() < _CLOSEST_PHASES:
        raise SubnyqError(
            f"only {min(rank, count - 1)} of {count} pulses can be told apart: some times are coincident or too close, "
            "or some values are zero; lower the count, or give more harmonics"
        )


def estimate_times(coefficients: ArrayLike, count: int | None, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Finds the times and values of pulses from their Fourier coefficients, by an annihilating filter.

    Parameters
    ----------
    coefficients : array_like of complex, (K + 1,)
        X_0 to X_K, with K at least `count`. Spare harmonics are used to remove noise.
    count : int or None
        The number of pulses. None estimates it.
    period : float

    Returns
    -------
    times, values : numpy.ndarray, (count,)
        The times are in order, from 0 to under `period`. The values are real.

    Examples
    --------
    >>> coefficients = np.exp(-2j * np.pi * np.outer(range(5), [1.25, 6.5]) / 8) @ [3, -2]
    >>> np.round(subnyq.estimate_times(coefficients, 2, 8), 6).tolist()
    [[1.25, 6.5], [3.0, -2.0]]
    """
    given = np.asarray(coefficients)
    _check_arguments(given, count, period)
    scale = np.abs(given).max()
    scaled = np.append(given[0].real, given[1:]).astype(complex) / scale  # X_0 of real values is real
    count = _estimate_count(scaled) if count is None else int(count)

    fit = _fit(scaled, count)
    phases = fit.phases % 1
    phases[phases > _FULL_TURN] = 0
    order = np.argsort(phases)
    _check_resolved(scaled, phases[order])
    return period * phases[order], scale * fit.values[order]
