"""The features of one velocity waveform in time, frequency and scale. docs/tcd.md defines them."""

import numpy as np
from scipy import stats
from scipy.signal import welch

from subnyq.stats.spectral_shape import WAVELET_POINTS, centroid_and_bandwidth, wavelet_energies, wavelet_entropy
from subnyq.tcd.cardiac_cycles import BEAT_FIGURES, find_beats, measure_beats
from subnyq.tcd.quality import MOST_DROPOUT_OF_A_CHANNEL, bridge_dropouts

SHAPE_FIGURES = (  # those of the whole waveform
    "std",
    "skewness",
    "kurtosis",
    "peak_frequency_hz",
    "centroid_hz",
    "bandwidth_hz",
    "wavelet_entropy",
    "a10_percent",
)
FIGURES = SHAPE_FIGURES + BEAT_FIGURES
VELOCITY_FIGURES = ("std", "systolic", "diastolic", "mean")  # those that are in the envelope's unit
SEGMENT_S = 40  # of Welch's spectrum


def power_spectrum(velocity: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns the frequencies, in Hz, and Welch's power density of a bridged channel (points,)."""
    return welch(velocity, rate, nperseg=min(len(velocity), round(SEGMENT_S * rate)))


def _moments(flow: np.ndarray) -> dict[str, float]:
    return {"std": flow.std(ddof=1), "skewness": stats.skew(flow), "kurtosis": stats.kurtosis(flow, fisher=False)}


def _spectral_figures(velocity: np.ndarray, rate: float) -> dict[str, float]:
    hz, power = power_spectrum(velocity, rate)
    centroid, bandwidth = centroid_and_bandwidth(hz, power)
    return {"peak_frequency_hz": hz[power.argmax()], "centroid_hz": centroid, "bandwidth_hz": bandwidth}


def _wavelet_figures(velocity: np.ndarray) -> dict[str, float]:
    """Returns the entropy of the energies of the wavelet levels, and the share of the coarsest approximation."""
    length = len(velocity) // WAVELET_POINTS * WAVELET_POINTS  # so that the transform is orthogonal, with no padding
    if length == 0:
        return {"wavelet_entropy": np.nan, "a10_percent": np.nan}
    energies = wavelet_energies(velocity[:length])
    return {"wavelet_entropy": wavelet_entropy(energies), "a10_percent": 100 * energies[0] / energies.sum()}


class Waveform:
    """One channel of an envelope, or one of its draws, and its figures.

    Parameters
    ----------
    velocity : (points,), NaN where nothing was measured
    rate : in Hz

    Attributes
    ----------
    velocity, is_dropout : (points,)
        The velocity with its dropouts bridged, and their mask.
    beats : list of Beat
    has_flow : bool
        Whether most of the points are flow that varies.
    figures : dict
        Each of FIGURES, and NaN where it cannot be measured. A figure of the beats is their median.
    """

    def __init__(self, velocity: np.ndarray, rate: float) -> None:
        self.rate = rate
        self.velocity, self.is_dropout = bridge_dropouts(velocity, rate)
        self.beats = find_beats(self.velocity, self.is_dropout, rate)
        self._by_beat = measure_beats(self.velocity, self.beats, rate)
        flow = self.velocity[~self.is_dropout]
        self.has_flow = self.is_dropout.mean() <= MOST_DROPOUT_OF_A_CHANNEL and np.ptp(flow) > 0

        self.figures = dict.fromkeys(FIGURES, np.nan)
        if not self.has_flow:
            return
        self.figures.update(_moments(flow))
        self.figures.update(_spectral_figures(self.velocity, rate))
        self.figures.update(_wavelet_figures(self.velocity))
        if self.beats:
            self.figures.update(zip(BEAT_FIGURES, np.median(self._by_beat, axis=1), strict=True))

    def median_bounds(self, name: str) -> np.ndarray:
        """Returns a figure's median over the beats if there were more: all like the lowest, or all like the highest.

        The full rate may find one beat more, and those that would fill the dropouts.
        """
        values = self._by_beat[BEAT_FIGURES.index(name)]
        usual_length = np.median([stop - start for start, stop in self.beats])
        extra_beats = 1 + round(self.is_dropout.sum() / usual_length)
        with_lowest = np.append(values, np.full(extra_beats, values.min()))
        with_highest = np.append(values, np.full(extra_beats, values.max()))
        return np.array([np.median(with_lowest), np.median(with_highest)])

    def correlation(self, other: "Waveform") -> float:
        """Returns Pearson's correlation with another waveform, over the points where neither has a dropout."""
        in_both = ~self.is_dropout & ~other.is_dropout
        if in_both.sum() <= 2:
            return np.nan
        return float(np.corrcoef(self.velocity[in_both], other.velocity[in_both])[0, 1])
