"""Learns eight spectra from the kept samples alone: pick smooth ones, then refine their band powers."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from subnyq.recovery import core
from subnyq.recovery.blocks import freedom, kinds_of_step
from subnyq.recovery.core import LANES, Blocks
from subnyq.recovery.gaussian import priors

TINY = 1e-14  # a block's variance, relative to the window's, that counts as silence
_BLOCKS_TO_CHOOSE, _BLOCKS_TO_REFINE = 48, 80
UNKNOWN, FLAT = np.ones(2), np.ones(2)  # hints: no long view could be taken, or one was and saw nothing
_SHARED_BLOCKS = 100.0  # each spectrum's update also counts this many blocks' worth of all the others'
_SMOOTHING_BANDS = (6.0, 4.0, 3.0, 2.0, 1.2)  # of each round's update: broad shapes first, and then lines
_ROUNDS, _MOST_ROUNDS, _WORTH_A_ROUND = 3, 14, 0.03  # nats a sample; sharp lines take many rounds to stand out


def softmax(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def movement(blocks: Blocks) -> np.ndarray:
    steps = np.zeros(blocks.samples.shape[1] + 1)
    for channel in blocks.samples:
        kept = np.flatnonzero(~np.isnan(channel))
        steps[kept[1:] + 1] += np.diff(channel[kept]) ** 2
    total = np.cumsum(steps)
    return np.sqrt(total[blocks.starts + blocks.size] - total[blocks.starts] + TINY)


def activity(blocks: Blocks) -> np.ndarray:
    """Errors grow with a block's movement, so learning attends to blocks in proportion."""
    moved = movement(blocks)
    return moved + 0.2 * moved.mean()  # quiet blocks need a prior too, for their error bars


def draw(importance: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A systematic sample in proportion to importance: which blocks, and how often each was drawn."""
    total = np.cumsum(importance)
    return np.unique(np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1]), return_counts=True)


def _fit(blocks: Blocks, family: core.Priors, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's log evidence at its own best scale, and that scale."""
    misfit, log_determinant = core.evidence(blocks, family)
    scale = misfit / points + TINY
    return -0.5 * (log_determinant + points * np.log(scale)), scale


@lru_cache(maxsize=4)
def _candidates(
    size: int, ratio: float, correlations: tuple[float, ...], channels: int, centred: bool, regular: bool
) -> tuple[np.ndarray, list[core.Priors]]:
    """Every smooth spectrum with every correlation matrix. Each window of a lone channel has the same ones."""
    powers = priors.smooth_powers(size, ratio, regular)[:, :, None, None]
    spectra = np.concatenate([powers * matrix for matrix in np.reshape(correlations, (-1, channels, channels))])
    return spectra, [priors.stationary(group, size, centred) for group in np.split(spectra, len(spectra) // LANES)]


def _choose(blocks: Blocks, counts: np.ndarray, candidates: np.ndarray, families: list[core.Priors]) -> np.ndarray:
    """Greedily, the eight candidates whose mixture has the most evidence."""
    points = freedom(blocks)
    evidence = np.hstack([_fit(blocks, family, points)[0] for family in families])
    likelihood = np.exp(np.maximum(evidence - evidence.max(axis=1, keepdims=True), -600))
    mixture = np.zeros((len(likelihood), 1))
    chosen: list[int] = []
    for _ in range(LANES):
        gain = counts @ np.log(mixture + likelihood)
        gain[chosen] = -np.inf
        chosen.append(int(gain.argmax()))
        mixture += likelihood[:, chosen[-1:]]
    return candidates[chosen]


def _power(matrices: np.ndarray, exponent: float, low: float = 0, high: float = np.inf) -> np.ndarray:
    """A power of Hermitian matrices, whose eigenvalues are first clipped."""
    if matrices.shape[-1] == 1:
        return np.clip(matrices.real, low, high) ** exponent
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.clip(values, low, high)[..., None, :] ** exponent) @ vectors.conj().swapaxes(-1, -2)


def _refine(blocks: Blocks, spectra: np.ndarray, weight: np.ndarray, scale: np.ndarray, smoothing: float) -> np.ndarray:
    """One fixed-point step: scale each band by the energy it explains over the share it is measured."""
    channels, product = spectra.shape[-1], np.multiply if spectra.shape[-1] == 1 else np.matmul
    root = _power(spectra, 0.5)
    sides = []
    for sums in core.gradient(blocks, priors.stationary(spectra, blocks.size, blocks.centred), weight, scale):
        side = product(product(root, priors.band_sums(sums, channels, blocks.size)), root)
        side = gaussian_filter1d(side.real if channels == 1 else side, smoothing, axis=1, mode="mirror")
        sides.append(side + _SHARED_BLOCKS * side.sum(axis=0) / weight.sum())
    whiten = _power(sides[1], -0.5, low=1e-14 * np.abs(sides[1]).max())
    step = _power(product(product(whiten, sides[0]), whiten), 1, low=0.1, high=10)
    return priors.normalised(product(product(root, step), root))


def learn(
    blocks: Blocks, importance: np.ndarray, correlations: list[np.ndarray], hint: np.ndarray | None
) -> np.ndarray:
    """Eight spectra.

    The first is the mean by energy: the best single linear predictor for the window.
    """
    density = float(np.mean(~np.isnan(blocks.samples).all(axis=0)))
    ratio = 2 ** (round(8 * np.log2(max(density, 2 / blocks.size))) / 8)  # rounded, for the cache
    drawn, counts = draw(importance, _BLOCKS_TO_CHOOSE)
    matrices = tuple(np.ravel(correlations).tolist())
    regular = kinds_of_step(np.flatnonzero(~np.isnan(blocks.samples[0]))) <= 2
    candidates, families = _candidates(blocks.size, ratio, matrices, len(blocks.samples), blocks.centred, regular)
    if hint is not None:
        if not blocks.centred and hint is not UNKNOWN:
            candidates, families = candidates[:0], []
        hinted = priors.normalised(priors.variations(hint, blocks.size, ratio)[:, :, None, None] * correlations[0])
        candidates = np.concatenate([candidates, hinted])
        families = [*families, priors.stationary(hinted, blocks.size, blocks.centred)]
    spectra = _choose(blocks.subset(drawn), counts, candidates, families)

    drawn, counts = draw(importance, _BLOCKS_TO_REFINE)
    sample, shares = blocks.subset(drawn), np.full(LANES, 1 / LANES)
    points = freedom(sample)
    previous, rounds = -np.inf, _ROUNDS if blocks.centred else _MOST_ROUNDS if hint is UNKNOWN else 1
    for turn in range(_MOST_ROUNDS + 1):
        evidence, scale = _fit(sample, priors.stationary(spectra, blocks.size, blocks.centred), points)
        chance = softmax(evidence * (0.5 if turn < 2 else 1) + np.log(shares))
        reached = evidence.max(axis=1).sum() / points.sum()
        if turn == _MOST_ROUNDS or (turn >= rounds and reached - previous < _WORTH_A_ROUND):
            break
        weight, previous = chance * np.sqrt(counts)[:, None], reached
        shares = (weight.sum(axis=0) + 0.5) / (weight.sum() + 0.5 * LANES)
        spectra = _refine(sample, spectra, weight, scale, _SMOOTHING_BANDS[: turn + 1][-1])
    energy = (counts / importance[drawn]) @ (chance * scale)
    pooled = priors.normalised(np.tensordot(energy, spectra, 1)[None])
    return np.concatenate([pooled, np.delete(spectra, shares.argmin(), axis=0)])
