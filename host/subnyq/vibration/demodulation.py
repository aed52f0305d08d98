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
from subnyq.vibration import maximum_likelihood
from subnyq.vibration.peaks import Peaks, line_power
from subnyq.vibration.segmentation import MIN_BLOCK, blocks, stretches

Band = tuple[float, float]  # the lower and the upper edge
FULL_BAND: Band = (0.0, 0.5)
_DIVISIONS = (2, 3, 4, 6, 8, 12, 16, 24, 32)  # of the full band, as in the kurtogram's tree (Antoni, 2007)
_USABLE_SHARE = 0.8  # of a band's width, past which its envelope spectrum falls to nothing
_EMPTY_SHARE = 1e-7  # of the power: a band with less holds only rounding and leakage
_IMPULSIVE = 5.0  # standard errors, by which a band's kurtosis must pass that of noise


class EnvelopePeaks(NamedTuple):
    """The peaks of one band's envelope spectrum."""

    band: Band
    peaks: Peaks
    estimated: bool  # whether most of the band's points were estimates
    modulation_depths: np.ndarray  # (peaks,): each peak's power over that of the envelope's mean


def filter_bank(min_width: float) -> list[Band]:
    """Returns the full band, then ever narrower ones down to `min_width`. Each overlaps its neighbours by half."""
    bands = [FULL_BAND]
    for division in _DIVISIONS:
        width = 0.5 / division
        if width < min_width:
            break
        for position in range(2 * division - 1):
            low = position * width / 2
            bands.append((low, low + width))
    return bands


def _independent_averages(starts: np.ndarray, size: int) -> float:
    """Returns how many independent periodograms those of overlapping Hann windows are worth (Welch, 1967).

    The windows have `size` points, and begin at the points `starts` (windows,).
    """
    lag = np.minimum(np.abs(starts[:, None] - starts) / size, 1)
    correlation = ((1 - lag) * (2 + np.cos(2 * np.pi * lag)) + 1.5 / np.pi * np.sin(2 * np.pi * lag)) / 3
    return len(starts) ** 2 / float(np.sum(correlation**2))


def _whitened(transform: np.ndarray, smoothing_bins: int) -> np.ndarray:
    """Divides a transform (bins,) by the root of its own smoothed power."""
    power = np.abs(transform) ** 2
    for _ in range(2):
        power = uniform_filter1d(power, smoothing_bins, mode="mirror")
    floor = _EMPTY_SHARE * power.mean() + 1e-30
    return transform / np.sqrt(np.maximum(power, floor))


