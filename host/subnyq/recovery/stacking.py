"""Stacking (Wolpert 1992): the convex weights on several estimates that minimise their leave-one-out error.

With C the Gram matrix of the estimators' errors over n effective samples, and s^2 the error of the best so far,
the weights minimise

    n w' C w / s^2 + penalty |w - prior|^2,    with w >= 0 and sum(w) = 1.

They are found for the whole window first. That result is then the prior for weights that vary with time.

Estimates here are (estimators, 2, length) for one channel, in the order of `Row`. Each holds a mean and a variance,
which at kept points are leave-one-out predictions.
"""

from enum import IntEnum

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from subnyq.recovery.blocks import is_periodic


class Row(IntEnum):
    """The estimates that are always there."""

    MEAN = 0
    CUBIC = 1
    REFERENCE = 2  # the smooth estimate, or a profile's
    LOW_PASS = 3


_FAVOURED = [Row.MEAN, Row.REFERENCE, Row.LOW_PASS]  # these share the prior equally
# Tuned on half of the corpus, the older recordings and generated signals.
_SEGMENT = 32  # samples that share one set of weights
_NEARBY = 3.0  # standard deviation of the Gaussian window over segments
_LEAST_PENALTY, _MOST_PENALTY = 4.0, 100.0  # in samples; the weights that vary with time get the most
_QUIETEST = 0.1  # of the mean RMS error: the floor under a segment's own
_CAUTION = 0.5  # standard errors that are added to an estimator's measured optimism
_ALLOWANCE = 0.5  # the share of an estimate's squared departure at the samples that it may repeat between them
# Its lead, the reference's error over its own, multiplies that by this power. A periodic schedule takes the second,
# because there the reference fits aliases as signal and underestimates its own variance. A higher first one lets
# an alias win under the nearly equal steps that an adaptive schedule takes on a steady machine.
_LEAD_POWER, _PERIODIC_LEAD_POWER = 3, 9
_TINY = 1e-25


