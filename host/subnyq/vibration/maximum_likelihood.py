"""The most likely spectrum of sparse samples of a stationary wide-band signal, and the Wiener estimate under it.

Each iteration solves for the Wiener estimate by conjugate gradients, of the samples and of random probes drawn from
the current spectrum. Where the samples excite a band more than the probes do, the band rises. The same truncated
solver serves both, so the comparison is fair even though the solver has not converged.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.estimators.lines import estimate_lines
from subnyq.recovery.memory import Memory
from subnyq.recovery.window import hold_out

_PROBES = 2
_BANDS = (128, 128, 256, 256, 512, 512, 512)  # across the spectrum, in each iteration
_STEPS = 5  # of conjugate gradients in each iteration
_FINAL_STEPS = 60  # at most, for the estimate under the final spectrum
_TOLERANCE = 1e-4  # of the squared residual over the squared targets, at which the solver stops


def _row_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Returns the dot product of each pair of rows, kept over zero so that it can divide: (rows, 1)."""
    return np.einsum("ij,ij->i", first, second)[:, None] + 1e-20


def _solve(weights: np.ndarray, targets: np.ndarray, kept: np.ndarray, spectrum: np.ndarray, steps: int) -> np.ndarray:
    """Brings `weights` towards K^-1 `targets` in place, by at most so many steps of conjugate gradients.

    `weights` and `targets` are (rows, samples). K is the covariance between the grid points `kept` (samples,) of a
    signal with that `spectrum` (bins,). Returns the Fourier transform of the weights on the grid: (rows, bins).
    """
    size = 2 * (len(spectrum) - 1)

    def transform(rows: np.ndarray) -> np.ndarray:
        on_grid = np.zeros((len(rows), size), np.float32)
        on_grid[:, kept] = rows
        return fft.rfft(on_grid)

    def times_covariance(rows: np.ndarray) -> np.ndarray:
        return fft.irfft(transform(rows) * spectrum)[:, kept]

    residual = targets - times_covariance(weights)
    direction = residual.copy()
    residual_energy = _row_products(residual, residual)
    small_enough = _TOLERANCE * _row_products(targets, targets)
    for _ in range(steps):
        if (residual_energy < small_enough).all():
            break
        image = times_covariance(direction)
        step = residual_energy / _row_products(direction, image)
        weights += step * direction
        residual -= step * image
        previous_energy = residual_energy
        residual_energy = _row_products(residual, residual)
        direction = residual + residual_energy / previous_energy * direction
    return transform(weights)


def _initial_spectrum(shape: np.ndarray, bins: int, variance: float) -> np.ndarray:
    """Resamples a rough spectrum from zero to the Nyquist frequency to (bins,), with a floor and that variance."""
    floored = shape + 0.02 * shape.mean()
    spectrum = np.interp(np.linspace(0, 1, bins), np.linspace(0, 1, len(shape)), floored)
    return (spectrum * variance / spectrum.mean()).astype(np.float32)


def _updated_spectrum(spectrum: np.ndarray, weight_transforms: np.ndarray, bands: int) -> np.ndarray:
    """Scales `spectrum` (bins,) by how much more the samples excite each of so many bands than the probes do.

    `weight_transforms` is (1 + probes, bins), from `_solve`, with the samples' row first.
    """
    size = 2 * (len(spectrum) - 1)
    width = max(size // bands, 33) | 1  # odd, so that the filter is centred
    excitation = np.abs(weight_transforms) ** 2 * spectrum
    for _ in range(2):
        excitation = uniform_filter1d(excitation, width, mode="mirror")
    gain = excitation[0] / (excitation[1:].mean(axis=0) + 1e-20)
    spectrum = spectrum * np.clip(gain, 0.2, 5)
    return np.maximum(spectrum, 1e-3 * spectrum.mean())


def posterior(samples: np.ndarray, memory: Memory) -> tuple[np.ndarray, np.ndarray]:
    """Returns the Wiener estimate (points,) of one channel, and random draws (draws, points) of that estimate's error.

    `samples` is (points,), at zero mean and unit variance, and NaN where there is no sample.
    """
    length = len(samples)
    kept = np.flatnonzero(~np.isnan(samples))
    size = 2 * fft.next_fast_len(length // 2 + 256, real=True)

    # Tones are fitted apart, since the smoothed spectrum cannot hold them.
    lines = estimate_lines(samples, hold_out(samples), memory)
    if lines:
        tones = lines.waveform[1]
        shape = lines.between
    else:
        tones = np.zeros(length)
        shape = np.ones(2)
    values = (samples - tones)[kept].astype(np.float32)
    spectrum = _initial_spectrum(shape, size // 2 + 1, values.var())

    turns = np.random.default_rng(0).random((_PROBES, len(spectrum)))
    phases = np.exp(2j * np.pi * turns).astype(np.complex64)
    weights = np.zeros((1 + _PROBES, len(kept)), np.float32)  # each solution starts from the last

    def solve(spectrum: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the probes (probes, size) of this spectrum, and the transforms of the weights."""
        probes = fft.irfft(phases * np.sqrt(size * spectrum))
        targets = np.vstack([values, probes[:, kept]])
        return probes, _solve(weights, targets, kept, spectrum, steps)

    for bands in _BANDS:
        _, weight_transforms = solve(spectrum, _STEPS)
        spectrum = _updated_spectrum(spectrum, weight_transforms, bands)
    probes, weight_transforms = solve(spectrum, _FINAL_STEPS)
    estimates = fft.irfft(weight_transforms * spectrum)[:, :length]
    return estimates[0] + tones, probes[:, :length] - estimates[1:]
