"""The power density of a recording's squared envelope, with its 95% confidence band. Bands are in cycles a sample."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from subnyq.model.description import Sampling
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.whole import fill
from subnyq.vibration import density
from subnyq.vibration.demodulation import FULL_BAND, Band
from subnyq.vibration.density import Density
from subnyq.vibration.density_estimators import by_lag_products, by_model
from subnyq.vibration.peaks import FLOOR_BINS
from subnyq.vibration.segmentation import MIN_BLOCK, blocks, unbroken_spans
from subnyq.vibration.spectrum_bounds import relative_error_power

_MIN_STRETCH = 16  # points


def _squared_envelope(signal: np.ndarray, band: Band) -> np.ndarray:
    """Returns the squared envelope (points,) of one band of a signal (points,), about its mean.

    For the full band it is the plain square, which takes missing points, but also holds twice the carrier's frequency.
    """
    signal = signal - np.nanmean(signal)
    if band == FULL_BAND:
        return signal**2
    low, high = band
    size = fft.next_fast_len(len(signal), real=True)
    band_transform = fft.rfft(signal, size)[round(low * size) : round(high * size) + 1]
    analytic = fft.ifft(band_transform, size)[: len(signal)]
    return 2 * np.abs(analytic) ** 2


class _Demodulator:
    """Takes the squared envelope of one channel's band, and sums how much energy the estimates in it lack."""

    def __init__(self, sampling: Sampling, band: Band) -> None:
        self._band = band
        self._width = band[1] - band[0]
        # The kept samples' own squares serve unless they need a filter, or were chosen for being loud.
        self._needs_recovery = band != FULL_BAND or (sampling.scheme == "adaptive" and not sampling.recovered)
        self._relative_error = relative_error_power(sampling)  # of a channel that is an estimate already
        self._rounding_variance = (sampling.max_error or 0) ** 2 / 3
        self._points = 0
        self._energy = 0.0
        self._error_energy = 0.0

    def squared_envelope(self, samples: np.ndarray) -> np.ndarray:
        """Returns the squared envelope (points,) of the next block of `samples` (points,), or NaN where not known."""
        result = np.full(len(samples), np.nan)
        for span in unbroken_spans(samples, _MIN_STRETCH):
            signal = samples[span]
            error_variance = np.zeros(len(signal))
            if self._needs_recovery and np.isnan(signal).any():
                recovery = fill(signal[:, None], RecoveryOptions(jobs=1))
                signal = recovery.data[:, 0]
                error_variance = recovery.std[:, 0] ** 2
            envelope = _squared_envelope(signal, self._band)
            result[span] = envelope + error_variance * 2 * self._width  # the band's share of a white error
            self._points += len(signal)
            self._energy += float(np.nansum(envelope))
            self._error_energy += float(error_variance.sum()) + self._rounding_variance * len(signal)
            signal_energy = len(signal) * float(np.nanvar(signal))
            if signal_energy:  # the relative error may be infinite
                self._error_energy += self._relative_error * signal_energy
        return result

    def widened(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the confidence band (bins,) of the signal's envelope spectrum, given that of the estimate's.

        An estimate that holds a share g of the power shrinks a modulation by up to g squared. What it lacks adds a
        floor, like Gaussian noise, and its own floor may be the schedule's. All that it lacks may be in this band.
        """
        if not self._error_energy:
            return low, high
        if np.isinf(self._error_energy):
            return 0 * low, high + np.inf  # so that NaN stays NaN
        power = self._energy / self._points
        error_power = self._error_energy / self._points
        share = max(power / (power + error_power), 1e-6)
        error_floor = 2 * (2 * power + error_power) * error_power / self._width
        own_floor = median_filter(np.nan_to_num(high), FLOOR_BINS, mode="mirror")
        false_floor = np.minimum(own_floor, error_floor)
        low = np.maximum(share * np.sqrt(low) - np.sqrt(false_floor), 0) ** 2
        high = (np.sqrt(high) / share**2 + np.sqrt(error_floor)) ** 2
        return low, high


def estimate(
    grid: Iterable[np.ndarray], samplings: Sequence[Sampling], bands: Sequence[Band], segment: int
) -> tuple[Density, np.ndarray, np.ndarray]:
    """Returns the envelope spectrum of each channel's band, and the two ends (bins, channels) of its confidence band.

    `grid` is pieces (points, channels), NaN where there is no sample.
    """
    demodulators = [_Demodulator(sampling, band) for sampling, band in zip(samplings, bands, strict=True)]

    def envelopes() -> Iterator[np.ndarray]:
        for block in blocks(grid, MIN_BLOCK):
            squared = np.empty(block.shape)
            for channel, demodulator in enumerate(demodulators):
                squared[:, channel] = demodulator.squared_envelope(block[:, channel])
            yield squared

    estimators = [by_model if sampling.aliased else by_lag_products for sampling in samplings]
    found = density.estimate(envelopes(), segment, estimators)
    low, high = found.confidence_band()
    for channel, demodulator in enumerate(demodulators):
        low[:, channel], high[:, channel] = demodulator.widened(low[:, channel], high[:, channel])
    return found, low, high
