"""Short-time periodograms of audio at the full rate, and their Whittle likelihood under a given spectrum.

Spectra are two-sided, on the bins of `Frames.hz`, and their mean is the variance. A *side* is the indices of one
direction's bins, from zero outwards: 0, 1, 2... for forward flow, and 0, -1, -2... for reverse flow.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, get_window, sosfiltfilt

FRAME_HZ = 100.0  # frames a second
GAIN_SHAPE = 20.0  # the shape of the inverse gamma prior on the gain of a frame or block
_TAPER_S = 0.02


def taper_length(rate: float) -> int:
    """Returns the number of points in a frame's taper, which is even."""
    half = max(round(_TAPER_S * rate / 2), 12)
    return 2 * fft.next_fast_len(half, real=True)


def real_or_complex(channels: np.ndarray) -> np.ndarray:
    """Turns audio (1, points) into float32 (points,), or I and Q (2, points) into complex64 (points,)."""
    channels = channels.astype(np.float32)
    if len(channels) == 1:
        return channels[0]
    return channels[0] + 1j * channels[1]


def periodograms(channels: np.ndarray, centres: np.ndarray, rate: float) -> np.ndarray:
    """Returns the power around each frame's centre, as the mean of two overlapping Hann windows.

    Parameters
    ----------
    channels : (1, points) of audio, or (2, points) of I and Q
    centres : (frames,), in points
    rate : in Hz

    Returns
    -------
    (frames, bins), with twice as many bins as the taper has points
    """
    length = taper_length(rate)
    taper = get_window("hann", length).astype(np.float32)
    padded = np.pad(real_or_complex(channels), length)
    segments = sliding_window_view(padded, length)
    starts = centres + length // 2  # in the padded points
    quarter_frame = round(rate / FRAME_HZ / 4)
    early = fft.fft(segments[starts - quarter_frame] * taper, 2 * length)
    late = fft.fft(segments[starts + quarter_frame] * taper, 2 * length)
    return (np.abs(early) ** 2 + np.abs(late) ** 2) / (2 * taper @ taper)


class Frames:
    """The periodograms of one probe's window, after the wall filter.

    Parameters
    ----------
    samples : (1, points) of audio or (2, points) of I and Q, NaN in the gaps
    centres : (frames,), in points
    rate, wall_hz : the sampling rate and the wall filter's cut-off, in Hz

    Attributes
    ----------
    power : (frames, bins)
    hz : (bins,)
        Each bin's frequency, in the order of the FFT.
    side_bins : int
        How many bins lie from zero up to the Nyquist frequency.
    first_flow_bin : int
        The first bin above the wall filter's cut-off.
    """

    def __init__(self, samples: np.ndarray, centres: np.ndarray, rate: float, wall_hz: float) -> None:
        length = taper_length(rate)
        self.rate = rate
        self.wall_hz = wall_hz
        self.iq = len(samples) == 2
        self.side_bins = length
        self.hz = fft.fftfreq(2 * length, 1 / rate)
        self.bin_hz = self.hz[1]
        self.first_flow_bin = int(wall_hz / self.bin_hz) + 1

        centred = np.nan_to_num(samples - np.nanmean(samples, axis=1, keepdims=True))
        wall_filter = butter(4, wall_hz, "highpass", fs=rate, output="sos")
        self.power = periodograms(sosfiltfilt(wall_filter, centred), centres, rate)

        # The lag window is the taper's autocorrelation.
        taper = get_window("hann", length)
        taper_power = np.abs(fft.rfft(taper, 2 * length)) ** 2
        autocorrelation = fft.irfft(taper_power) / (taper @ taper)
        self._lag_window = autocorrelation[: length + 1].astype(np.float32)

    def filter_width(self, hz: float) -> int:
        """Returns the odd number of bins that spans about `hz`."""
        return round(hz / self.bin_hz) | 1

    def expected_power(self, spectra: np.ndarray) -> np.ndarray:
        """Returns the mean periodogram of each of the spectra (..., bins), which has the taper's leakage."""
        return np.maximum(fft.irfft(fft.rfft(spectra) * self._lag_window), 0)

    def crosstalk(self, side: np.ndarray, share: float) -> float:
        """Returns the power density on one side of I/Q if this `share` of the other side leaks in. Audio has none."""
        if not self.iq:
            return 0.0
        clear_of_wall = side[np.abs(self.hz[side]) > 2 * self.wall_hz]
        other_side = self.power.mean(axis=0)[-clear_of_wall]
        return float(share * np.max(uniform_filter1d(other_side, 9), initial=0))

    def whittle_log_likelihood(self, spectra: np.ndarray, bins: np.ndarray, floor: float) -> np.ndarray:
        """Returns Whittle's log likelihood of each frame under each spectrum, with the frame's gain integrated out.

        Parameters
        ----------
        spectra : (spectra, bins)
        bins : the indices of the bins that count
        floor : a power density that is added to both sides, so that power far under it does not count

        Returns
        -------
        (frames, spectra), in nats
        """
        expected = self.expected_power(spectra)[:, bins] + np.float32(floor)
        observed = self.power[:, bins] + np.float32(floor)
        # Frames overlap and are padded, so each bin of each frame is only this share of an independent value.
        weight = self.rate / (2 * self.side_bins) / FRAME_HZ
        quadratic_form = (weight * observed) @ (1 / expected.T)
        log_determinant = weight * np.log(expected).sum(axis=1)
        posterior_shape = weight * len(bins) + GAIN_SHAPE
        return -log_determinant - posterior_shape * np.log1p(quadratic_form / GAIN_SHAPE)
