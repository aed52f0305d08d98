"""The squared envelope spectra of a bank of bands, averaged over a recording of any length.

Each band is cut from a segment's transform and brought back as an analytic signal (Randall and Antoni, 2011).
Frequencies are in bins of a segment, and bands in cycles a sample.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.memory import Memory
from subnyq.vibration import maximum_likelihood, segmentation
from subnyq.vibration.peaks import Peaks, line_power

Band = tuple[float, float]
WHOLE: Band = (0.0, 0.5)
_DIVISIONS = (2, 3, 4, 6, 8, 12, 16, 24, 32)  # of the whole band, as in the kurtogram's tree (Antoni, 2007)
_USABLE = 0.8  # of a band's width, past which its envelope spectrum falls to nothing
_EMPTY = 1e-7  # of the power: a band with less holds only rounding and leakage
_IMPULSIVE = 5.0  # standard errors, by which a band's kurtosis must pass that of noise


class Demodulated(NamedTuple):
    """The peaks of one band's envelope spectrum."""

    band: Band
    peaks: Peaks
    estimated: bool  # whether most of its points were estimates
    depths: np.ndarray  # each peak's power over that of the envelope's mean


def bank(narrowest: float) -> list[Band]:
    """The whole band, then ever narrower ones. Each overlaps its neighbours by half."""
    bands = [WHOLE]
    for count in _DIVISIONS:
        width = 0.5 / count
        if width >= narrowest:
            bands += [(at * width / 2, at * width / 2 + width) for at in range(2 * count - 1)]
    return bands


def _independent(starts: np.ndarray, size: int) -> float:
    """How many independent periodograms those of overlapping Hann windows are worth (Welch, 1967)."""
    lag = np.minimum(np.abs(starts[:, None] - starts) / size, 1)
    correlation = ((1 - lag) * (2 + np.cos(2 * np.pi * lag)) + 1.5 / np.pi * np.sin(2 * np.pi * lag)) / 3
    return len(starts) ** 2 / float(np.sum(correlation**2))


