"""A mixture of eight smooth stationary priors over short blocks, fitted to the kept samples.

They start as Matern spectra (Rasmussen and Williams 2006, chapter 4). MacKay's fixed-point update then scales
each band's power by the energy that it explains over the energy that it is expected to.
For staggered channels each power is a cross-spectral matrix. csrc/auto/estimators.c has the case of one channel.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from subnyq.recovery import aliasing, native
from subnyq.recovery import blocks as cutting
from subnyq.recovery.gaussian import joint, mixture, priors
from subnyq.recovery.native import LANES, Blocks, Mixture
from subnyq.recovery.native_auto import LARGEST_CHANGE, describe_schedule

# Tuned on swallows, EMG, EEG, heart sounds, TCD envelopes and the corpus's water_entry, throat_cough and chin_emg.
_SAMPLES = 20  # in a block, for each channel
_CORNERS = np.geomspace(0.02, 0.5, LANES)  # of the first spectra, whose orders are 1 to 8: shares of the sampling rate
_WHITE = 0.005  # the middle one's share of white noise, since a few rounds cannot raise a steep spectrum's floor


def _first_spectra(blocks: Blocks, rate: float) -> np.ndarray:
    """(priors, bands, channels, channels)"""
    frequency = priors.frequencies(blocks.size)
    powers = np.array([priors.matern(frequency, corner * rate, order) for order, corner in enumerate(_CORNERS, 1)])
    powers[LANES // 2] += _WHITE
    # Staggered channels resolve what they share up to the Nyquist frequency of all their samples together.
    merged = np.fmax.reduce(blocks.samples)
    indices = np.flatnonzero(~np.isnan(merged))
    schedule = describe_schedule(indices, merged[indices])
    rate_together = rate * len(indices) / len(blocks.kept[0])
    powers *= aliasing.stop_band(frequency, rate_together, schedule.fallen * schedule.coherence)
    return priors.normalised(powers[:, :, None, None] * joint.correlation(blocks.samples))


def _matrix_power(matrices: np.ndarray, exponent: float, low: float = 0, high: float = np.inf) -> np.ndarray:
    """Of Hermitian matrices, whose eigenvalues are first clipped."""
    if matrices.shape[-1] == 1:
        return np.clip(matrices.real, low, high) ** exponent
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.clip(values, low, high)[..., None, :] ** exponent) @ vectors.conj().swapaxes(-1, -2)


def _improved(blocks: Blocks, weights: np.ndarray, spectra: np.ndarray, bands: float) -> np.ndarray:
    """One round of the update, smoothed over `bands`."""
    channels, product = spectra.shape[-1], np.multiply if spectra.shape[-1] == 1 else np.matmul
    family = priors.stationary(spectra, blocks.size)
    log_likelihood, scale = mixture.profile_log_likelihood(blocks, family)
    weight = softmax(log_likelihood, axis=1) * weights[:, None]
    root, sides = _matrix_power(spectra, 0.5), []
    for sums in native.gradient(blocks, family, weight, scale):
        side = product(product(root, priors.band_sums(sums, channels, blocks.size)), root)
        sides.append(gaussian_filter1d(side.real if channels == 1 else side, bands, axis=1, mode="mirror"))
    whiten = _matrix_power(sides[1], -0.5, low=mixture.SILENCE * np.abs(sides[1]).max())
    step = _matrix_power(product(product(whiten, sides[0]), whiten), 1, 1 / LARGEST_CHANGE, LARGEST_CHANGE)
    return priors.normalised(product(product(root, step), root))


def fit(samples: np.ndarray, held: np.ndarray) -> tuple[Blocks, Mixture] | None:
    """Cuts (channels, length) into blocks, and fits them without the `held` samples. None if there are too few."""
    blocks = cutting.of_samples(samples, _SAMPLES)
    if not len(blocks.starts):
        return None
    span = float(np.mean(blocks.stops - blocks.starts))
    training, weights = cutting.training_sample(blocks, held, _SAMPLES)
    spectra = _first_spectra(blocks, min(_SAMPLES, len(blocks.kept[0])) / span)
    for _ in range(mixture.FEW_ROUNDS):
        spectra = _improved(training, weights, spectra, 4 * blocks.size / span)  # one resolution cell
    return blocks, mixture.fit(blocks, [priors.stationary(spectra, blocks.size)])
