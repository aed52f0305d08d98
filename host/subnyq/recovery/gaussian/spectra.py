"""Maximum-likelihood power spectra of blocks with missing samples, by multiplicative updates.

A block's spectrum P(f) gives the covariance K of its kept samples y, up to a scale s = y' K^-1 y / n. With
e(f) a complex exponential at the kept points, the log likelihood's gradient in P(f) is N(f) - D(f), where

    N(f) = |e(f)' K^-1 y|^2 / s    and    D(f) = e(f)' K^-1 e(f).

Each round multiplies P by a power of smooth(P N) / smooth(P D). This is MacKay's fixed-point update of
sparse Bayesian learning, and is close to the iterative adaptive approach (IAA). The smoothing runs from
coarse to fine, and each resolution takes only as much of what is left as is statistically significant.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from subnyq.recovery import aliasing, native
from subnyq.recovery import blocks as cutting
from subnyq.recovery.gaussian import priors
from subnyq.recovery.native import Blocks, Skip
from subnyq.recovery.native_auto import LARGEST_CHANGE, LEVEL_VARIANCE, describe_schedule

# Tuned on the corpus's gearbox, hammer, ramped_tone, bat and chin_emg, on bearings, and on generated signals.
_COARSE, _FINE = 6.0, 0.4  # standard deviations of the smoothing, in resolution cells: cycles in a block's span
MANY_ROUNDS = 12  # the most, to find a spectrum from a poor start
# A fit has converged once a round raises the log likelihood of a sample by less than this, divided by
# the number of independent blocks that share a spectrum.
_TOLERANCE = 0.06
_SIGNIFICANCE = 1.5  # standard errors, at which half of a change is accepted
OVER_RELAXATION = 1.8  # the power on an accepted ratio
_NEIGHBOURS = 1.5  # standard deviation of the smoothing over time, in blocks
_CORNER, _FLOOR = 0.25, 0.05  # of the first spectrum: a share of the sampling rate, and of the variance
_TRIAL_BLOCKS = 32
NUGGET = 1e-8  # white noise in every spectrum, which bounds the condition number of K

# Each step of the smoothing: its width, its significance, and the power on the ratio that it accepts.
Resolutions = tuple[tuple[float, float, float], ...]
_SHARED = ((_COARSE, 0, OVER_RELAXATION), (_FINE, _SIGNIFICANCE, OVER_RELAXATION))
_LOCAL = ((_COARSE, _SIGNIFICANCE, 1), (_FINE, _SIGNIFICANCE, OVER_RELAXATION))


def frequencies(size: int) -> np.ndarray:
    """Twice as many as a block resolves, and placed so that a cosine transform (DCT-II) gives the autocovariance."""
    return (np.arange(size) + 0.5) / (2 * size)


def first_spectrum(blocks: Blocks, indices: np.ndarray) -> np.ndarray:
    """Low-pass over a floor: (1, size)."""
    schedule = describe_schedule(indices, blocks.samples[0, indices])
    frequency = frequencies(blocks.size)
    rate = 1 / schedule.mean_step
    stop_band = aliasing.stop_band(frequency, rate, schedule.fallen * schedule.uniformity)
    return ((priors.matern(frequency, _CORNER * rate, 2) + _FLOOR) * stop_band)[None]


def autocovariances(spectra: np.ndarray) -> np.ndarray:
    by_lag = fft.dct(spectra, norm="forward")
    by_lag[:, 0] += NUGGET
    return by_lag


def _level(blocks: Blocks) -> float:
    return blocks.centred * LEVEL_VARIANCE


def krige(blocks: Blocks, spectra: np.ndarray) -> np.ndarray:
    """The Gaussian posterior under one spectrum, or one for each block."""
    return native.krige(blocks, autocovariances(spectra), _level(blocks))


def krige_if(blocks: Blocks, spectra: np.ndarray, is_worth_it: Callable[[np.ndarray], bool]) -> np.ndarray | None:
    """Does `krige` only if `is_worth_it` accepts the leave-one-out means in some blocks, drawn by importance."""
    drawn, _ = cutting.draw(cutting.importance(blocks), _TRIAL_BLOCKS)
    trial = blocks.subset(drawn)
    trial.skip = Skip.MISSING
    mean, _ = krige(trial, spectra if len(spectra) == 1 else spectra[drawn])
    return krige(blocks, spectra) if is_worth_it(mean) else None


def _independent_neighbours(independent: float) -> float:
    """The independent blocks in the Gaussian window over a block's neighbours."""
    return min((1 + np.pi * _NEIGHBOURS**2) ** 0.5, independent)


