"""Turns the user's choices into a plan: a fixed schedule or an adaptive rule."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from subnyq.sampling import fixed
from subnyq.sampling.adaptive import ADAPTIVE, LOWEST_RATIO, Rule
from subnyq.sampling.fixed import Schedule
from subnyq.sampling.rounding import check_max_error
from subnyq.sampling.rule_2 import Rule2
from subnyq.support.errors import SubnyqError, warn

SCHEMES = (*fixed.SCHEMES, ADAPTIVE)
JITTERED = "jittered"
USUAL_RATIO = 0.5
Plan = Schedule | Rule
StoredRule = Rule | Rule2  # of a capture, which may be of any release
StoredPlan = Schedule | StoredRule
# The range of `max_miss`, in codes. One outside it acts as the nearer end does.
_LEAST_MISS = 0.25
_MOST_MISS = 8192


class Choice(NamedTuple):
    """A scheme, and why it stands in for the adaptive one, if it does."""

    scheme: str
    reason: str | None = None


def default_scheme(ratio: float | None, *, stagger: bool = False, obstacle: str | None = None) -> Choice:
    """Chooses for a user who names no scheme: adaptive, unless the options or the caller's `obstacle` rule it out."""
    if ratio == 1:  # any fixed schedule then keeps every point, and the adaptive rule would not
        return Choice(JITTERED)
    if obstacle:
        return Choice(JITTERED, obstacle)
    if stagger:
        return Choice(JITTERED, "staggered channels need a fixed schedule")
    if isinstance(ratio, Real) and ratio < LOWEST_RATIO:
        return Choice(JITTERED, f"the adaptive scheme needs a ratio of {LOWEST_RATIO} or more")
    return Choice(ADAPTIVE)


def warn_if_stagger_is_idle(scheme: str, stagger: bool) -> None:
    """Warns a user who asks to stagger adaptive channels."""
    if stagger and scheme == ADAPTIVE:
        warn("adaptive channels always have their own instants, so `stagger` does nothing")


def _check_max_miss(max_miss: float, scheme: str, ratio: float | None) -> None:
    if scheme != ADAPTIVE:
        raise SubnyqError("`max_miss` is for the adaptive scheme; leave out `scheme`")
    if ratio is not None:
        raise SubnyqError("`ratio` fixes the budget and `max_miss` the quality; give only one")
    if not (isinstance(max_miss, Real) and 0 < max_miss < math.inf):
        raise SubnyqError(f"`max_miss` is {max_miss}; give a positive number, in the channel's units")


def plan_for(
    scheme: str,
    ratio: float | None,
    seed: int = 0,
    *,
    max_miss: float | None = None,
    stagger: bool = False,
    rate: float = 1.0,
    gains: Sequence[float] = (1.0,),
) -> Plan:
    """Checks the options, and makes their plan for a grid of `rate` Hz.

    `gains` has each channel's units for one code, and so gives the count of channels. Adaptive channels always have
    their own instants.
    """
    if scheme not in SCHEMES:
        raise SubnyqError(f"there is no scheme {scheme!r}; use one of {', '.join(SCHEMES)}")
    if max_miss is not None:
        _check_max_miss(max_miss, scheme, ratio)
    if ratio is None:
        ratio = USUAL_RATIO
    if scheme != ADAPTIVE:
        return Schedule.from_ratio(ratio, scheme, seed, channels=len(gains), stagger=stagger)
    budget = Schedule.from_ratio(ratio, JITTERED, seed, channels=len(gains))
    if max_miss is not None:
        misses_in_codes = [max_miss / abs(gain) for gain in gains]
        return Rule.for_quality(budget, np.clip(misses_in_codes, _LEAST_MISS, _MOST_MISS).tolist())
    if ratio < LOWEST_RATIO:
        raise SubnyqError(f"the ratio {ratio} is under the adaptive scheme's {LOWEST_RATIO}; lower the grid rate")
    return Rule.for_budget(budget, rate)


def ratio_under(ratio: float | None, max_miss: float | None, max_error: float | None) -> float | None:
    """Gives the ratio to sample at. A bound on the error keeps every point, unless the user also asks for fewer."""
    if max_error is not None and ratio is None and max_miss is None:
        return 1.0
    return ratio


def check_options(
    scheme: str | None, ratio: float | None, seed: int, max_miss: float | None, max_error: float | None = None
) -> None:
    """Refuses options that no plan could be made of, before the rate and the channels are known."""
    if scheme is None:
        scheme = JITTERED if max_miss is None else ADAPTIVE
    plan_for(scheme, ratio, seed, max_miss=max_miss)
    if max_error is not None:
        check_max_error(max_error)
