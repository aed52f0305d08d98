"""Cross-validation: each estimator's leave-one-out errors, corrected by the samples that it was not fitted to.

Estimates here are (estimators, 2, length) for one channel, in the order of `Row`. Each holds a mean and a variance,
which at kept points are leave-one-out predictions.
"""

from enum import IntEnum

import numpy as np
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.segments import SEGMENT, Segments


class Row(IntEnum):
    """The estimates that are always there."""

    MEAN = 0
    CUBIC = 1
    REFERENCE = 2  # the smooth estimate, or a profile's
    LOW_PASS = 3


# Tuned on half of the corpus, the older recordings and generated signals.
_CAUTION = 0.5  # standard errors that are added to an estimator's measured optimism
_TINY = 1e-25


def _optimism(tested: np.ndarray, yardstick: np.ndarray) -> np.ndarray:
    """The ratio of the means of each row of `tested` and of `yardstick`, with a margin for its standard error."""
    ratios = tested.mean(axis=1) / yardstick.mean()
    standard_error = np.std(tested - ratios[:, None] * yardstick, axis=1) / yardstick.mean() / len(yardstick) ** 0.5
    return np.maximum(ratios + _CAUTION * standard_error, 1)


def _corrected(errors: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Leave-one-out errors (estimators, samples), corrected in place for optimism.

    A model that was fitted to a sample predicts it too well, even when it is then left out. The `held`
    samples were not fitted, so they show by what factor each estimator's other errors are too small.
    """
    if held.sum() > 1:
        sizes = np.abs(errors)
        sizes /= np.abs(uniform_filter1d(np.mean(sizes[Row.REFERENCE :], axis=0), SEGMENT + 1)) ** 0.5 + _TINY
        tested = (sizes[:, held] + _TINY) / (sizes @ ~held / np.sum(~held) + _TINY)[:, None]
        # The held-out samples may be easy or hard, so each is measured against one like it: a control variate.
        shapes = tested[: Row.REFERENCE + 1] / tested[: Row.REFERENCE + 1].mean(axis=1, keepdims=True)
        unfitted = tested[np.var(shapes[:-1] - shapes[-1], axis=1).argmin()]
        reference = _optimism(tested[Row.REFERENCE, None], unfitted)
        optimism = np.append(reference, reference * _optimism(tested[Row.REFERENCE + 1 :], tested[Row.REFERENCE]))
        errors[Row.REFERENCE :] *= np.where(held, 1, optimism[:, None])
        # A fitted sample also leaks into its own prediction, which makes that look like news to the other estimates.
        # A fit that overshoots its samples would even seem to cancel their errors, so that part changes its sign.
        plain = errors[Row.MEAN] * ~held
        fitted, before = errors[Row.REFERENCE :], np.abs(errors[Row.REFERENCE :]) @ ~held
        shared = (fitted @ plain / (plain @ plain + _TINY)).clip(-1, 1)
        fitted += ((optimism - 1) * shared**2 - 2 * np.minimum(shared, 0))[:, None] * plain
        fitted *= np.where(held, 1, (before / (np.abs(fitted) @ ~held + _TINY))[:, None])
    return errors


def honest_errors(
    estimates: np.ndarray, samples: np.ndarray, held: np.ndarray, segments: Segments
) -> tuple[np.ndarray, np.ndarray]:
    """The errors (estimators, kept), and each segment's tier.

    The loudest samples dominate any sum, and a model that fails on a knock may still be the best beside it.
    So a tier is judged together with the quieter ones, but never with louder ones.
    """
    kept = segments.kept
    errors, held = samples[kept] - estimates[:, 0].take(kept, axis=1), held[kept]
    tiers = segments.tiers(errors[Row.REFERENCE])
    of_sample, honest = np.repeat(tiers, segments.count), _corrected(errors.copy(), held)
    for tier in reversed(range(tiers.max())):
        pool = np.flatnonzero(of_sample <= tier)
        honest[:, pool] = _corrected(errors.take(pool, axis=1), held[pool])
    return honest, tiers
