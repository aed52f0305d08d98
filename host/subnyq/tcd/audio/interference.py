"""Finds periodic interference, such as a phone's or a dimmer's buzz, by its cepstral peak.

The echo from blood is Gaussian noise with a smooth spectrum. A buzz is a comb of harmonics, and the ripple that this
puts on the log spectrum is one peak in the cepstrum, at the buzz's period. A steady tone or two give no such peak.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from subnyq.tcd.audio.frames import Frames

# Set on one recording of interference, against six of flow and on simulated audio, at ratios from 15% up.
_FUNDAMENTALS_HZ = (110, 450)  # a frame cannot resolve the harmonics of a lower one
_AVERAGED_FRAMES, _LEAST_FRAMES = 9, 15  # at the full rate; and that it must last
_LEAST_PEAK = 3.3  # at the full rate. Aliases fill the comb in, so the peak falls with the ratio.


def is_periodic(frames: Frames) -> np.ndarray:
    """For each frame."""
    averaged = round(_AVERAGED_FRAMES / frames.ratio**1.5)
    power = np.abs(uniform_filter1d(frames.power, averaged, axis=0))
    cepstrum = fft.ifft(np.log(power + 1e-9 * power.max())).real * np.sqrt(frames.size)
    longest, shortest = (int(frames.rate / hz) for hz in _FUNDAMENTALS_HZ)
    peaks = median_filter(cepstrum[:, shortest:longest].max(axis=1), _LEAST_FRAMES)
    return maximum_filter1d(peaks > _LEAST_PEAK * frames.ratio, 2 * averaged + 1)
