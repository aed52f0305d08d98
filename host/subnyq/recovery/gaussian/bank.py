"""A bank of Gaussian priors, weighed block by block on their evidence.

Samples here are (channels, length), NaN where not kept, with each channel at unit variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from subnyq.recovery import blocks as cutting
from subnyq.recovery import core
from subnyq.recovery.core import LANES, Blocks, Priors
from subnyq.recovery.gaussian import joint, priors, spectra
from subnyq.recovery.gaussian.profiles import SIZE, TAILS, Profile
from subnyq.recovery.gaussian.spectra import TINY, softmax

# No prior is exactly right, so raw evidence is too sure of itself: temper it, and always give
# the stationary priors a share of the estimate.
_TEMPER, _STATIONARY_SHARE = 0.6, 0.5
_NEGLIGIBLE = 0.01  # a family with less weight than this in a block is not solved there
# A wrong profile can win a few odd blocks by luck, and those are the ones that carry the error.
_PROFILE_MAJORITY = 0.5  # of the window, which a profile must win to be used at all
_SPARSEST_FOR_A_PROFILE = 0.08
_BLOCKS_TO_WEIGH = 96
# Transients are left out of a block that moves less than this share of the usual, and wherever they are this rare.
_QUIET, _RARE = 0.4, 0.15
_LARGEST_DENSE = 256  # points in a block, past which full matrices cost too much to set up


@dataclass(frozen=True)
class Bank:
    """Each prior is a Student-t: a Gaussian whose scale, in each block, scatters about `scales`."""

    size: int
    centred: bool
    families: list[Priors]
    tails: np.ndarray  # degrees of freedom, (priors,)
    shares: np.ndarray  # prior probabilities, (priors,)
    scales: np.ndarray  # (priors,)


def _cut(samples: np.ndarray, size: int, centred: bool) -> Blocks:
    """Blocks over padded samples, so that the ends too lie in the middle of one."""
    hop = size // 2
    padded = np.pad(samples, ((0, 0), (size // 2, size // 2 + hop)), constant_values=np.nan)
    blocks = Blocks(padded, size, np.arange(0, padded.shape[1] - size + 1, hop), centred)
    return blocks.subset(cutting.freedom(blocks)[:, 0] > 1)


def _measure(blocks: Blocks, families: list[Priors]) -> np.ndarray:
    """Misfits and log determinants: (2, blocks, priors)."""
    return np.concatenate([core.evidence(blocks, family) for family in families], axis=2)


def _normaliser(points: np.ndarray, tails: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The part of a Student-t's log density that holds no sample: (blocks, priors)."""
    kinds, kind = np.unique(tails, return_inverse=True)
    return (gammaln((points + kinds) / 2) - gammaln(kinds / 2))[:, kind] - 0.5 * points * np.log(spreads)


