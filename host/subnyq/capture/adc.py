"""What a real RP2040's ADC does to a signal, and how to undo it.

It is a successive-approximation ADC whose bits do not weigh quite what they should (erratum RP2040-E11).
The weights are a least-squares fit to four chips that kitanokitsune measured, in the GitHub repository
kitanokitsune/rp2040adc_correction. `python -m bench adc` fits them again.
"""

import numpy as np
from numpy.typing import ArrayLike

from subnyq.support.errors import SubnyqError

CHIPS = ("rp2040",)
NOISE, RAW_NOISE = 0.75, 3.0  # RMS codes, with the correction and without
FLOOR, CEILING = 15, 4083  # of the codes of a usual chip; five ran from 11 to 19, and from 4079 to 4086
_STEADY_NOISE = 0.45  # which rounding brings to the 0.5 that is measured
_WEIGHTS = np.array([-0.08, 0.08, 0.15, 0.3, -0.16, -0.09, -0.23, -0.53, -1.36, -2.26, 4.9, 0.53, -1.11, 4.4])


def terms(codes: np.ndarray) -> np.ndarray:
    """A constant, each of the twelve bits, and whether the code is one of the four wide ones: (codes, 14)."""
    return np.column_stack([np.ones(len(codes)), codes[:, None] >> np.arange(12) & 1, codes % 1024 == 511])


_TABLE = np.maximum.accumulate(np.arange(4096) + terms(np.arange(4096)) @ _WEIGHTS)
_EDGES, _WIDE = (_TABLE[1:] + _TABLE[:-1]) / 2, np.arange(511, 4096, 1024)  # the inputs at which the code changes
_EDGES[_WIDE - 1], _EDGES[_WIDE] = _TABLE[_WIDE - 1] + 0.5, _TABLE[_WIDE + 1] - 0.5


def check_chip(chip: str) -> None:
    if str(chip).lower() not in CHIPS:
        raise SubnyqError(f"there is no model of the ADC of {chip!r}; use {', '.join(CHIPS)}")


def linearise(codes: ArrayLike, chip: str = "rp2040") -> np.ndarray:
    """Corrects raw ADC codes, so that they are linear in the input. The chip's offset and gain stay as they are.

    Parameters
    ----------
    codes : array_like
        Whole numbers from 0 to 4095, or NaN.
    chip : {"rp2040"}

    Returns
    -------
    numpy.ndarray
        Fractional codes, shaped like `codes`.

    Examples
    --------
    >>> subnyq.linearise([511, 512, 513]).shape
    (3,)
    """
    check_chip(chip)
    given = np.asarray(codes, float)
    missing = np.isnan(given)
    whole = np.where(missing, 0, given)
    if whole.size and not (whole.min() >= 0 and whole.max() <= 4095 and (whole == np.floor(whole)).all()):
        raise SubnyqError("the codes are not whole numbers from 0 to 4095; give the ADC's own, or read_u16() >> 4")
    return np.where(missing, np.nan, _TABLE[whole.astype(int)])


def imitate(ideal: np.ndarray, seed: int | np.random.Generator = 0) -> np.ndarray:
    """Simulates the chip's readings of inputs given in ideal, fractional codes: its noise, wide codes and rails."""
    noisy = ideal + _STEADY_NOISE * np.random.default_rng(seed).standard_normal(ideal.shape)
    return np.clip(np.searchsorted(_EDGES, noisy), FLOOR, CEILING).astype(np.int16)