class Segments:
    """Runs of consecutive samples, each with the missing points that follow them."""

    def __init__(self, kept: np.ndarray, length: int, samples: int) -> None:
        self.kept, self.samples = kept, samples
        self._edges = np.append(0, kept[samples::samples])
        self.points = np.diff(self._edges, append=length)
        self.count = np.minimum(len(kept) - np.arange(0, len(kept), samples), samples)
        self.missing = self.points - self.count
        self._of_point = np.repeat(np.arange(len(self.points)), self.points)
        self._is_missing = np.ones(length)
        self._is_missing[kept] = 0

    def by_sample(self, values: np.ndarray) -> np.ndarray:
        """From (..., kept) to (..., segments, samples), padded with zeros."""
        padded = np.zeros((*values.shape[:-1], len(self.points) * self.samples))
        padded[..., : values.shape[-1]] = values
        return padded.reshape(*values.shape[:-1], -1, self.samples)

    def sums(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of (..., length), over each segment's kept points and over its missing ones."""
        at_kept = np.add.reduceat(values.take(self.kept, axis=-1), np.arange(0, len(self.kept), self.samples), axis=-1)
        return at_kept, np.add.reduceat(values * self._is_missing, self._edges, axis=-1)

    def over_missing(self, values: np.ndarray) -> np.ndarray:
        """The second of `sums` alone, for one row."""
        return np.bincount(self._of_point, values * self._is_missing)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From (..., segments) to (..., length)."""
        return values.take(self._of_point, axis=-1)


def nearby(sums: np.ndarray) -> np.ndarray:
    """Adds up (segments, ...) over a Gaussian window of height 1."""
    return np.sqrt(2 * np.pi) * _NEARBY * gaussian_filter1d(sums, _NEARBY, axis=0)


def _optimism(tested: np.ndarray, yardstick: np.ndarray) -> np.ndarray:
    """The ratio of the means of each row of `tested` and of `yardstick`, with a margin for its standard error."""
    ratios = tested.mean(axis=1) / yardstick.mean()
    standard_error = np.std(tested - ratios[:, None] * yardstick, axis=1) / yardstick.mean() / len(yardstick) ** 0.5
    return np.maximum(ratios + _CAUTION * standard_error, 1)


def honest_errors(estimates: np.ndarray, samples: np.ndarray, kept: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Leave-one-out errors (estimators, kept), corrected for optimism.

    A model that was fitted to a sample predicts it too well, even when it is then left out. The held-out
    samples were not fitted, so they show by what factor each estimator's other errors are too small.
    """
    errors, held = samples[kept] - estimates[:, 0].take(kept, axis=1), held[kept]
    if held.sum() > 1:
        sizes = np.abs(errors)
        sizes /= np.abs(uniform_filter1d(np.mean(sizes[Row.REFERENCE :], axis=0), _SEGMENT + 1)) ** 0.5 + _TINY
        tested = (sizes[:, held] + _TINY) / (sizes @ ~held / np.sum(~held) + _TINY)[:, None]
        # The held-out samples may be easy or hard, so each is measured against one like it: a control variate.
        shapes = tested[: Row.REFERENCE + 1] / tested[: Row.REFERENCE + 1].mean(axis=1, keepdims=True)
        unfitted = tested[np.var(shapes[:-1] - shapes[-1], axis=1).argmin()]
        reference = _optimism(tested[Row.REFERENCE, None], unfitted)
        optimism = np.append(reference, reference * _optimism(tested[Row.REFERENCE + 1 :], tested[Row.REFERENCE]))
        errors[Row.REFERENCE :] *= np.where(held, 1, optimism[:, None])
        # A fitted sample also leaks into its own prediction, which makes that look like news to the other estimates.
        plain = errors[Row.MEAN] * ~held
        shared = (errors[Row.REFERENCE :] @ plain / (plain @ plain + _TINY)).clip(0, 1)
        fitted, before = errors[Row.REFERENCE :], np.abs(errors[Row.REFERENCE :]) @ ~held
        fitted += ((optimism - 1) * shared**2)[:, None] * plain
        fitted *= np.where(held, 1, (before / (np.abs(fitted) @ ~held + _TINY))[:, None])
    return errors


def _on_simplex(gram: np.ndarray, prior: np.ndarray, penalty: float) -> np.ndarray:
    """The weights (problems, estimators), by an active set that only shrinks."""
    count = gram.shape[-1]
    identity, active = np.eye(count), np.ones((len(gram), count), bool)
    gram = gram * (1 + 1e-9 * identity) + penalty * identity
    sides = np.column_stack([penalty * prior, np.ones(count)])
    weights, unsolved = np.empty(active.shape), np.arange(len(gram))
    while len(unsolved):
        free = active[unsolved, :, None]
        solved = np.linalg.solve(np.where(free & free.swapaxes(1, 2), gram[unsolved], identity), sides * free)
        drawn, level = solved[..., 0], solved[..., 1]
        weights[unsolved] = drawn + level * ((1 - drawn.sum(axis=1)) / level.sum(axis=1))[:, None]
        active &= weights >= 0
        unsolved = np.flatnonzero((weights < 0).any(axis=1))
    return weights


def _solve(sums: list[np.ndarray], prior: np.ndarray, penalty: float) -> np.ndarray:
    gram, unverified, count, squares, fourth_powers = sums
    effective = np.minimum(3 * squares**2 / (fourth_powers + _TINY**4), count)  # a Gaussian's kurtosis is 3
    root = np.sqrt(np.maximum(unverified, 0))
    gram = (gram + root[:, :, None] * root[:, None, :]) * (effective / (squares + _TINY))[:, None, None]
    return _on_simplex(gram, prior, penalty)


def weigh(
    estimates: np.ndarray, errors: np.ndarray, kept: np.ndarray, uniformity: float, *, aliases_known: bool
) -> tuple[np.ndarray, Segments]:
    """Weights (estimators, segments).

    Leaving a sample out doubles a step, so each error is first scaled to the missing points that it stands for,
    by the reference's own variances. And samples cannot vouch for what they do not see: where an estimate
    departs from the reference by more between the samples than it did at them, the excess counts as error.
    Under a uniform schedule, so does any departure from a reference that has its `aliases_known`.
    """
    segments = Segments(kept, estimates.shape[2], _SEGMENT)
    left_out, between = segments.sums(estimates[Row.REFERENCE, 1])
    missing = np.maximum(segments.missing, 0.5) / segments.count
    transfer = np.minimum((between + _TINY) / (left_out + _TINY), missing)
    departed, departs = segments.sums((estimates[Row.CUBIC :, 0] - estimates[Row.REFERENCE, 0]) ** 2)
    # The further an estimate leads the reference, the less the reference's variances say about it. But under
    # a uniform schedule an alias can earn the same lead.
    sizes = np.linalg.norm(segments.by_sample(errors), axis=2).sum(axis=1, keepdims=True) + _TINY
    lead, irregular = np.maximum(sizes[Row.REFERENCE] / sizes[Row.CUBIC :], 1), 1 - uniformity
    power = irregular * (_PERIODIC_LEAD_POWER if is_periodic(kept) else _LEAD_POWER)
    allowed = between + transfer * departed * lead**power * _ALLOWANCE
    unverified = np.zeros((len(transfer), len(estimates)))
    unverified[:, Row.CUBIC :] = (departs - allowed * (irregular if aliases_known else 1)).T

    # Segments count by their RMS error and not its square, so that no single click decides. The floor keeps
    # silence from deciding, where the cubic has no error at all.
    scaled = segments.by_sample(errors).transpose(1, 0, 2)
    least = transfer * np.einsum("sei,sei->se", scaled, scaled).min(axis=1)
    emphasis = (least + (_QUIETEST * np.sqrt(least).mean()) ** 2 + _TINY) ** -0.5
    scaled = scaled * np.sqrt(transfer * emphasis)[:, None, None]
    gram = scaled @ scaled.swapaxes(1, 2)

    def sums_for(weights: np.ndarray) -> list[np.ndarray]:
        squares = (weights @ scaled) ** 2
        return [
            gram,
            unverified * emphasis[:, None],
            1.0 * segments.count,
            squares.sum(axis=1),
            (squares**2).sum(axis=1),
        ]

    prior = np.zeros(len(estimates))
    prior[_FAVOURED] = 1 / len(_FAVOURED)
    best = np.eye(len(estimates))[np.einsum("see->e", gram).argmin()]
    # The harder that leaving a sample out is than filling a step, the less it says, and the more the prior counts.
    likeness = np.average(transfer / missing, weights=least * emphasis + _TINY)
    penalty = min(_LEAST_PENALTY / likeness**3, _MOST_PENALTY)
    overall = _solve([each.sum(axis=0, keepdims=True) for each in sums_for(best)], prior, penalty)[0]
    return _solve([nearby(each) for each in sums_for(overall)], overall, _MOST_PENALTY).T, segments
