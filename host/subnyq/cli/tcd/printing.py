"""How the tcd commands put a figure and its unit into words."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from subnyq.tcd.probe import Probe


def describe_unit(probe: "Probe") -> str:
    """Returns a sentence that says what the envelope's values are."""
    if probe.hz is None:
        return "The envelope is the Doppler shift in Hz. For cm/s, give the probe's frequency with --probe."
    return f"The velocities are for a probe of {probe.hz / 1e6:g} MHz at {probe.angle_deg:g} degrees."


def with_interval(figures: Mapping[str, Any], name: str, position: int) -> str:
    """Formats one channel's figure, such as "1.55 (1.43 to 1.67)". An exact figure has no interval."""
    from subnyq.tcd.feature_report import channel_value

    value = channel_value(figures, name, position)
    text = "not known" if math.isnan(value) else f"{value:.4g}"
    if f"{name}_low" not in figures:
        return text
    low = channel_value(figures, f"{name}_low", position)
    high = channel_value(figures, f"{name}_high", position)
    if math.isnan(low) or low == high:
        return text
    if math.isnan(high):
        return f"{text} (over {low:.4g})"
    return f"{text} ({low:.4g} to {high:.4g})"
