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
    """A bearing whose outer race stands still. The two diameters share any unit."""

    elements: float  # the count of balls or rollers
    element_diameter: float
    pitch_diameter: float
    contact_deg: float = 0.0

    def check(self) -> None:
        """Refuses a geometry that no bearing has."""
        count, element, pitch, contact = self
        is_a_count = count >= 3 and count % 1 == 0
        if not (is_a_count and 0 < element < pitch < math.inf and 0 <= contact <= 90):
            raise SubnyqError(
                f"no bearing has {count:g} elements of diameter {element:g} on a pitch of {pitch:g} at {contact:g} "
                "degrees; give their count, their diameter, the pitch diameter and the contact angle"
            )

    def faults(self, rpm: float) -> dict[str, float]:
        """Returns each fault's frequency in Hz, at that speed of the shaft.

        A rolling element's fault strikes both races, so it shows at twice the element's spin.
        """
        shaft_hz = rpm / 60
        ratio = self.element_diameter / self.pitch_diameter * math.cos(math.radians(self.contact_deg))
        return {
            CAGE: shaft_hz / 2 * (1 - ratio),
            OUTER: self.elements * shaft_hz / 2 * (1 - ratio),
            INNER: self.elements * shaft_hz / 2 * (1 + ratio),
            ELEMENT: shaft_hz * self.pitch_diameter / self.element_diameter * (1 - ratio**2),
        }


def line_name(source: str, harmonic: int, sideband: int = 0) -> str:
    """Names a harmonic of the shaft or of a fault, or one of its sidebands, such as "2 x inner race - shaft"."""
    name = source if harmonic == 1 else f"{harmonic} x {source}"
    if not sideband:
        return name
    sign = "+" if sideband > 0 else "-"
    return f"{name} {sign} {line_name(MODULATED_BY[source], abs(sideband))}"
