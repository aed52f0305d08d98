"""Holds a recovery to what the kept samples near each point show, before its energy is measured.

A recovery spreads things out. Its error bars reach from a burst into the rest beside it, which would lengthen the burst
and raise the background. It draws one wild sample across the two steps beside it, which would make a burst of a spike.
And it fades a sudden onset in, though an impact's highest point may lie anywhere in that step.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

_SIDE = 6  # steps between kept samples, on each side of a point, that show how rough the signal is there
_WILD = 4.0  # times the RMS of those steps, by which a wild sample stands out from both of its neighbours
_RINGING = 2  # steps on each side of a wild sample, over which the recovery follows it

# Set by the coverage that `python -m bench events` measures.
_LONG_STEP = 6  # points, from which the error bars cannot be trusted at an onset
_BLIND_STEP = 18  # points, from which an impact's whole first pulse may lie in one step
_BARS = 4.5  # error bars by which the estimate of a point may be out, with the errors' heavy tails


class Evidence(NamedTuple):
    """A piece of a recording. Each array is (points, channels), and the first two are NaN in a gap."""

    kept: np.ndarray  # the samples, and NaN between them
    estimate: np.ndarray
    error: np.ndarray  # the variance of the estimate's error, as far as the samples nearby bear it out
    doubt: np.ndarray  # the most that this variance may be
    reach: np.ndarray  # the most that the error may be
    blind: np.ndarray  # 1 in a step so long that an onset in it cannot be bounded, and else 0


def _mean_squares(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the `_SIDE` steps that end with each one, and of those that start with it."""
    ending = uniform_filter1d(steps**2, _SIDE, origin=(_SIDE - 1) // 2, mode="mirror")
    starting = uniform_filter1d(steps**2, _SIDE, origin=-(_SIDE // 2), mode="mirror")
    return np.maximum(ending, 0), np.maximum(starting, 0)


def _wild(samples: np.ndarray) -> np.ndarray:
    """Whether each sample leaps away from calm neighbours, and straight back."""
    steps = np.diff(samples)
    ending, starting = _mean_squares(steps)
    into = steps[1:-2]
    out_of = steps[2:-1]
    usual = (ending[:-3] + starting[3:]) / 2
    leaps = (into * out_of < 0) & (np.minimum(into**2, out_of**2) > _WILD**2 * usual)
    return np.pad(leaps, 2)


def _onsets(steps: np.ndarray) -> np.ndarray:
    """For a step at which calm samples turn rough, the mean square of the steps from there on. Zero for any other."""
    ending, starting = _mean_squares(steps)
    before = np.append(np.inf, ending[:-1])
    leap = np.maximum(steps**2, np.append(steps[1:], 0) ** 2)  # the first sample of a burst may be near zero
    return np.where(np.minimum(starting, leap) > _WILD**2 * before, starting, 0)


def _of_channel(kept: np.ndarray, estimate: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
    """The arrays of one channel's `Evidence`, from `estimate` on."""
    at = np.flatnonzero(~np.isnan(kept))
    if len(at) <= 2 * _SIDE:
        return estimate, variance, variance, _BARS * np.sqrt(variance), np.zeros(len(kept))
    points = np.arange(len(kept))
    guessed = np.isnan(kept) & ~np.isnan(estimate)
    wild = _wild(kept[at])
    calm = at[~wild]
    beside_wild = np.interp(points, at, np.convolve(wild, np.ones(2 * _RINGING - 1), "same")) > 0
    restrained = np.where(guessed & beside_wild, np.interp(points, calm, kept[calm]), estimate)

    steps = np.diff(kept[calm])
    step_of_point = np.clip(np.searchsorted(calm, points) - 1, 0, len(steps) - 1)
    # Even white noise has only half the variance of its steps. Beside a burst, the calmer side is the one to go by.
    error = np.minimum(variance, np.minimum(*_mean_squares(steps))[step_of_point])
    onset = np.where(guessed, _onsets(steps)[step_of_point], 0)
    length = np.diff(calm)[step_of_point]
    doubt = np.maximum(variance, np.where(length >= _LONG_STEP, onset, 0))
    blind = (onset > 0) & (length >= _BLIND_STEP)
    moved = np.abs(estimate - restrained)
    return restrained, error, doubt + moved**2, _BARS * np.sqrt(doubt) + moved, blind


def evidence(kept: np.ndarray, estimate: np.ndarray, std: np.ndarray) -> Evidence:
    """From a piece of the grid, its recovery and the error bars, each (points, channels). Gaps are NaN."""
    found = Evidence(kept, estimate.copy(), *np.zeros((4, *kept.shape)))
    for c in np.flatnonzero((np.isnan(kept) & ~np.isnan(estimate)).any(axis=0)):
        columns = _of_channel(kept[:, c], estimate[:, c], std[:, c] ** 2)
        for array, column in zip(found[1:], columns, strict=True):
            array[:, c] = column
    return found
