"""A rolling bearing's fault frequencies, and the lines of a spectrum."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from subnyq.errors import SubnyqError

_MOST_LINES, _CLEAR = 8, 8.0  # a line stands this many standard errors over twice the spectrum around it
_SLIP = 0.015  # by which a real fault frequency may differ from the geometry's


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
        shaft, squash = rpm / 60, element / pitch * math.cos(math.radians(contact))
        return {
            "cage": shaft / 2 * (1 - squash),
            "outer race": count * shaft / 2 * (1 - squash),
            "inner race": count * shaft / 2 * (1 + squash),
            "rolling element": shaft * pitch / element * (1 - squash**2),
        }


class Line(NamedTuple):
    channel: int
    frequency: float  # Hz
    density: float
    name: str  # of the fault or harmonic that it matches, or empty


def _name(frequency: float, step: float, faults: dict[str, float]) -> str:
    matches = [
        (harmonic, abs(frequency - harmonic * at), name)
        for name, at in faults.items()
        for harmonic in range(1, 5)
        if abs(frequency - harmonic * at) <= _SLIP * harmonic * at + step / 2
    ]
    harmonic, _, name = min(matches, default=(1, 0, ""))
    return name if harmonic == 1 else f"{harmonic} x {name}"


def strongest_lines(
    channel: int, step: float, power: np.ndarray, error: np.ndarray, faults: dict[str, float]
) -> list[Line]:
    """Of one channel's density, whose bins are `step` Hz apart, and its standard error."""
    power = np.nan_to_num(power)
    around, scatter = (median_filter(np.nan_to_num(part), 65, mode="mirror") for part in (power, error))
    peaks = find_peaks(power, height=2 * around + _CLEAR * scatter)[0]
    peaks = peaks[peaks > 2]
    found = []
    for at in peaks[np.argsort(-power[peaks])[:_MOST_LINES]].tolist():
        before, here, after = np.sqrt(power[at - 1 : at + 2])
        frequency = float(step * (at + 2 * (after - before) / (before + 2 * here + after)))  # exact under a Hann window
        found.append(Line(channel, frequency, float(power[at]), _name(frequency, step, faults)))
    return found
