"""Finds periodic interference, such as a phone's or a dimmer's buzz, by its cepstral peak.

The echo from blood is Gaussian noise with a smooth spectrum. A buzz is a comb of harmonics, and the ripple that this
puts on the log spectrum is one peak in the cepstrum, at the buzz's period. A steady tone or two give no such peak.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from subnyq.model.holes import runs

# Set on one recording of interference, against six of flow and on simulated audio.
_LOWEST_FUNDAMENTAL_HZ = 110  # a frame cannot resolve the harmonics of a lower one
_HIGHEST_FUNDAMENTAL_HZ = 450
_AVERAGED_FRAMES = 9
_MEDIAN_FRAMES = 15  # a peak must last for most of these
_LEAST_PEAK = 3.3  # at the full rate. Aliases fill the comb in, so the peak falls with the ratio.
_LEAST_PEAK_OF_A_DRAW = 1.2  # twice that of flow or noise. A draw has only part of the comb.


def _cepstral_peaks(power: np.ndarray, rate: float, averaged_frames: int) -> np.ndarray:
    """Returns the height (frames,) of the cepstral peak of periodograms (frames, bins), averaged over time."""
    power = np.abs(uniform_filter1d(power, averaged_frames, axis=0))  # rounding can leave a running mean under 0
    log_power = np.log(power + 1e-9 * power.max())
    cepstrum = fft.ifft(log_power).real * np.sqrt(power.shape[1] / 2)
    shortest_period = int(rate / _HIGHEST_FUNDAMENTAL_HZ)
    longest_period = int(rate / _LOWEST_FUNDAMENTAL_HZ)
    peaks = cepstrum[:, shortest_period:longest_period].max(axis=1)
    return median_filter(peaks, _MEDIAN_FRAMES)


def is_periodic(power: np.ndarray, rate: float, ratio: float = 1.0) -> np.ndarray:
    """Returns whether each frame has a buzz, from periodograms (frames, bins) of this `ratio` of the points."""
    averaged_frames = round(_AVERAGED_FRAMES / ratio**1.5)
    has_peak = _cepstral_peaks(power, rate, averaged_frames) > _LEAST_PEAK * ratio
    return maximum_filter1d(has_peak, 2 * averaged_frames + 1)


def confirmed(suspect: np.ndarray, draw_power: np.ndarray, rate: float) -> np.ndarray:
    """Keeps those runs of the mask `suspect` (frames,) whose comb shows in a draw's periodograms (frames, bins) too.

    A nearly even schedule makes a comb of a steady tone's aliases, which a draw does not have.
    """
    peaks = _cepstral_peaks(draw_power, rate, _AVERAGED_FRAMES)
    buzz = np.zeros_like(suspect)
    for start, stop in runs(suspect):
        buzz[start:stop] = np.quantile(peaks[start:stop], 0.7) > _LEAST_PEAK_OF_A_DRAW
    return buzz
