"""The strongest lines of a spectrum, and their names."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from subnyq.vibration.bearing_diagnosis import Diagnosis
from subnyq.vibration.bearing_geometry import SHAFT, line_name
from subnyq.vibration.peaks import interpolated

_CLEAR = 8.0  # a line stands this many standard errors over twice the spectrum around it
_AROUND = 65  # bins
_HARMONICS = 20
_SIDEBANDS = 3
_WANDER = 0.001  # of a frequency that has been measured
_SEPARATE = 6  # times its tolerance that a named place must lie from the next of its kind


class Line(NamedTuple):
    channel: int
    frequency: float  # Hz
    density: float
    name: str  # of the harmonic or sideband that it is, or empty


class _Place(NamedTuple):
    complexity: int  # the simplest name is preferred
    hz: float
    tolerance: float
    name: str


def _places(source: str, hz: float, spacing: float | None, step: float) -> Iterator[_Place]:
    """The harmonics of `source`, and their sidebands, as far as they can be told apart."""
    for harmonic in range(1, _HARMONICS + 1):
        for sideband in range(-_SIDEBANDS, _SIDEBANDS + 1) if spacing else (0,):
            at = harmonic * hz + sideband * (spacing or 0)
            tolerance = _WANDER * at + step / 4
            if _SEPARATE * tolerance < (spacing if sideband and spacing else hz):
                yield _Place(harmonic + 2 * abs(sideband), at, tolerance, line_name(source, harmonic, sideband))


def named(lines: list[Line], step: float, shaft_hz: float, diagnosis: Diagnosis | None) -> list[Line]:
    """Only the shaft and the fault of the verdict give names, at their measured rates, so nothing allows for slip."""
    places = list(_places(SHAFT, shaft_hz, None, step))
    if diagnosis and diagnosis.fault and diagnosis.frequency:
        places += _places(diagnosis.fault, diagnosis.frequency, diagnosis.spacing, step)
    result = []
    for line in lines:
        close = [place for place in places if abs(line.frequency - place.hz) <= place.tolerance]
        result.append(line._replace(name=min(close).name) if close else line)
    return result


def strongest(
    channel: int, step: float, power: np.ndarray, error: np.ndarray, low: np.ndarray, most: int
) -> list[Line]:
    """Of one channel's density, whose bins are `step` Hz apart. A line is listed only where `low` is over zero."""
    power = np.nan_to_num(power)
    around = median_filter(power, _AROUND, mode="mirror")
    scatter = median_filter(np.nan_to_num(error), _AROUND, mode="mirror")
    peaks = find_peaks(power, height=2 * around + _CLEAR * scatter)[0]
    peaks = peaks[(peaks > 2) & (low[peaks] > 0)]
    peaks = peaks[np.argsort(-power[peaks])[:most]]
    frequencies = step * interpolated(power, peaks)
    return [
        Line(channel, hz, density, "") for hz, density in zip(frequencies.tolist(), power[peaks].tolist(), strict=True)
    ]
