"""The 40 features of a state, from Table 1 of Myrden and others (2011), and the filter that comes before them."""

import numpy as np
from scipy.signal import butter

from subnyq.support.errors import SubnyqError

# The left side's mean, slope and standard deviation, and then the right's.
_UNILATERAL_MEASURES = ("LM", "LS", "LSD", "RM", "RS", "RSD")
# The difference of the means and of the slopes, the correlation coefficient, and the dot product.
_BILATERAL_MEASURES = ("DM", "DS", "CC", "DP")
_MEASURES = _UNILATERAL_MEASURES + _BILATERAL_MEASURES
_INTERVALS = ((0, 3), (0, 1), (1, 2), (2, 3))  # over which each is measured, in thirds of a state

FEATURE_COUNT = len(_MEASURES) * len(_INTERVALS)
BILATERAL_FEATURES = np.arange(len(_UNILATERAL_MEASURES) * len(_INTERVALS), FEATURE_COUNT)


def low_pass(rate: float) -> np.ndarray:
    """Returns the paper's 0.6 Hz low-pass filter, which takes out the heartbeat, as second-order sections."""
    if rate < 2:
        raise SubnyqError(f"{rate:g} Hz is too low a rate for the 0.6 Hz filter; give at least 2 Hz")
    return butter(3, 0.6, fs=rate, output="sos")


def feature_names(length_s: float) -> list[str]:
    """Returns each feature's name, such as "LM 0-15 s", for states of this length."""
    names = []
    for measure in _MEASURES:
        for first, last in _INTERVALS:
            names.append(f"{measure} {first * length_s / 3:g}-{last * length_s / 3:g} s")
    return names


def _measures(velocities: np.ndarray, rate: float) -> list[float]:
    """Returns each of _MEASURES for one interval of the left and right velocities (points, 2)."""
    count = len(velocities)
    centred_time = (np.arange(count) - (count - 1) / 2) / rate
    left_mean, right_mean = velocities.mean(axis=0)
    left_slope, right_slope = centred_time @ velocities / (centred_time @ centred_time)
    left_std, right_std = velocities.std(axis=0)
    mean_product = velocities[:, 0] @ velocities[:, 1] / count
    correlation = (mean_product - left_mean * right_mean) / max(left_std * right_std, 1e-12)

    unilateral = [left_mean, left_slope, left_std, right_mean, right_slope, right_std]
    bilateral = [left_mean - right_mean, left_slope - right_slope, correlation, mean_product]
    return unilateral + bilateral


def state_features(velocities: np.ndarray, rate: float) -> np.ndarray:
    """Returns the features (40,) of one state's left and right velocities (points, 2), in the paper's order."""
    count = len(velocities)
    by_interval = []
    for first, last in _INTERVALS:
        by_interval.append(_measures(velocities[first * count // 3 : last * count // 3], rate))
    return np.array(by_interval).T.ravel()
