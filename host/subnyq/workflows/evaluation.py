"""How low can a signal's ratio go? Thins it, recovers it and measures the error."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from subnyq.errors import SubnyqError
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.metrics import compare
from subnyq.recovery.whole import fill
from subnyq.sampling.fixed import Schedule
from subnyq.signal import Signal


class Trial(NamedTuple):
    ratio: float
    scheme: str
    method: str
    prdn: float  # of the worst channel


def sweep(
    signal: Signal,
    ratios: Sequence[float],
    schemes: Sequence[str],
    methods: Sequence[str],
    *,
    stagger: bool = False,
    profile: Profile | None = None,
    jobs: int | None = None,
) -> Iterator[Trial]:
    if not (np.fmax.reduce(signal.data) > np.fmin.reduce(signal.data)).any():
        raise SubnyqError("the signal is constant, so it has no PRDN; give a recording with the signal in it")
    for ratio, scheme in product(ratios, schemes):
        plan = Schedule.from_ratio(ratio, scheme, 0, signal.data.shape[1], stagger)
        kept = np.where(plan.mask(0, len(signal.data)), signal.data, np.nan)
        for method in methods:
            result = fill(kept, method=method, profile=profile if method == "auto" else None, jobs=jobs)
            yield Trial(ratio, scheme, method, float(np.nanmax(compare(signal, result.data)["prdn"])))


def lowest_meeting(trials: Sequence[Trial], target_prdn: float) -> Trial | None:
    """The lowest ratio that meets the target, as every higher one does with the same scheme and method."""

    def holds(trial: Trial) -> bool:
        return all(
            other.prdn <= target_prdn for other in trials if other[1:3] == trial[1:3] and other.ratio >= trial.ratio
        )

    return min(filter(holds, trials), key=lambda trial: (trial.ratio, trial.prdn), default=None)