def update_rule(cell: float, independent: float, shared: Resolutions, local: Resolutions = ()) -> native.Update:
    """For spectra with `cell` bins in a resolution cell, where `shared` pools so many `independent` blocks."""

    def scaled(resolutions: Resolutions, count: float) -> list[tuple[float, float, float]]:
        """A ratio's standard error is one over the root of the independent cells that it averages."""
        return [
            (
                min(cells * cell, native.MAX_POINTS),
                significance / (count * (1 + 4 * np.pi * cells**2) ** 0.5) ** 0.5,
                exponent,
            )
            for cells, significance, exponent in resolutions
        ]

    reach = int(3 * _NEIGHBOURS)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / _NEIGHBOURS) ** 2)
    return native.Update(
        scaled(shared, independent), scaled(local, _independent_neighbours(independent)), taps, LARGEST_CHANGE
    )


def maximise_likelihood(
    spectra: np.ndarray,
    gradient: Callable[[], np.ndarray],
    update: native.Update,
    rounds: int,
    *,
    after_update: Callable[[], None] | None = None,
    has_converged: Callable[[np.ndarray], bool] | None = None,
) -> None:
    """Improves contiguous `spectra` (count, bins) in place, by up to so many `rounds` of the multiplicative update.

    `gradient` returns N and D at the current spectra, (2, count, bins). `after_update` refreshes whatever else depends
    on them. `has_converged` is given each spectrum's rise in log likelihood for one sample, and may end the fit early.
    """
    for _ in range(rounds):
        gains = native.update_spectra(spectra, gradient(), update)
        if after_update is not None:
            after_update()
        if has_converged is not None and has_converged(gains):
            break


def fit(blocks: Blocks, weights: np.ndarray, spectra: np.ndarray, rounds: int, *, local: bool = False) -> np.ndarray:
    """Fits blocks of one channel, from `spectra` (1, size). Returns (1, size), or (blocks, size) if `local`.

    Each round pools all the blocks, by their `weights`. If `local`, each block then gets its own
    spectrum, from a Gaussian window over its neighbours. The fit ends after so many `rounds`, or once the loud
    blocks' likelihood barely rises, since further rounds would follow the noise.
    """
    cell = 2 * blocks.size / float(np.mean(blocks.stops - blocks.starts))
    independent = float(weights.sum() ** 2 / (weights @ weights)) / 2  # overlapping blocks count as half
    update = update_rule(cell, independent, _SHARED, _LOCAL if local else ())
    spectra = np.repeat(spectra / spectra.mean(), len(weights) if local else 1, axis=0)
    importance = cutting.importance(blocks) if local else None
    tolerance = _TOLERANCE / (_independent_neighbours(independent) if local else independent)

    def gradient() -> np.ndarray:
        sums = native.lag_sums(blocks, autocovariances(spectra), _level(blocks), weights)
        sums[:, :, 0] *= 2  # the DCT-III counts lag zero once and the others twice
        return fft.dct(sums, type=3, overwrite_x=True)

    def has_converged(gains: np.ndarray) -> bool:
        return np.average(gains, weights=importance) < tolerance

    maximise_likelihood(spectra, gradient, update, rounds, has_converged=has_converged)
    return spectra
