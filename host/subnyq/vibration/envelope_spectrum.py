"""The power density of a recording's squared envelope, with its 95% band. Bands are in cycles a sample."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from subnyq.model.description import Sampling
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.whole import fill
from subnyq.vibration import density, segmentation, spectrum_bounds
from subnyq.vibration.demodulation import WHOLE, Band

_SHORTEST = 16  # points in a stretch
_FLOOR_BINS = 65


def _squared(signal: np.ndarray, band: Band) -> np.ndarray:
    """The square of one band of a signal, about its mean, without the carrier's own frequencies unless it is whole."""
    signal = signal - np.nanmean(signal)
    if band == WHOLE:
        return signal**2
    size = fft.next_fast_len(len(signal), real=True)
    transform = fft.rfft(signal, size)[round(band[0] * size) : round(band[1] * size) + 1]
    return 2 * np.abs(fft.ifft(transform, size)[: len(signal)]) ** 2


class _Channel:
    """Squares one channel, and counts how much of the square rests on estimates."""

    def __init__(self, how: Sampling, band: Band) -> None:
        self.band = band
        # The kept samples' own squares serve unless they need a filter, or were chosen for being loud.
        self._recovers = band != WHOLE or (how.scheme == "adaptive" and not how.recovered)
        self._lacking_share = spectrum_bounds.lacking_share(how)  # of a channel that is an estimate already
        self._points = 0
        self._seen = 0.0
        self._lacking = 0.0

    def squared(self, samples: np.ndarray) -> np.ndarray:
        """NaN where it is not known."""
        result = np.full(len(samples), np.nan)
        for span in segmentation.unbroken_spans(samples, _SHORTEST):
            signal = samples[span]
            variance = np.zeros(len(signal))
            if self._recovers and np.isnan(signal).any():
                recovery = fill(signal[:, None], RecoveryOptions(jobs=1))
                signal = recovery.data[:, 0]
                variance = recovery.std[:, 0] ** 2
            square = _squared(signal, self.band)
            result[span] = square + variance * 2 * (self.band[1] - self.band[0])
            self._points += len(signal)
            self._seen += float(np.nansum(square))
            self._lacking += float(variance.sum())
            if energy := len(signal) * float(np.nanvar(signal)):
                self._lacking += self._lacking_share * energy
        return result

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The 95% band of the signal's envelope, from that of the estimate's.

        An estimate that holds a share g of the power shrinks a modulation by up to g squared. What it lacks adds a
        floor, like Gaussian noise, and its own floor may be the schedule's. All that it lacks may be in this band.
        """
        if not self._lacking:
            return low, high
        if np.isinf(self._lacking):
            return 0 * low, high + np.inf
        seen = self._seen / self._points
        lacking = self._lacking / self._points
        share = max(seen / (seen + lacking), 1e-6)
        added = 2 * (2 * seen + lacking) * lacking / (self.band[1] - self.band[0])
        floor = np.minimum(median_filter(np.nan_to_num(high), _FLOOR_BINS, mode="mirror"), added)
        low = np.maximum(share * np.sqrt(low) - np.sqrt(floor), 0) ** 2
        high = (np.sqrt(high) / share**2 + np.sqrt(added)) ** 2
        return low, high


def estimate(
    grid: Iterable[np.ndarray], samplings: Sequence[Sampling], bands: Sequence[Band], segment: int
) -> tuple[density.Density, np.ndarray, np.ndarray]:
    """The density of each channel's band, and the lower and upper ends of its 95% band: (bins, channels)."""
    channels = [_Channel(how, band) for how, band in zip(samplings, bands, strict=True)]

    def squares() -> Iterator[np.ndarray]:
        for window in segmentation.blocks(grid, segmentation.MIN_BLOCK):
            yield np.column_stack([own.squared(column) for own, column in zip(channels, window.T, strict=True)])

    methods = [density.by_model if how.aliased else density.by_products for how in samplings]
    found = density.estimate(squares(), segment, methods)
    low, high = found.band
    ends = [own.bounds(low[:, c], high[:, c]) for c, own in enumerate(channels)]
    low, high = np.transpose(ends, (1, 2, 0))
    return found, low, high