class Envelopes:
    """One channel's sums over its segments. The spectra reach `bins` bins.

    With `whitening`, each segment is first divided by its own spectrum, smoothed over so many bins. Then a band's
    loudest part cannot drown the rest, as in the spectral coherence (Antoni, 2007).
    """

    def __init__(self, bands: list[Band], segment: int, bins: int, thinned: bool, whitening: int = 0) -> None:
        self.bands = bands
        self.segment = segment
        self.thinned = thinned
        self._whitening = whitening
        self.averages = 0.0
        self.direct = np.zeros(segment // 2 + 1)  # the spectrum of the signal itself
        self._spectra = np.zeros((len(bands), min(bins, len(self.direct))))
        self._of_kept = np.zeros(self._spectra.shape[1])  # of the kept samples' squares, which needs no estimate
        self._moments = np.zeros((2, len(bands)))  # the mean of each squared envelope, and of its square
        self._window_moments = np.zeros(2)
        self._memory = Memory()
        self._memory.close()

    def _filled(self, unit: np.ndarray, spread: float) -> np.ndarray:
        """One draw of the whole signal, given its samples.

        The model is stationary, so it adds no rhythm of its own. An estimate alone would lack the noise between
        the lines, which would then stand far too high.
        """
        self._memory = Memory(self._memory)
        self._memory.unit = spread
        estimate, errors = maximum_likelihood.posterior(unit, self._memory)
        self._memory.close()
        return np.where(np.isnan(unit), estimate + errors[0], unit)

    def _add_segment(self, signal: np.ndarray, squares: np.ndarray) -> None:
        # The square of a sine window is a Hann window, so that is what each squared envelope gets.
        window = np.sin(np.pi * (np.arange(len(signal)) + 0.5) / len(signal))
        bins = len(self._of_kept)
        self.direct += np.abs(fft.rfft(signal * window**2, self.segment)) ** 2
        if self.thinned:
            of_kept = np.abs(fft.rfft(np.nan_to_num(squares - 1) * window**2, self.segment)[:bins]) ** 2
            of_kept[0] = np.sum(window[~np.isnan(squares)] ** 2) ** 2  # the mean, which was taken out
            self._of_kept += of_kept
        self._window_moments += np.sum(window**2) / self.segment, np.sum(window**4) / self.segment
        transform = fft.rfft(signal * window, self.segment)
        if self._whitening:
            smooth = np.abs(transform) ** 2
            for _ in range(2):
                smooth = uniform_filter1d(smooth, self._whitening, mode="mirror")
            transform /= np.sqrt(np.maximum(smooth, _EMPTY * smooth.mean() + 1e-30))
        for at, (low, high) in enumerate(self.bands):
            own = transform[round(low * self.segment) : round(high * self.segment)]
            reach = min(bins, len(own))
            analytic = fft.ifft(own, fft.next_fast_len(len(own) + reach, real=True), norm="forward")
            envelope = analytic.real**2 + analytic.imag**2
            self._spectra[at, :reach] += np.abs(fft.rfft(envelope, norm="forward")[:reach]) ** 2
            self._moments[:, at] += envelope.mean(), np.mean(envelope**2)

    def add(self, samples: np.ndarray) -> None:
        """A stretch with no gap, NaN where there is no sample."""
        values = samples[~np.isnan(samples)]
        if not np.ptp(values):
            return
        spread = float(values.std())
        unit = (samples - values.mean()) / spread
        squares = unit**2
        if len(values) < len(samples):
            unit = self._filled(unit, spread)
        size = min(self.segment, len(samples))
        count = int(np.ceil(2 * (len(samples) - size) / size)) + 1
        starts = np.linspace(0, len(samples) - size, count).astype(int)
        self.averages += _independent(starts, size)
        for start in starts:
            self._add_segment(unit[start : start + size], squares[start : start + size])

    def _occupied(self) -> np.ndarray:
        power = [self.direct[round(low * self.segment) : round(high * self.segment)].sum() for low, high in self.bands]
        return np.flatnonzero(power > _EMPTY * self.direct.sum())

    def _demodulated(self, band: Band, spectrum: np.ndarray, estimated: bool) -> Demodulated:
        peaks = Peaks.of(spectrum, self.averages)
        return Demodulated(band, peaks, estimated, line_power(spectrum, peaks.frequencies) / spectrum[0])

    def demodulated(self) -> list[Demodulated]:
        found = []
        if self.thinned and WHOLE in self.bands:
            found.append(self._demodulated(WHOLE, self._of_kept, estimated=False))
        for at in self._occupied():
            low, high = self.bands[at]
            spectrum = self._spectra[at, : int(_USABLE * (high - low) * self.segment)]
            found.append(self._demodulated(self.bands[at], spectrum, estimated=self.thinned))
        return found

    def most_impulsive(self) -> Band:
        """The kurtogram's choice (Antoni, 2007). Of an estimate, or of noise, it is the first band."""
        occupied = self._occupied()
        if self.thinned or not len(occupied):
            return self.bands[0]
        second, fourth = self._moments[:, occupied] / self._window_moments[:, None]
        kurtosis = fourth / second**2 - 2
        points = np.ptp(self.bands, axis=1)[occupied] * self.segment * self.averages / 2  # under a Hann window
        kurtosis[kurtosis < _IMPULSIVE * 2 / np.sqrt(points)] = 0
        return self.bands[occupied[kurtosis.argmax()]] if kurtosis.any() else self.bands[0]


def accumulate(grid: Iterable[np.ndarray], channels: dict[int, Envelopes], segment: int, shortest: int) -> None:
    """Adds to the envelopes of these columns each of their stretches between gaps that has `shortest` points."""
    for window in segmentation.blocks(grid, max(segmentation.MIN_BLOCK, 2 * segment)):
        for column, envelopes in channels.items():
            for samples in segmentation.stretches(window[:, column], shortest):
                envelopes.add(samples)
