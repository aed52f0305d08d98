"""The first spectrum of a fit, under a schedule that confuses a band with its aliases."""

import numpy as np

from subnyq.recovery.native_auto import ALIAS_ORDER


def stop_band(frequency: np.ndarray, rate: float, exponent: float) -> np.ndarray:
    """Returns a Butterworth filter's gain, to a power, with its corner at the Nyquist frequency of samples at `rate`.

    Fitting leaves a band and its alias in the ratio that they start with, and this factor settles the tie towards the
    lower one. The `exponent` is how far the samples' spectrum has fallen by then, times how far the schedule confuses
    them. Frequencies are in cycles a grid point.
    """
    attenuation = 1 + (2 * frequency / rate) ** (2 * ALIAS_ORDER)
    return attenuation**-exponent
