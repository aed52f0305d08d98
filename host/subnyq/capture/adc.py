"""What a real RP2040's ADC does to a signal, and how to undo it.

It is a successive-approximation ADC whose bits do not weigh quite what they should (erratum RP2040-E11).
The weights are a least-squares fit to four chips that kitanokitsune measured, in the GitHub repository
kitanokitsune/rp2040adc_correction. `python -m bench adc` fits them again.
"""

import numpy as np
from numpy.typing import ArrayLike

from subnyq.support.errors import SubnyqError

CHIPS = ("rp2040",)
_BITS = 12
CODES = 1 << _BITS
HIGHEST_CODE = CODES - 1
NOISE = 0.75  # RMS codes, with the correction
RAW_NOISE = 3.0  # and without it
# The lowest and highest codes of a usual chip. Five ran from 11 to 19, and from 4079 to 4086.
FLOOR = 15
CEILING = 4083
_STEADY_NOISE = 0.45  # RMS codes at a steady input, which rounding brings to the 0.5 that is measured
_WIDE_CODES = np.arange(511, CODES, 1024)  # the four that each cover several codes' worth of input
# What each of the `terms` adds to a code's error, in codes.
_WEIGHTS = np.array([-0.08, 0.08, 0.15, 0.3, -0.16, -0.09, -0.23, -0.53, -1.36, -2.26, 4.9, 0.53, -1.11, 4.4])


def terms(codes: np.ndarray) -> np.ndarray:
    """Gives the regressors of each code's error: (codes, 14).

    They are a constant, each of the twelve bits from the lowest, and whether the code is one of the four wide ones.
    """
    constant = np.ones(len(codes))
    bits = (codes[:, None] >> np.arange(_BITS)) & 1
    is_wide = np.isin(codes, _WIDE_CODES)
    return np.column_stack([constant, bits, is_wide])


def _mean_inputs() -> np.ndarray:
    """Gives the mean input that reads as each code, in ideal codes: (4096,). It never falls as the code rises."""
    codes = np.arange(CODES)
    errors = terms(codes) @ _WEIGHTS
    return np.maximum.accumulate(codes + errors)


def _transition_levels(mean_inputs: np.ndarray) -> np.ndarray:
    """Gives the input at which each code changes to the next, in ideal codes: (4095,)."""
    levels = (mean_inputs[1:] + mean_inputs[:-1]) / 2
    # A wide code reaches to within half a code of its neighbours' means.
    levels[_WIDE_CODES - 1] = mean_inputs[_WIDE_CODES - 1] + 0.5
    levels[_WIDE_CODES] = mean_inputs[_WIDE_CODES + 1] - 0.5
    return levels


MEAN_INPUTS = _mean_inputs()
_TRANSITION_LEVELS = _transition_levels(MEAN_INPUTS)


def check_chip(chip: str) -> None:
    """Refuses a chip whose ADC has no model here."""
    if str(chip).lower() not in CHIPS:
        raise SubnyqError(f"there is no model of the ADC of {chip!r}; use {', '.join(CHIPS)}")


def are_codes(values: np.ndarray) -> bool:
    """Tells whether every value is a whole number from 0 to 4095."""
    if values.size == 0:
        return True
    return bool(values.min() >= 0 and values.max() <= HIGHEST_CODE and (values == np.floor(values)).all())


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
    if not are_codes(whole):
        raise SubnyqError("the codes are not whole numbers from 0 to 4095; give the ADC's own, or read_u16() >> 4")
    return np.where(missing, np.nan, MEAN_INPUTS[whole.astype(int)])


def imitate(ideal: np.ndarray, seed: int | np.random.Generator = 0) -> np.ndarray:
    """Simulates the chip's readings of inputs given in ideal, fractional codes: its noise, wide codes and rails."""
    noisy = ideal + _STEADY_NOISE * np.random.default_rng(seed).standard_normal(ideal.shape)
    codes = np.searchsorted(_TRANSITION_LEVELS, noisy)
    return np.clip(codes, FLOOR, CEILING).astype(np.int16)
