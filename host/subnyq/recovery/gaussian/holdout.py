"""Samples that are kept from the model, to choose between estimates and to scale the error bars."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.gaussian.spectra import draw

LEAST = 8  # held-out samples that can say anything
_EVERY, _RUN, _RUNS = 7, 112, 32  # one sample in seven, from this many runs of this many samples
_SHARE_SPREAD = 0.15  # about its expected value, before any error is seen
_PRIOR_SAMPLES, _MOST_EXCESS = 20, 20  # held-out samples that the model's own claim counts as; the most that one counts
_BURSTS = 5.0  # the range of the log variance over a window that rests between events


def choose(samples: np.ndarray) -> np.ndarray:
    """Of one channel. Lively runs are drawn more often, since they carry the error."""
    kept, held = np.flatnonzero(~np.isnan(samples)), np.zeros(len(samples), bool)
    order = np.arange(3, len(kept) - 1, _EVERY)
    if len(order):
        # Holding a sample out widens its gap, so every second one is the closest to its neighbours of five.
        near = np.clip(order[::2, None] + np.arange(-2, 3), 1, len(kept) - 2)
        order[::2] = near[np.arange(len(near)), np.argmin(kept[near + 1] - kept[near - 1], axis=1)]
        movement = np.sqrt(np.add.reduceat(np.diff(samples[kept]) ** 2, np.arange(0, len(kept) - 1, _RUN)))
        if len(movement) > 1.5 * _RUNS:
            order = order[np.isin(order // _RUN, draw(movement + 0.3 * movement.mean() + 1e-300, _RUNS)[0])]
        held[kept[order]] = True
    return held


def neighbour_misses(indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far each sample is from the line through its neighbours. Zero at the two ends."""
    steps, misses = np.diff(indices), np.zeros(len(values))
    misses[1:-1] = -np.diff(np.diff(values) / steps) * steps[1:] * steps[:-1] / (steps[1:] + steps[:-1])
    return misses


def plain_error(samples: np.ndarray, held: np.ndarray) -> float:
    """The squared held-out error of the mean, a line or a cubic through the nearest samples, whichever does best."""
    train, test = np.flatnonzero(~np.isnan(samples) & ~held), np.flatnonzero(held)
    guesses = [0, np.interp(test, train, samples[train])]
    if len(train) >= 4:
        near = train[np.clip(np.searchsorted(train, test), 2, len(train) - 2) + np.arange(-2, 2)[:, None]]
        others = near[(np.arange(4)[:, None] + np.arange(1, 4)) % 4]
        guesses.append(np.sum(samples[near] * np.prod((test - others) / (near[:, None] - others), axis=1), axis=0))
    return min(float(np.sum((guess - samples[test]) ** 2)) for guess in guesses)


def likeness(samples: np.ndarray) -> tuple[float, float]:
    """The correlation of each sample with the line through its neighbours, and how many samples share the energy."""
    kept = np.flatnonzero(~np.isnan(samples))
    guesses, squares = (samples[kept] - neighbour_misses(kept, samples[kept]))[1:-1], samples[kept] ** 2
    correlation = guesses @ samples[kept[1:-1]] / (np.sqrt(guesses @ guesses * squares.sum()) + 1e-300)
    return float(correlation), float(squares.sum() ** 2 / (squares @ squares + 1e-300)) + 1e-9


def share(error: np.ndarray, other_error: np.ndarray, expected: float) -> float:
    """The share of another estimate that minimises the held-out error, drawn to `expected` as far as it is in doubt."""
    if len(error) < LEAST:
        return expected
    difference = error - other_error
    energy = difference @ difference + 1e-300
    best = error @ difference / energy
    doubt = np.sum(((error - best * difference) * difference / energy) ** 2)
    return float(np.clip(expected + (best - expected) / (1 + doubt / _SHARE_SPREAD**2), 0, 1))


def calibrate(
    samples: np.ndarray, variance: np.ndarray, held: np.ndarray, error: np.ndarray, claimed: np.ndarray
) -> None:
    """Scales one channel's variance, in place, by the held-out errors at points that claim about as much."""
    missing = np.isnan(samples) & (variance > 0)
    reach = max(49, 8 * len(samples) // int(np.count_nonzero(~np.isnan(samples))))
    near, logs = uniform_filter1d(np.array([missing, np.log(np.where(missing, variance, 1))], float), reach)
    usable, usual = near[held] > 0.5 / reach, logs / np.maximum(near, 0.5 / reach)
    if usable.sum() < LEAST:
        return
    squares, here, there = error[usable] ** 2, usual[missing], usual[held][usable]
    # The priors see too little of the noise to be trusted right beside a sample.
    own, claimed = np.maximum(np.log(variance[missing]), here - 0.2), np.maximum(np.log(claimed[usable]), there - 0.2)
    places, excess = (claimed + there) / 2, squares / np.exp(claimed)
    grid = np.linspace(places.min() - 1, places.max() + 1, 32)
    weights, factor = np.exp(-0.5 * (grid[:, None] - places) ** 2), np.ones(len(grid))
    for _ in range(3):
        capped = np.minimum(excess, _MOST_EXCESS * np.interp(places, grid, factor))
        factor = (weights @ capped + _PRIOR_SAMPLES) / (weights.sum(axis=1) + _PRIOR_SAMPLES)
    # Priors scale with the signal, so between events they miss a sensor's noise, which does not.
    bursts = np.ptp(np.quantile(there, [0.1, 0.98])) > _BURSTS
    floor = 0.5 * np.quantile(squares[np.argsort(claimed)[:40]], 0.8) if bursts else 0
    variance[missing] = np.maximum(np.exp(own) * np.interp((own + here) / 2, grid, factor), floor)
