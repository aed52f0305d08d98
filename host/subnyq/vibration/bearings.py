"""A rolling bearing's fault frequencies, and the lines of a spectrum."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from subnyq.errors import SubnyqError

_MOST_LINES, _CLEAR = 8, 8.0  # a line stands this many standard errors over twice the spectrum around it
_SLIP = 0.015  # by which a real fault frequency may differ from the geometry's
_LOW_HARMONICS, _HARMONICS, _SIDEBANDS = 4, 20, 3
_WANDER = 0.001  # of a fault frequency, once it has been measured
# A fault that moves through the load zone is modulated at the rate at which it does, and gains sidebands.
_MODULATED_BY = {"inner race": "shaft", "rolling element": "cage"}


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
    name: str  # of the fault, harmonic or sideband that it matches, or empty


class _Match(NamedTuple):
    complexity: int  # the simplest name is preferred
    hz: float
    tolerance: float
    name: str


def _times(count: int, name: str) -> str:
    return name if count == 1 else f"{count} x {name}"


def _low_harmonic(frequency: float, step: float, faults: dict[str, float]) -> tuple[int, str] | None:
    matches = [
        (harmonic, abs(frequency - harmonic * at), name)
        for name, at in faults.items()
        for harmonic in range(1, _LOW_HARMONICS + 1)
        if abs(frequency - harmonic * at) <= _SLIP * harmonic * at + step / 2
    ]
    return min(matches)[::2] if matches else None


def _family(name: str, step: float, faults: dict[str, float], seen: dict[str, tuple[float, float]]) -> Iterator[_Match]:
    """The harmonics of a fault that has been `seen`, and their sidebands, as far as they can be told apart."""
    (at, error), carrier = seen[name], _MODULATED_BY.get(name, name)
    spacing, spacing_error = seen.get(carrier, (faults[carrier], _SLIP * faults[carrier]))
    for harmonic in range(1, _HARMONICS + 1):
        for side in range(-_SIDEBANDS, _SIDEBANDS + 1) if carrier != name else (0,):
            tolerance = harmonic * error + abs(side) * spacing_error + step / 2
            if tolerance < (spacing if side else at) / 6:
                text = _times(harmonic, name) + f" {'+-'[side < 0]} {_times(abs(side), carrier)}" * bool(side)
                yield _Match(harmonic + 2 * abs(side), harmonic * at + side * spacing, tolerance, text)


def _names(frequencies: list[float], step: float, faults: dict[str, float]) -> list[str]:
    """Of lines that come strongest first.

    With the slip that the geometry must be allowed, a high harmonic would match almost any line. So each fault's
    frequency is first measured on its strongest low harmonic, and a fault that shows none gets no other names.
    """
    low, seen = [_low_harmonic(frequency, step, faults) for frequency in frequencies], dict[str, tuple[float, float]]()
    family: list[_Match] = []
    names = []
    for frequency, match in zip(frequencies, low, strict=True):
        if match and match[1] not in seen and not any(abs(frequency - m.hz) <= m.tolerance for m in family):
            seen[match[1]] = frequency / match[0], (_WANDER * frequency + step / 4) / match[0]
            family = [each for name in seen for each in _family(name, step, faults, seen)]
    for frequency, match in zip(frequencies, low, strict=True):
        close = [each for each in family if abs(frequency - each.hz) <= each.tolerance]
        names.append(min(close).name if close else _times(*match) if match else "")
    return names


def strongest_lines(
    channel: int, step: float, power: np.ndarray, error: np.ndarray, faults: dict[str, float]
) -> list[Line]:
    """Of one channel's density, whose bins are `step` Hz apart, and its standard error."""
    power = np.nan_to_num(power)
    around, scatter = (median_filter(np.nan_to_num(part), 65, mode="mirror") for part in (power, error))
    peaks = find_peaks(power, height=2 * around + _CLEAR * scatter)[0]
    peaks, found = peaks[peaks > 2], []
    for at in peaks[np.argsort(-power[peaks])[: _MOST_LINES * (2 if len(faults) > 1 else 1)]].tolist():
        before, here, after = np.sqrt(power[at - 1 : at + 2])
        frequency = float(step * (at + 2 * (after - before) / (before + 2 * here + after)))  # exact under a Hann window
        found.append(Line(channel, frequency, float(power[at]), ""))
    names = _names([line.frequency for line in found], step, faults)
    return [line._replace(name=name) for line, name in zip(found, names, strict=True)]
