"""The most likely spectrum of sparse samples of a wide-band signal.

Each round solves for the Wiener estimate by conjugate gradients, of the samples and of probes drawn from
the current spectrum. Where the samples excite a band more than the probes do, the band rises. The same
truncated solver serves both, so the rounds need not converge to be fair.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.estimators.lines import estimate_lines
from subnyq.recovery.memory import Memory
from subnyq.recovery.window import hold_out

_PROBES, _STEPS, _MOST_STEPS, _SOLVED = 2, 5, 60, 1e-4
_SMOOTHING = (128, 128, 256, 256, 512, 512, 512)  # bands across the spectrum, in each round


def _solve(weights: np.ndarray, targets: np.ndarray, kept: np.ndarray, spectrum: np.ndarray, steps: int) -> np.ndarray:
    """Brings `weights` towards K^-1 `targets` in place, and returns their transform."""
    size = 2 * (len(spectrum) - 1)

    def transform(rows: np.ndarray) -> np.ndarray:
        spread = np.zeros((len(rows), size), np.float32)
        spread[:, kept] = rows
        return fft.rfft(spread)

    def norms(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", first, second)[:, None] + 1e-20

    misfit = targets - fft.irfft(transform(weights) * spectrum)[:, kept]
    direction, left = misfit.copy(), norms(misfit, misfit)
    for _ in range(steps):
        if (left < _SOLVED * norms(targets, targets)).all():
            break
        image = fft.irfft(transform(direction) * spectrum)[:, kept]
        step = left / norms(direction, image)
        weights += step * direction
        misfit -= step * image
        left, before = norms(misfit, misfit), left
        direction = misfit + left / before * direction
    return transform(weights)


def posterior(samples: np.ndarray, memory: Memory) -> tuple[np.ndarray, np.ndarray]:
    """For one channel at zero mean and unit variance: its estimate, and draws of that estimate's error."""
    length, kept = len(samples), np.flatnonzero(~np.isnan(samples))
    size = 2 * fft.next_fast_len(length // 2 + 256, real=True)
    lines = estimate_lines(samples, hold_out(samples), memory)
    tones, start = (lines.waveform[1], lines.between) if lines else (np.zeros(length), np.ones(2))
    values = (samples - tones)[kept].astype(np.float32)
    spectrum = np.interp(np.linspace(0, 1, size // 2 + 1), np.linspace(0, 1, len(start)), start + 0.02 * start.mean())
    spectrum = (spectrum * values.var() / spectrum.mean()).astype(np.float32)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_PROBES, len(spectrum)))).astype(np.complex64)
    weights = np.zeros((1 + _PROBES, len(kept)), np.float32)
    for bands in (*_SMOOTHING, 0):
        probes = fft.irfft(phases * np.sqrt(size * spectrum))
        solved = _solve(weights, np.vstack([values, probes[:, kept]]), kept, spectrum, _STEPS if bands else _MOST_STEPS)
        if bands:
            excited, width = np.abs(solved) ** 2 * spectrum, max(size // bands, 33) | 1
            for _ in range(2):
                excited = uniform_filter1d(excited, width, mode="mirror")
            spectrum *= np.clip(excited[0] / (excited[1:].mean(axis=0) + 1e-20), 0.2, 5)
            spectrum = np.maximum(spectrum, 1e-3 * spectrum.mean())
    estimates = fft.irfft(solved * spectrum)[:, :length]
    return estimates[0] + tones, probes[:, :length] - estimates[1:]
