"""Stacking (Wolpert 1992): the convex weights on several estimates that minimise their leave-one-out error.

With C the Gram matrix of the estimators' errors over n effective samples, and s^2 the error of the best so far,
the weights minimise

    n w' C w / s^2 + penalty |w - prior|^2,    with w >= 0 and sum(w) = 1.

They are found first for each tier of loudness, from its own segments and all the quieter ones in the window.
That result is then the prior for weights that vary with time.
"""

import numpy as np

from subnyq.recovery.blocks import is_periodic
from subnyq.recovery.segments import Segments, nearby
from subnyq.recovery.validation import Row

_FAVOURED = [Row.MEAN, Row.REFERENCE, Row.LOW_PASS]  # these share the prior equally
# Tuned on half of the corpus, the older recordings and generated signals.
_LEAST_PENALTY, _MOST_PENALTY = 4.0, 100.0  # in samples; the weights that vary with time get the most
_QUIETEST = 0.1  # of the mean RMS error: the floor under a segment's own
_LEAST_GAIN = 0.04  # the share of the squared error that the screened estimators must remove, for half their weight
_ALLOWANCE = 0.5  # the share of an estimate's squared departure at the samples that it may repeat between them
# Its lead, the reference's error over its own, multiplies that by this power. A periodic schedule takes the second,
# because there the reference fits aliases as signal and underestimates its own variance. A higher first one lets
# an alias win under the nearly equal steps that an adaptive schedule takes on a steady machine.
_LEAD_POWER, _PERIODIC_LEAD_POWER = 3, 9
_TINY = 1e-25


