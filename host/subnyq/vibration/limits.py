"""Judges the rows of `measure` against the user's limits."""

import math
from collections.abc import Mapping

from subnyq.support.errors import SubnyqError
from subnyq.vibration.band_levels import VELOCITY
from subnyq.vibration.bearing_verdict import NO_FAULT
from subnyq.vibration.fault_level import FAULT_LINE
from subnyq.vibration.levels import Row, figure_names


def checked_limits(limits: Mapping[str, float]) -> dict[str, float]:
    """Checks each limit, and returns them by their figures' full names."""
    for name, limit in limits.items():
        if not 0 <= limit < math.inf:
            raise SubnyqError(f"the limit on {name} is {limit:g}; give a number from 0 up")
    return {VELOCITY if name == "velocity" else name: float(limit) for name, limit in limits.items()}


def past_limits(row: Row, limits: Mapping[str, float]) -> list[str]:
    """Returns a sentence on each figure that is not shown to be within its limit. Its whole interval must be."""
    sentences = []
    for name, limit in limits.items():
        if name not in figure_names(row):
            raise SubnyqError(f"there is no figure {name!r} to limit; choose from {', '.join(figure_names(row))}")
        value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
        has_no_line = name == FAULT_LINE and row["verdict"] == NO_FAULT
        if high <= limit or has_no_line:
            continue
        if value > limit:
            sentences.append(f"{name} is {value:.4g}, over its limit of {limit:g}")
        elif low > limit:
            sentences.append(f"{name} is at least {low:.4g}, over its limit of {limit:g}")
        elif math.isnan(high):
            sentences.append(f"{name} is not known, so it may be over its limit of {limit:g}")
        else:
            sentences.append(f"{name} may be as high as {high:.4g}, over its limit of {limit:g}")
    return sentences