class EnvelopeBank:
    """Sums one channel's envelope spectra in each of the `bands`, over segments of `segment` points.

    The envelope spectra have `bins` bins. `thinned` says that the channel lacks points.

    With `whitening_bins`, each segment is first divided by its own spectrum, smoothed over so many bins. Then a band's
    loudest part cannot drown the rest, as in the spectral coherence (Antoni, 2007).
    """

    def __init__(self, bands: list[Band], segment: int, *, bins: int, thinned: bool, whitening_bins: int = 0) -> None:
        self.averages = 0.0  # how many independent periodograms the sums are worth
        self.signal_spectrum = np.zeros(segment // 2 + 1)
        self._bands = bands
        self._segment = segment
        self._bins = min(bins, len(self.signal_spectrum))
        self._thinned = thinned
        self._whitening_bins = whitening_bins
        self._envelope_spectra = np.zeros((len(bands), self._bins))
        self._kept_spectrum = np.zeros(self._bins)  # of the kept samples' squares, which needs no estimate
        # Moments of each band's amplitude, and the share of each that the window lets through.
        self._second_moments = np.zeros(len(bands))
        self._fourth_moments = np.zeros(len(bands))
        self._window_second_moment = 0.0
        self._window_fourth_moment = 0.0
        self._memory: Memory | None = None

    def _bins_of(self, band: Band) -> slice:
        low, high = band
        return slice(round(low * self._segment), round(high * self._segment))

    def _filled(self, standardised: np.ndarray, scale: float) -> np.ndarray:
        """Returns one random draw (points,) of the whole signal, given samples that were divided by `scale`.

        The model is stationary, so it adds no modulation of its own. An estimate alone would lack the noise between
        the lines, which would then stand far too high.
        """
        self._memory = Memory(self._memory)
        self._memory.unit = scale
        estimate, error_draws = maximum_likelihood.posterior(standardised, self._memory)
        self._memory.close()
        return np.where(np.isnan(standardised), estimate + error_draws[0], standardised)

    def _add_kept_squares(self, squares: np.ndarray, hann: np.ndarray) -> None:
        """Adds the spectrum of one segment's squared samples (points,), which have a mean of 1 and NaN between them."""
        transform = fft.rfft(np.nan_to_num(squares - 1) * hann, self._segment)
        power = np.abs(transform[: self._bins]) ** 2
        power[0] = np.sum(hann[~np.isnan(squares)]) ** 2  # the mean, which was taken out
        self._kept_spectrum += power

    def _add_envelope(self, position: int, band_transform: np.ndarray) -> None:
        """Adds the squared envelope of one segment of a band, from the band's own bins of the transform."""
        bins = min(self._bins, len(band_transform))
        size = fft.next_fast_len(len(band_transform) + bins, real=True)  # so that the square does not alias into them
        analytic = fft.ifft(band_transform, size, norm="forward")
        envelope = analytic.real**2 + analytic.imag**2
        self._envelope_spectra[position, :bins] += np.abs(fft.rfft(envelope, norm="forward")[:bins]) ** 2
        self._second_moments[position] += envelope.mean()
        self._fourth_moments[position] += np.mean(envelope**2)

    def _add_segment(self, signal: np.ndarray, squares: np.ndarray) -> None:
        """Adds a segment (points,) with every point filled. `squares` are those of its kept samples alone."""
        # The square of a sine window is a Hann window, so that is what each squared envelope gets.
        sine = np.sin(np.pi * (np.arange(len(signal)) + 0.5) / len(signal))
        hann = sine**2
        self._window_second_moment += np.sum(hann) / self._segment
        self._window_fourth_moment += np.sum(sine**4) / self._segment
        self.signal_spectrum += np.abs(fft.rfft(signal * hann, self._segment)) ** 2
        if self._thinned:
            self._add_kept_squares(squares, hann)
        transform = fft.rfft(signal * sine, self._segment)
        if self._whitening_bins:
            transform = _whitened(transform, self._whitening_bins)
        for position, band in enumerate(self._bands):
            self._add_envelope(position, transform[self._bins_of(band)])

    def add(self, samples: np.ndarray) -> None:
        """Adds a stretch (points,) that has no gap, and is NaN where there is no sample."""
        values = samples[~np.isnan(samples)]
        if not np.ptp(values):
            return
        scale = float(values.std())
        signal = (samples - values.mean()) / scale
        squares = signal**2
        if len(values) < len(samples):
            signal = self._filled(signal, scale)

        # The segments cover the whole stretch, and overlap by at least half.
        size = min(self._segment, len(samples))
        count = int(np.ceil(2 * (len(samples) - size) / size)) + 1
        starts = np.linspace(0, len(samples) - size, count).astype(int)
        self.averages += _independent_averages(starts, size)
        for start in starts:
            self._add_segment(signal[start : start + size], squares[start : start + size])

    def _occupied_bands(self) -> np.ndarray:
        """Returns the positions of the bands that hold any signal."""
        powers = np.array([self.signal_spectrum[self._bins_of(band)].sum() for band in self._bands])
        return np.flatnonzero(powers > _EMPTY_SHARE * self.signal_spectrum.sum())

    def _peaks_of(self, band: Band, spectrum: np.ndarray, estimated: bool) -> EnvelopePeaks:
        peaks = Peaks.of(spectrum, self.averages)
        depths = line_power(spectrum, peaks.frequencies) / spectrum[0]
        return EnvelopePeaks(band=band, peaks=peaks, estimated=estimated, modulation_depths=depths)

    def envelope_peaks(self) -> list[EnvelopePeaks]:
        """Returns the peaks in each band that holds any signal, after those of a thinned channel's own squares."""
        found = []
        if self._thinned and FULL_BAND in self._bands:
            found.append(self._peaks_of(FULL_BAND, self._kept_spectrum, estimated=False))
        for position in self._occupied_bands():
            band = self._bands[position]
            usable_bins = int(_USABLE_SHARE * (band[1] - band[0]) * self._segment)
            spectrum = self._envelope_spectra[position, :usable_bins]
            found.append(self._peaks_of(band, spectrum, estimated=self._thinned))
        return found

    def most_impulsive_band(self) -> Band:
        """Returns the band with the highest spectral kurtosis, as the kurtogram does (Antoni, 2007).

        For a thinned channel, or for noise, it is the first band.
        """
        occupied = self._occupied_bands()
        if self._thinned or not len(occupied):
            return self._bands[0]
        second = self._second_moments[occupied] / self._window_second_moment
        fourth = self._fourth_moments[occupied] / self._window_fourth_moment
        kurtosis = fourth / second**2 - 2  # zero for Gaussian noise
        widths = np.ptp(self._bands, axis=1)[occupied]
        independent_points = widths * self._segment * self.averages / 2  # under a Hann window
        kurtosis[kurtosis < _IMPULSIVE * 2 / np.sqrt(independent_points)] = 0
        if not kurtosis.any():
            return self._bands[0]
        return self._bands[occupied[kurtosis.argmax()]]


def accumulate(grid: Iterable[np.ndarray], banks: dict[int, EnvelopeBank], segment: int, min_length: int) -> None:
    """Adds each stretch of at least `min_length` points to its channel's bank.

    `grid` is pieces (points, channels), NaN where there is no sample. The keys of `banks` are channels' positions.
    """
    for block in blocks(grid, max(MIN_BLOCK, 2 * segment)):
        for channel, bank in banks.items():
            for samples in stretches(block[:, channel], min_length):
                bank.add(samples)
