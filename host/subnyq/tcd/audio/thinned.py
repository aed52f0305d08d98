"""The kept samples of one window, made ready for a model of their spectrum."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, sosfiltfilt

from subnyq.tcd.audio.frames import periodograms, taper_length

_CLUTTER_SHARE = 0.5  # of the wall filter's cut-off; taking more from sparse samples takes aliases of the flow too
_CLUTTER_ROUNDS = 6
_LEAST_SAMPLES_FOR_A_RATIO = 40  # over which the local ratio is taken


def _without_clutter(samples: np.ndarray, weights: np.ndarray, rate: float, wall_hz: float) -> np.ndarray:
    """Takes the slow, loud echo of the vessel's wall out of one channel, before its aliases can spread.

    All the arrays are (points,). `weights` is 1 over the local ratio at a kept point. A missing point is NaN in
    `samples`, and 0 in `weights` and the result.
    """
    kept = weights > 0
    mean_rate = kept.mean() * rate
    low_pass = butter(4, min(_CLUTTER_SHARE * wall_hz, mean_rate / 8), fs=rate, output="sos")
    residual = np.nan_to_num(samples - np.nanmean(samples))
    padding = min(round(rate / 10), len(residual) - 1)
    for _ in range(_CLUTTER_ROUNDS):
        clutter = sosfiltfilt(low_pass, residual * weights, padtype="even", padlen=padding)
        residual -= kept * clutter
    return residual


class Thinned:
    """One probe's window of thinned audio.

    Parameters
    ----------
    samples : (1, points) of audio or (2, points) of I and Q, NaN where there is no sample
    centres : (frames,), in points
    rate, wall_hz : the grid's rate and the wall filter's cut-off, in Hz

    Attributes
    ----------
    samples : (channels, points)
        Without the wall's echo, and scaled to a variance of 1.
    kept : (channels, points) of bool
    ratios : (frames,)
        The share of the points that were kept around each frame.
    power : (frames, bins)
        Periodograms with zeros for the missing points, so they hold the flow's aliases too.
    """

    def __init__(self, samples: np.ndarray, centres: np.ndarray, rate: float, wall_hz: float) -> None:
        self.rate = rate
        self.centres = centres
        self.kept = ~np.isnan(samples)

        # The local ratio at each point, under a triangular window.
        enough_points = _LEAST_SAMPLES_FOR_A_RATIO * self.kept.size // int(self.kept.sum())
        width = max(4 * taper_length(rate), enough_points)
        ratios = uniform_filter1d(uniform_filter1d(self.kept.astype(float), width), width)
        self.ratios = ratios[:, centres].mean(axis=0)
        weights = self.kept / np.maximum(ratios, 1 / width)

        flow = np.empty(samples.shape)
        for channel in range(len(samples)):
            flow[channel] = _without_clutter(samples[channel], weights[channel], rate, wall_hz)
        flow /= np.sqrt(np.mean(flow[self.kept] ** 2))
        self.samples = np.where(self.kept, flow, np.nan)
        self.power = periodograms(flow * weights, centres, rate)
