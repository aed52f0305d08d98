"""From the user's choices to a fixed schedule or an adaptive rule."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from subnyq.errors import SubnyqError, warn
from subnyq.sampling import fixed
from subnyq.sampling.adaptive import ADAPTIVE, LOWEST_RATIO, Rule
from subnyq.sampling.fixed import Schedule
from subnyq.sampling.reserve import ReserveRule
from subnyq.sampling.rule_2 import Rule2

SCHEMES = (*fixed.SCHEMES, ADAPTIVE)
USUAL_RATIO = 0.5
Plan = Schedule | Rule
_MISSES = (0.25, 8192)  # in codes; one outside these acts as the nearer does


def warn_if_stagger_is_idle(scheme: str, stagger: bool) -> None:
    if stagger and scheme == ADAPTIVE:
        warn("adaptive channels always have their own instants, so --stagger does nothing")


def plan_for(
    scheme: str,
    ratio: float | None,
    seed: int = 0,
    *,
    max_miss: float | None = None,
    stagger: bool = False,
    rate: float = 1.0,
    gains: Sequence[float] = (1.0,),
    protocol: int = ReserveRule.PROTOCOL,
) -> Plan:
    """`gains` has each channel's units for one code. Adaptive channels always have their own instants.

    `protocol` is that of the firmware, since each has its own adaptive rule.
    """
    if scheme not in SCHEMES:
        raise SubnyqError(f"there is no scheme {scheme!r}; use one of {', '.join(SCHEMES)}")
    if max_miss is not None:
        if scheme != ADAPTIVE:
            raise SubnyqError("--max-miss is for the adaptive scheme; add --scheme adaptive")
        if ratio is not None:
            raise SubnyqError("--ratio fixes the budget and --max-miss the quality; give only one")
        if not (isinstance(max_miss, Real) and 0 < max_miss < math.inf):
            raise SubnyqError(f"--max-miss is {max_miss}; give a positive number, in the channel's units")
    ratio = USUAL_RATIO if ratio is None else ratio
    if scheme != ADAPTIVE:
        return Schedule.from_ratio(ratio, scheme, seed, len(gains), stagger)
    rule = Rule2 if protocol == Rule2.PROTOCOL else ReserveRule
    budget = Schedule.from_ratio(ratio, "jittered", seed, len(gains))
    if max_miss is not None:
        return rule.for_quality(budget, np.clip([max_miss / abs(gain) for gain in gains], *_MISSES).tolist())
    if ratio < LOWEST_RATIO:
        raise SubnyqError(f"the ratio {ratio} is under the adaptive scheme's {LOWEST_RATIO}; lower the grid rate")
    return rule.for_budget(budget, rate)
