"""From the user's choices to a fixed schedule or an adaptive rule."""

from collections.abc import Sequence

from subnyq.errors import SubnyqError
from subnyq.sampling import fixed
from subnyq.sampling.adaptive import ADAPTIVE, Rule
from subnyq.sampling.fixed import Schedule

SCHEMES = (*fixed.SCHEMES, ADAPTIVE)
USUAL_RATIO = 0.5
Plan = Schedule | Rule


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
    """`gains` has each channel's units for one code. Adaptive channels always have their own instants."""
    if scheme not in SCHEMES:
        raise SubnyqError(f"there is no scheme {scheme!r}; use one of {', '.join(SCHEMES)}")
    if max_miss is not None:
        if scheme != ADAPTIVE:
            raise SubnyqError("--max-miss is for the adaptive scheme; add --scheme adaptive")
        if ratio is not None:
            raise SubnyqError("--ratio fixes the budget and --max-miss the quality; give only one")
        return Rule.for_quality(max_miss, gains, seed)
    ratio = USUAL_RATIO if ratio is None else ratio
    if scheme == ADAPTIVE:
        return Rule.for_budget(ratio, rate, seed, len(gains))
    return Schedule.from_ratio(ratio, scheme, seed, len(gains), stagger)
