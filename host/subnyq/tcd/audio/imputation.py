"""Draws of the full-rate audio that the kept samples allow, for multiple imputation (Rubin 1987).

A recovery is the mean of those draws. It lacks all the power that could not be placed, so its spectrum is not the
audio's. A draw has that power, and draws differ where the samples leave the audio in doubt.

Under a spectrum for each frame the audio is Gaussian, with a covariance C that a short-time Fourier transform applies.
With M picking the kept points, y their samples and z a draw from the prior, a draw from the posterior is

    z + C M' (M C M')^-1 (y - M z)

which is conditioning by kriging (Journel and Huijbregts 1978). Conjugate gradients apply the inverse.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from subnyq.tcd.audio.frames import real_or_complex, taper_length
from subnyq.tcd.audio.spectrum_model import SpectrumModel
from subnyq.tcd.audio.thinned import Thinned

# White noise, as a share of each frame's variance. It is below the trace's dynamic range, and speeds the solver.
_NUGGET = 1e-3
# Conjugate gradients stop at either of these. An early stop leaves more of the prior's variance in a draw.
_TOLERANCE = 0.02
_MOST_ITERATIONS = 80


class _StftFilter:
    """Filters by a gain for each frame and bin. Its sine windows overlap by half, so a gain of 1 changes nothing.

    The first frame is centred on the first point. Gains are (frames, frame_length), in the order of the FFT.
    """

    def __init__(self, points: int, frame_length: int) -> None:
        self._points = points
        self.hop = frame_length // 2
        self.frame_count = math.ceil(points / self.hop) + 1
        self._taper = np.sin(np.pi * (np.arange(frame_length) + 0.5) / frame_length).astype(np.float32)

    def synthesise(self, frames: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Filters real or complex frames (frames, frame_length), and overlaps and adds them into (points,)."""
        if np.iscomplexobj(frames):
            filtered = fft.ifft(fft.fft(frames) * gains, overwrite_x=True)
        else:
            filtered = fft.irfft(fft.rfft(frames) * gains[:, : self.hop + 1], overwrite_x=True)
        filtered *= self._taper
        overlapped = filtered[1:, : self.hop] + filtered[:-1, self.hop :]
        return overlapped.ravel()[: self._points]

    def apply(self, signal: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Filters a real or complex signal (points,)."""
        padded = np.zeros((self.frame_count + 1) * self.hop, signal.dtype)
        padded[self.hop : self.hop + self._points] = signal
        frames = sliding_window_view(padded, 2 * self.hop)[:: self.hop]
        return self.synthesise(frames * self._taper, gains)


def _conditioned(prior_draw: np.ndarray, thinned: Thinned, stft: _StftFilter, spectra: np.ndarray) -> np.ndarray:
    """Moves a draw (points,) from the prior so that it passes through the kept samples.

    This is preconditioned conjugate gradients, with each frame's variance as the preconditioner. `spectra` is
    (frames, frame_length), and filtering by it applies C.
    """
    frame_of_point = np.arange(len(prior_draw)) / stft.hop
    variances = np.interp(frame_of_point, np.arange(len(spectra)), spectra.mean(axis=1))
    # I and Q may be kept at different points, so their weights are interleaved as a complex array's parts are.
    weights = (thinned.kept / variances).T.ravel().astype(np.float32)

    def precondition(signal: np.ndarray) -> np.ndarray:
        """Divides by the variance at each kept point, and puts 0 at the others."""
        return (signal.view(np.float32) * weights).view(signal.dtype)

    draw = prior_draw.copy()
    residual = real_or_complex(np.nan_to_num(thinned.samples)) - prior_draw
    direction = precondition(residual)
    squared_norm = np.vdot(residual, direction).real
    target = _TOLERANCE**2 * squared_norm
    for _ in range(_MOST_ITERATIONS):
        step = stft.apply(direction, spectra)
        step *= squared_norm / np.vdot(direction, step).real
        draw += step
        residual -= step
        preconditioned = precondition(residual)
        previous_squared_norm = squared_norm
        squared_norm = np.vdot(residual, preconditioned).real
        if squared_norm < target:
            break
        direction = preconditioned + squared_norm / previous_squared_norm * direction
    return draw


def draw_audio(thinned: Thinned, count: int) -> Iterator[np.ndarray]:
    """Yields `count` draws of the full-rate audio, each (channels, points). The same samples give the same draws."""
    channels, points = thinned.samples.shape
    frame_length = taper_length(thinned.rate)
    stft = _StftFilter(points, frame_length)
    model = SpectrumModel(thinned)
    random = np.random.default_rng(0)
    # A frame's spectrum is the mean of the model's at three points around its centre: (frames, 3).
    points_of_frames = (np.arange(stft.frame_count)[:, None] + [-1 / 3, 0, 1 / 3]) * stft.hop

    for spectra in model.draw_spectra(count, points_of_frames, random):
        spectra += _NUGGET * spectra.mean(axis=1, keepdims=True)
        white = real_or_complex(random.standard_normal((channels, stft.frame_count * frame_length), np.float32))
        prior_draw = stft.synthesise(white.reshape(-1, frame_length), np.sqrt(spectra))
        draw = _conditioned(prior_draw, thinned, stft, spectra)
        if channels == 1:
            yield np.array([draw], float)
        else:
            yield np.array([draw.real, draw.imag], float)
