"""A rolling bearing's fault frequencies (Randall and Antoni, 2011)."""

import math
from typing import NamedTuple

from subnyq.support.errors import SubnyqError

SHAFT = "shaft"
CAGE = "cage"
OUTER = "outer race"
INNER = "inner race"
ELEMENT = "rolling element"
SLIP = 0.02  # by which a real fault frequency may differ from the geometry's; Randall and Antoni give 1 to 2%
# A fault is modulated at the rate at which it moves through the load, and gains sidebands. An outer race stands
# still, but unbalance moves the load past it.
MODULATED_BY = {INNER: SHAFT, OUTER: SHAFT, ELEMENT: CAGE}


class Bearing(NamedTuple):
    """The two diameters share any unit. The outer race stands still."""

    elements: float
    element_diameter: float
    pitch_diameter: float
    contact_deg: float = 0.0

    def faults(self, rpm: float) -> dict[str, float]:
        """In Hz. A rolling element's fault strikes both races, so it shows at twice the element's spin."""
        count, element, pitch, contact = self
        if not (count >= 3 and count % 1 == 0 and 0 < element < pitch < math.inf and 0 <= contact <= 90):
            raise SubnyqError(
                f"no bearing has {count:g} elements of diameter {element:g} on a pitch of {pitch:g} at {contact:g} "
                "degrees; give their count, their diameter, the pitch diameter and the contact angle"
            )
        shaft = rpm / 60
        ratio = element / pitch * math.cos(math.radians(contact))
        return {
            CAGE: shaft / 2 * (1 - ratio),
            OUTER: count * shaft / 2 * (1 - ratio),
            INNER: count * shaft / 2 * (1 + ratio),
            ELEMENT: shaft * pitch / element * (1 - ratio**2),
        }


def line_name(source: str, harmonic: int, sideband: int = 0) -> str:
    """Such as "2 x inner race - shaft"."""
    name = source if harmonic == 1 else f"{harmonic} x {source}"
    if not sideband:
        return name
    sign = "+" if sideband > 0 else "-"
    return f"{name} {sign} {line_name(MODULATED_BY[source], abs(sideband))}"