def _on_simplex(gram: np.ndarray, prior: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """The weights (problems, estimators), by an active set that only shrinks. `penalty` is (problems or 1, 1)."""
    count = gram.shape[-1]
    identity, active = np.eye(count), np.ones((len(gram), count), bool)
    gram = gram * (1 + 1e-9 * identity) + penalty[:, None] * identity
    sides = np.stack([penalty * prior, np.ones(active.shape)], axis=2)
    weights, unsolved = np.empty(active.shape), np.arange(len(gram))
    while len(unsolved):
        free = active[unsolved, :, None]
        solved = np.linalg.solve(np.where(free & free.swapaxes(1, 2), gram[unsolved], identity), sides[unsolved] * free)
        drawn, level = solved[..., 0], solved[..., 1]
        weights[unsolved] = drawn + level * ((1 - drawn.sum(axis=1)) / level.sum(axis=1))[:, None]
        active &= weights >= 0
        unsolved = np.flatnonzero((weights < 0).any(axis=1))
    return weights


def _sparing(gram: np.ndarray, prior: np.ndarray, penalty: np.ndarray, screened: int) -> np.ndarray:
    """As `_on_simplex`, but the last `screened` estimators get weight only where they lower the error enough.

    They fit a fine spectrum to few samples. Where it is only noise they can still gain a little, and draw false tones.
    """
    with_them = _on_simplex(gram, prior, penalty)
    if not screened:
        return with_them
    others = slice(-screened)
    without = np.pad(_on_simplex(gram[:, others, others], prior[..., others], penalty), ((0, 0), (0, screened)))
    before, after = (np.einsum("pe,pef,pf->p", weights, gram, weights) for weights in (without, with_them))
    odds = (np.maximum(1 - after / (before + _TINY), 0) / _LEAST_GAIN) ** 4
    return without + (odds / (1 + odds))[:, None] * (with_them - without)


def _scaled_gram(gram: np.ndarray, unverified: np.ndarray, count: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """n C / s^2 for each problem. `moments` are the sums of the best errors' second and fourth powers."""
    squares, fourth_powers = moments.T
    effective = np.minimum(3 * squares**2 / (fourth_powers + _TINY**4), count)  # a Gaussian's kurtosis is 3
    root = np.sqrt(np.maximum(unverified, 0))
    return (gram + root[:, :, None] * root[:, None, :]) * (effective / (squares + _TINY))[:, None, None]


def _moments(errors: np.ndarray) -> np.ndarray:
    """Sums of second and fourth powers: from (..., samples) to (..., 2)."""
    squares = errors**2
    return np.stack([squares.sum(axis=-1), (squares**2).sum(axis=-1)], axis=-1)


def weigh(
    estimates: np.ndarray,
    errors: np.ndarray,
    segments: Segments,
    tiers: np.ndarray,
    uniformity: float,
    *,
    aliases_known: bool,
    screened: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Weights (estimators, segments), and the variance that they leave in doubt at each segment's missing points.

    The last `screened` estimates are of the costly estimators.

    Leaving a sample out doubles a step, so each error is first scaled to the missing points that it stands for,
    by the reference's own variances. And samples cannot vouch for what they do not see: where an estimate
    departs from the reference by more between the samples than it did at them, the excess counts as error.
    Under a uniform schedule, so does any departure from a reference that has its `aliases_known`.
    """
    pools = 1.0 * (tiers <= np.arange(tiers.max() + 1)[:, None])  # (tiers, segments): what each is judged by
    left_out, between = segments.sums(estimates[Row.REFERENCE, 1])
    missing = np.maximum(segments.missing, 0.5) / segments.count
    transfer = np.minimum((between + _TINY) / (left_out + _TINY), missing)
    departed, departs = segments.sums((estimates[Row.CUBIC :, 0] - estimates[Row.REFERENCE, 0]) ** 2)
    # The further an estimate leads the reference, the less the reference's variances say about it. But under
    # a uniform schedule an alias can earn the same lead.
    sizes = (np.linalg.norm(segments.by_sample(errors), axis=2) @ pools.T + _TINY)[:, tiers]
    lead, irregular = np.maximum(sizes[Row.REFERENCE] / sizes, 1), 1 - uniformity
    power = irregular * (_PERIODIC_LEAD_POWER if is_periodic(segments.kept) else _LEAD_POWER)
    allowed = between + transfer * departed * lead[Row.CUBIC :] ** power * _ALLOWANCE
    unverified = np.zeros((len(transfer), len(estimates)))
    unverified[:, Row.CUBIC :] = (departs - allowed * (irregular if aliases_known else 1)).T

    # Segments count by their RMS error and not its square, so that no single click decides. The floor keeps
    # silence from deciding, where the cubic has no error at all.
    scaled = segments.by_sample(errors).transpose(1, 0, 2)
    least = transfer * np.einsum("sei,sei->se", scaled, scaled).min(axis=1)
    emphasis = (least + (_QUIETEST * np.sqrt(least).mean()) ** 2 + _TINY) ** -0.5
    scaled = scaled * np.sqrt(transfer * emphasis)[:, None, None]
    totals = scaled @ scaled.swapaxes(1, 2), unverified * emphasis[:, None], 1.0 * segments.count

    grams, excesses, counts = (np.tensordot(pools, each, 1) for each in totals)
    best = np.einsum("tee->te", grams).argmin(axis=1)
    moments = np.einsum("ts,stm->tm", pools, _moments(scaled[:, best]))
    # The harder that leaving a sample out is than filling a step, the less it says, and the more the prior counts.
    importance = pools * least * emphasis + _TINY
    likeness = importance @ (transfer / missing) / importance.sum(axis=1)
    penalty = np.minimum(_LEAST_PENALTY / likeness**3, _MOST_PENALTY)[:, None]
    prior = np.isin(np.arange(len(estimates)), _FAVOURED) / len(_FAVOURED)
    overall = _sparing(_scaled_gram(grams, excesses, counts, moments), prior, penalty, screened)[tiers]

    moments = _moments((overall[:, None] @ scaled)[:, 0])
    grams, excesses, counts = map(nearby, totals)
    local = _scaled_gram(grams, excesses, counts, nearby(moments))
    weights = _sparing(local, overall, np.full((1, 1), _MOST_PENALTY), screened)

    # The best estimate at the samples may be right between them too. So the departure for which it was refused
    # weight is in doubt, by the share of the reference's squared error that it removes at the samples.
    own = np.arange(len(tiers)), best[tiers]
    doubt = (1 - weights[own]) ** 2 * (1 - lead.T[own] ** -2) * np.maximum(unverified[own], 0)
    return weights.T, doubt / np.maximum(segments.missing, 1)
