"""What every scheme is compared with: a slower ADC behind an ideal anti-alias filter."""

import numpy as np
from scipy import fft

from subnyq.recovery.interpolation import linear

SLOWER_ADC = "slower-adc"
_ROUNDING = 1e-24  # of the power at 0 Hz. A channel with less than this at all other frequencies is constant.


def _without_gaps(channel: np.ndarray) -> np.ndarray:
    """Fills a channel's NaN points by linear interpolation, or with zeros if it has no others."""
    if np.isnan(channel).all():
        return np.zeros(len(channel))
    return linear(channel)


class SlowerAdc:
    """The errors and the samples of an ideal ADC that runs at some `ratio` of a signal's rate.

    It keeps the signal's spectrum up to `ratio` times the Nyquist frequency, and loses the rest.
    """

    def __init__(self, data: np.ndarray, *, mirrored: bool = False) -> None:
        """`data` is the full-rate signal, (points, channels).

        A block of a longer signal is `mirrored`, so that the jump from its end to its start is not counted.
        """
        channels = np.array([_without_gaps(channel) for channel in data.T])
        if mirrored:
            channels = np.hstack([channels, channels[:, ::-1]])
        self._copies = 2 if mirrored else 1
        self._length = channels.shape[1]
        self._spectrum = fft.rfft(channels)

        power = np.abs(self._spectrum) ** 2
        if self._length % 2 == 0:
            power[:, -1] /= 2  # the Nyquist frequency has no twin among the negative ones
        from_the_top = np.cumsum(power[:, :0:-1], axis=1)
        # The total power in the bins above each one: (channels, bins).
        self._power_above = np.pad(from_the_top[:, ::-1], ((0, 0), (0, 1)))

    def squared_error(self, ratio: float) -> np.ndarray:
        """Returns each channel's squared error, summed over its points by Parseval's theorem."""
        last_kept_bin = int(min(ratio, 1) * self._length / 2)
        return 2 * self._power_above[:, last_kept_bin] / (self._length * self._copies)

    def prdn(self, ratio: float) -> np.ndarray:
        """Returns each channel's PRDN in percent, or NaN for a constant channel."""
        with np.errstate(invalid="ignore"):
            varies = self._power_above[:, 0] > _ROUNDING * np.abs(self._spectrum[:, 0]) ** 2
            lost_share = self.squared_error(ratio) / self.squared_error(0)
        return np.where(varies, 100 * np.sqrt(lost_share), np.nan)

    def samples(self, ratio: float) -> np.ndarray:
        """Returns the samples that the ADC converts, (samples, channels)."""
        count = max(round(ratio * self._length / self._copies), 2)
        new_length = self._copies * count
        resampled = fft.irfft(self._spectrum[:, : new_length // 2 + 1], new_length)
        return resampled[:, :count].T * new_length / self._length
