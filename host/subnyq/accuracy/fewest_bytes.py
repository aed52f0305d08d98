"""Searches scheme, ratio and bound together, for the smallest capture that meets a target error.

Thinning's error and rounding's add in squares, nearly. So each way of thinning that meets the target has some error to
spare, and is given the widest bound that spends no more. That needs no recovery, and nor do its bytes. Only the few
smallest are then recovered, and their bounds corrected by what that shows.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from subnyq.accuracy.advice import meeting
from subnyq.accuracy.trials import Trial, Trials

EVERY_POINT = "uniform"  # the scheme that is named where the ratio is 1
_RATIOS_A_SCHEME = 3  # the lowest that meet the target. Higher ones come ever nearer to keeping every point.
_FINALISTS = 3
_CORRECTIONS = 2  # of a finalist's bound
_BISECTIONS = 9  # which find a bound to within 2%
_AIM = 0.98  # of the squared error that is to spare, so that a corrected bound lands under the target
_CLOSE_ENOUGH = 0.96  # of the target
_CURVE_PRDNS = (0.25, 0.5, 2, 4)  # times the target, at which every point is also tried, for the picture


class _Candidate(NamedTuple):
    """A way of thinning, with a bound that should leave it just within the target."""

    bytes: int
    thinned: Trial  # without the bound
    max_error: float


def _widest_bound(runner: Trials, thinned: Trial, rounding_prdn: float) -> float | None:
    """Finds by bisection the widest bound, of three digits, whose rounding alone has no more than that PRDN."""
    low, high = runner.max_errors
    widest = None
    for _ in range(_BISECTIONS):
        middle = float(f"{math.sqrt(low * high):.3g}")
        if runner.rounding_prdn(thinned.ratio, thinned.scheme, middle) <= rounding_prdn:
            widest = low = middle
        else:
            high = middle
    return widest


def _candidate(runner: Trials, target_prdn: float, thinned: Trial) -> _Candidate | None:
    spare_prdn = math.sqrt(target_prdn**2 - thinned.prdn**2)
    max_error = _widest_bound(runner, thinned, spare_prdn)
    if max_error is None:
        return None
    return _Candidate(runner.size(thinned.ratio, thinned.scheme, max_error), thinned, max_error)


def _recovered(runner: Trials, target_prdn: float, candidate: _Candidate) -> list[Trial]:
    """Tries a candidate, and then bounds that are corrected by how much error its rounding really added."""
    thinned = candidate.thinned
    max_error: float | None = candidate.max_error
    trials: list[Trial] = []
    while max_error is not None and all(trial.max_error != max_error for trial in trials):
        [trial] = runner.run(thinned.ratio, thinned.scheme, [thinned.method], max_error=max_error)
        trials.append(trial)
        added = trial.prdn**2 - thinned.prdn**2
        if len(trials) > _CORRECTIONS or _CLOSE_ENOUGH * target_prdn <= trial.prdn <= target_prdn or added <= 0:
            break
        spare = _AIM * (target_prdn**2 - thinned.prdn**2)
        rounding_prdn = runner.rounding_prdn(thinned.ratio, thinned.scheme, max_error) * math.sqrt(spare / added)
        max_error = _widest_bound(runner, thinned, rounding_prdn)
    return trials


def _every_point(runner: Trials, lossless: Trial, prdn: float) -> list[Trial]:
    """Tries every point, with the widest bound that has no more than that PRDN, if any has."""
    max_error = _widest_bound(runner, lossless, prdn)
    if max_error is None:
        return []
    return runner.run(1.0, EVERY_POINT, [lossless.method], max_error=max_error)


def _worth_rounding(thinned: Sequence[Trial], target_prdn: float, method: str) -> list[Trial]:
    """Picks each scheme's lowest ratios that meet the target by that method."""
    by_scheme: dict[str, list[Trial]] = {}
    for trial in sorted(meeting(thinned, target_prdn)):
        if trial.method == method and trial.ratio < 1:
            by_scheme.setdefault(trial.scheme, []).append(trial)
    return [trial for trials in by_scheme.values() for trial in trials[:_RATIOS_A_SCHEME]]


def search(runner: Trials, thinned: Sequence[Trial], target_prdn: float, method: str, pool: Executor) -> list[Trial]:
    """Returns trials of every point and of rounded samples, among which the smallest that meets the target should be.

    `thinned` are the trials with no rounding, and `method` is the one to recover with.
    """
    [lossless] = runner.run(1.0, EVERY_POINT, [method])
    prdns = target_prdn * np.array([1, *_CURVE_PRDNS])
    curve = pool.map(partial(_every_point, runner, lossless), prdns[prdns < 100])
    trials = [lossless, *dict.fromkeys(trial for found in curve for trial in found)]

    smallest = min(trial.bytes for trial in trials if trial.prdn <= target_prdn)
    found = pool.map(partial(_candidate, runner, target_prdn), _worth_rounding(thinned, target_prdn, method))
    finalists = sorted(candidate for candidate in found if candidate is not None and candidate.bytes < smallest)
    for recovered in pool.map(partial(_recovered, runner, target_prdn), finalists[:_FINALISTS]):
        trials += recovered
    return trials
