"""The rival of every scheme: a slower ADC behind an ideal anti-alias filter."""

import numpy as np
from scipy import fft

from subnyq.recovery.interpolation import linear

SLOWER_ADC = "slower-adc"


class SlowerAdc:
    """Of a full-rate signal (points, channels). It keeps the spectrum up to ratio times the Nyquist frequency."""

    def __init__(self, data: np.ndarray, *, mirrored: bool = False) -> None:
        """A block of a longer signal is `mirrored`, so that the jump from its end to its start is not counted."""
        filled = np.array([np.zeros(len(c)) if np.isnan(c).all() else linear(c) for c in data.T])
        filled = np.hstack([filled, filled[:, ::-1]]) if mirrored else filled
        self._copies, self._length, self._spectrum = 1 + mirrored, filled.shape[1], fft.rfft(filled)
        power = np.abs(self._spectrum) ** 2
        power[:, -1] /= 2 - self._length % 2  # the Nyquist frequency has no twin
        self._above = np.pad(np.cumsum(power[:, :0:-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def squared_error(self, ratio: float) -> np.ndarray:
        """Summed over each channel's points, by Parseval's theorem."""
        return 2 * self._above[:, int(min(ratio, 1) * self._length / 2)] / (self._length * self._copies)

    def prdn(self, ratio: float) -> np.ndarray:
        """Of each channel, in percent. NaN for a constant one."""
        with np.errstate(invalid="ignore"):
            moving = self._above[:, 0] > 1e-24 * np.abs(self._spectrum[:, 0]) ** 2
            lost = self.squared_error(ratio) / self.squared_error(0)
        return np.where(moving, 100 * np.sqrt(lost), np.nan)

    def samples(self, ratio: float) -> np.ndarray:
        """What it converts: (samples, channels)."""
        count = max(round(ratio * self._length / self._copies), 2)
        whole = self._copies * count
        return fft.irfft(self._spectrum[:, : whole // 2 + 1], whole)[:, :count].T * whole / self._length
