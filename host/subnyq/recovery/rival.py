"""The rival of every scheme: a slower ADC behind an ideal anti-alias filter."""

import numpy as np
from scipy import fft

from subnyq.recovery.interpolation import linear

SLOWER_ADC = "slower-adc"


class SlowerAdc:
    """Of a full-rate signal (points, channels). It keeps the spectrum up to ratio times the Nyquist frequency."""

    def __init__(self, data: np.ndarray) -> None:
        filled = np.array([np.zeros(len(c)) if np.isnan(c).all() else linear(c) for c in data.T])
        self._length, self._spectrum = len(data), fft.rfft(filled)
        power = np.abs(self._spectrum) ** 2
        power[:, -1] /= 2 - len(data) % 2  # the Nyquist frequency has no twin
        self._above = np.pad(np.cumsum(power[:, :0:-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def prdn(self, ratio: float) -> np.ndarray:
        """Of each channel, in percent. NaN for a constant one."""
        with np.errstate(invalid="ignore"):
            moving = self._above[:, 0] > 1e-24 * np.abs(self._spectrum[:, 0]) ** 2
            lost = self._above[:, int(min(ratio, 1) * self._length / 2)] / self._above[:, 0]
        return np.where(moving, 100 * np.sqrt(lost), np.nan)

    def samples(self, ratio: float) -> np.ndarray:
        """What it converts: (samples, channels)."""
        count = max(round(ratio * self._length), 2)
        return fft.irfft(self._spectrum[:, : count // 2 + 1], count).T * count / self._length
