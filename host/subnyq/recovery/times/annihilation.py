"""Times and values of pulses from their Fourier coefficients, by the annihilating filter.

X_k is the sum of value * exp(-2j pi k time / period). The values are real, so X_-k is its conjugate.
"""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from subnyq.sampling.subblocks import toeplitz
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_CADZOW_ROUNDS = 30
_ROUNDING = 1e-13  # a singular value this far below the first is zero


def singular_values(coefficients: np.ndarray) -> np.ndarray:
    return np.sort(np.abs(np.linalg.eigvalsh(toeplitz(coefficients, len(coefficients)))))[::-1]


def _cadzow(coefficients: np.ndarray, count: int) -> np.ndarray:
    """Alternates between the nearest matrix of rank `count` and the nearest Toeplitz one."""
    size = len(coefficients)
    rows, columns = np.tril_indices(size)
    for _ in range(_CADZOW_ROUNDS):
        values, vectors = np.linalg.eigh(toeplitz(coefficients, size))
        order = np.argsort(-np.abs(values))
        if abs(values[order[count]]) < 1e-4 * abs(values[order[count - 1]]):
            break
        kept = order[:count]
        lower = ((vectors[:, kept] * values[kept]) @ vectors[:, kept].conj().T)[rows, columns]
        sums = np.bincount(rows - columns, lower.real) + 1j * np.bincount(rows - columns, lower.imag)
        coefficients = sums / np.arange(size, 0, -1)
    return coefficients


def filter_phases(coefficients: np.ndarray, count: int) -> np.ndarray:
    """Times as shares of the period, from the roots of the total-least-squares filter of count + 1 taps."""
    taps = np.linalg.svd(toeplitz(coefficients, count + 1), full_matrices=False)[2][-1].conj()
    return np.sort(-np.angle(np.roots(taps)) / (2 * np.pi) % 1)


def _stacked(array: np.ndarray) -> np.ndarray:
    return np.concatenate([array.real, array.imag])


def _fit(coefficients: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Phases, values and the squared residual, refined to the least-squares optimum."""
    spin = -2j * np.pi * np.arange(len(coefficients))[:, None]
    phases = filter_phases(_cadzow(coefficients, count) if len(coefficients) > count + 1 else coefficients, count)
    phases = np.pad(phases, (0, count - len(phases)), constant_values=0.5)
    values = np.linalg.lstsq(_stacked(np.exp(spin * phases)), _stacked(coefficients))[0]

    def residual(guess: np.ndarray) -> np.ndarray:
        return _stacked(np.exp(spin * guess[:count]) @ guess[count:] - coefficients)

    def jacobian(guess: np.ndarray) -> np.ndarray:
        waves = np.exp(spin * guess[:count])
        return _stacked(np.hstack([spin * waves * guess[count:], waves]))

    best = least_squares(
        residual, np.append(phases, values), jacobian, method="lm", x_scale="jac", xtol=1e-12, max_nfev=60
    )
    return best.x[:count], best.x[count:], 2 * best.cost


def _count(coefficients: np.ndarray) -> int:
    """The numerical rank if it is plain. Otherwise the gap in the singular values that best describes the data."""
    values = singular_values(coefficients)
    gaps = values[:-1] / np.maximum(values[1:], _ROUNDING * values[0])
    if values[-1] < 1e-9 * values[0]:
        return int(np.flatnonzero(gaps >= min(gaps.max(), 1e3))[-1]) + 1
    numbers = 2 * len(coefficients) - 1
    most = max(numbers // 3, 1)  # with more pulses than this, noise could be fitted exactly
    if gaps[most:].max(initial=0) > 1e3:
        return most + int(np.argmax(gaps[most:])) + 1

    def description_length(count: int) -> float:
        return numbers * np.log(_fit(coefficients, count)[2] + 1e-26) + 5 * count * np.log(numbers)

    return min((np.argsort(-gaps[:most])[:4] + 1).tolist(), key=description_length)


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
    if given.ndim != 1 or given.dtype.kind not in "iufc" or not np.isfinite(given).all():
        raise SubnyqError("the coefficients are not a vector of finite numbers; give X_0 ... X_K")
    if not 0 < period < np.inf:
        raise SubnyqError(f"the period is {period}; give a positive one")
    if count is not None and (not isinstance(count, Integral) or count < 1):
        raise SubnyqError(f"the count is {count}; give the number of pulses, or None")
    if len(given) <= (count or 1):
        raise SubnyqError(f"{len(given)} coefficients are too few; {count or 1} pulses need X_0 ... X_{count or 1}")
    limits.check_count("the count of coefficients", len(given), limits.MOST_HARMONICS, "use shorter periods")
    unit = np.abs(given).max()
    if unit == 0:
        raise SubnyqError("the coefficients are all zero, so they hold no times; add an offset to the values")
    scaled = np.append(given[0].real, given[1:]).astype(complex) / unit
    count = int(count or _count(scaled))
    values = singular_values(scaled)
    rank = np.count_nonzero(values > _ROUNDING * values[0])
    phases, amplitudes, _ = _fit(scaled, count)
    phases = np.where(phases % 1 > 1 - 1e-9, 0, phases % 1)
    order = np.argsort(phases)
    if rank < count or np.diff(phases[order], append=phases.min() + 1).min() < 1e-7:
        raise SubnyqError(
            f"only {min(rank, count - 1)} of {count} pulses can be told apart: some times are coincident or too close, "
            "or some values are zero; lower the count, or give more harmonics"
        )
    return period * phases[order], unit * amplitudes[order]