def _fit_mixture(
    measured: np.ndarray, points: np.ndarray, counts: np.ndarray, tails: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each prior's share and typical scale, by expectation-maximisation."""
    misfit, log_determinant = measured
    log_scale = np.log(misfit / points + TINY)
    typical = counts @ log_scale / counts.sum()
    shares, scales = np.full(len(tails), 1 / len(tails)), np.exp(typical)
    for _ in range(5):
        fit = -0.5 * (log_determinant + (points + tails) * np.log1p(misfit / (tails * scales)))
        chance = softmax(fit + _normaliser(points, tails, tails * scales) + np.log(shares))
        seen = counts @ chance
        shares = (seen + 0.1) / (seen + 0.1).sum()
        scales = np.exp((counts @ (chance * log_scale) + typical) / (seen + 1))
    return shares, scales


def _profile_families(profile: Profile, correlation: np.ndarray) -> list[Priors]:
    """The profile's shapes, on every channel at once."""
    channels = len(correlation)
    covariances = np.kron(correlation, profile.covariances)
    covariances /= np.einsum("pii->p", covariances)[:, None, None] / covariances.shape[1]
    means = np.kron(correlation[0], profile.means)
    groups = (slice(first, first + LANES) for first in range(0, len(means), LANES))
    return [priors.dense(covariances[group], means[group], channels) for group in groups]


def learn(
    samples: np.ndarray,
    size: int,
    *,
    hint: np.ndarray | None = None,
    centred: bool = True,
    profile: Profile | None = None,
) -> Bank | None:
    """`hint` is a spectrum to try beside the smooth ones. None if no block has enough samples to learn from."""
    blocks = _cut(samples, size, centred)
    if not len(blocks.starts):
        return None
    importance = spectra.activity(blocks)
    learned = spectra.learn(blocks, importance, joint.correlations(samples), hint)
    families = [priors.stationary(learned, size, centred)]
    if blocks.points <= _LARGEST_DENSE and (centred or len(blocks.starts) > LANES):
        families += priors.transients(learned[0], size, centred)
    drawn, counts = spectra.draw(importance, _BLOCKS_TO_WEIGH)
    sample, counts = blocks.subset(drawn), counts * min(256, len(importance) / 2) / _BLOCKS_TO_WEIGH
    tails, points, measured = np.ones(LANES * len(families)), cutting.freedom(sample), _measure(sample, families)
    if profile is not None:
        shapes = _profile_families(profile, priors.covariance(learned[0]))
        families, tails = families + shapes, np.append(tails, np.full(len(profile.means), TAILS))
        measured = np.concatenate([measured, _measure(sample, shapes)], axis=2)
    return Bank(size, centred, families, tails, *_fit_mixture(measured, points, counts, tails))


def with_profile(samples: np.ndarray, profile: Profile) -> Bank | None:
    """None unless the profile's shapes explain most of the window."""
    if np.count_nonzero(~np.isnan(samples)) < _SPARSEST_FOR_A_PROFILE * samples.shape[1]:
        return None
    bank = learn(samples, SIZE, profile=profile)
    return bank if bank and bank.shares[bank.tails > 1].sum() >= _PROFILE_MAJORITY else None


def estimate(bank: Bank, samples: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Posterior mean and variance of the missing points. `wanted` (length,) marks where they are needed.

    Both are NaN where no block with enough samples reaches.
    """
    size, length = bank.size, samples.shape[1]
    blocks, taper = _cut(samples, size, bank.centred), cutting.taper(size, 3 * size // 4)
    reach = np.append(0, np.cumsum(wanted))
    first, last = (np.clip(blocks.starts + edge, 0, length) for edge in (-3 * size // 8, 3 * size // 8))
    movement, needed = spectra.movement(blocks), reach[last] > reach[first]
    blocks, typical, movement = blocks.subset(needed), np.sqrt(np.mean(movement**2)), movement[needed]
    points = cutting.freedom(blocks)
    spreads = bank.tails * bank.scales
    offsets = _TEMPER * _normaliser(points, bank.tails, spreads) + np.log(bank.shares)
    for first in range(LANES, len(spreads), LANES):
        if bank.tails[first] == 1:
            quiet = movement < _QUIET * typical
            offsets[quiet | (bank.shares[first : first + LANES].sum() < _RARE), first : first + LANES] = -np.inf
    hedge = np.zeros(len(spreads))
    # A profile that explains the signal has earned the right to speak alone.
    hedge[:LANES] = (
        _STATIONARY_SHARE * bank.shares[bank.tails == 1].sum() * bank.shares[:LANES] / bank.shares[:LANES].sum()
    )
    mixture = core.Mixture(bank.families, bank.tails, spreads, offsets, hedge, _TEMPER, _NEGLIGIBLE)
    trust = np.minimum(points / 8, 1) ** 2
    moments = core.posterior(blocks, mixture, trust[:, 0], taper)
    total = cutting.overlap_add(trust * taper, blocks.starts, moments.shape[2])
    mean, square = (moments / np.where(total > 0, total, np.nan))[:, :, size // 2 :][:, :, :length]
    return mean, np.maximum(square - mean**2, TINY)
