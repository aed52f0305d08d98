"""The strongest lines of a spectrum, and their names."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from subnyq.vibration.bearing_geometry import SHAFT, line_name
from subnyq.vibration.bearing_verdict import Diagnosis
from subnyq.vibration.peaks import FLOOR_BINS, interpolated

_MIN_ERRORS_OVER_FLOOR = 8.0  # a line stands this many standard errors over twice the floor
_LOWEST_BIN = 3
_MAX_HARMONIC = 20
_MAX_SIDEBAND = 3
_RELATIVE_ERROR = 0.001  # of a frequency that has been measured
_MIN_SEPARATION = 6  # times its tolerance that an expected line must lie from the next of its kind


class Line(NamedTuple):
    """A peak that stands clear of the spectrum around it."""

    channel: int
    frequency: float  # Hz
    density: float
    name: str  # of the harmonic or sideband that it is, or empty


class _ExpectedLine(NamedTuple):
    """A harmonic or sideband that a line may be. They sort with the simplest first, which is the one preferred."""

    complexity: int
    hz: float
    tolerance_hz: float
    name: str


def _expected_lines(
    source: str, fundamental_hz: float, spacing_hz: float | None, bin_hz: float
) -> Iterator[_ExpectedLine]:
    """Yields the harmonics of the shaft or of a fault, and their sidebands, as far as they can be told apart."""
    max_sideband = _MAX_SIDEBAND if spacing_hz else 0
    spacing_hz = spacing_hz or 0
    for harmonic in range(1, _MAX_HARMONIC + 1):
        for sideband in range(-max_sideband, max_sideband + 1):
            hz = harmonic * fundamental_hz + sideband * spacing_hz
            tolerance_hz = _RELATIVE_ERROR * hz + bin_hz / 4
            distance_to_next = spacing_hz if sideband else fundamental_hz
            if _MIN_SEPARATION * tolerance_hz < distance_to_next:
                yield _ExpectedLine(
                    complexity=harmonic + 2 * abs(sideband),
                    hz=hz,
                    tolerance_hz=tolerance_hz,
                    name=line_name(source, harmonic, sideband),
                )


def named(lines: list[Line], bin_hz: float, shaft_hz: float, diagnosis: Diagnosis | None) -> list[Line]:
    """Returns the lines, with names for those that belong to the shaft or to the fault of the verdict.

    Both frequencies were measured, so nothing allows for slip.
    """
    expected = list(_expected_lines(SHAFT, shaft_hz, None, bin_hz))
    if diagnosis and diagnosis.fault and diagnosis.frequency:
        expected += _expected_lines(diagnosis.fault, diagnosis.frequency, diagnosis.spacing, bin_hz)
    result = []
    for line in lines:
        close = [each for each in expected if abs(line.frequency - each.hz) <= each.tolerance_hz]
        if close:
            line = line._replace(name=min(close).name)
        result.append(line)
    return result


def strongest(
    channel: int, power: np.ndarray, standard_error: np.ndarray, low: np.ndarray, *, bin_hz: float, max_lines: int
) -> list[Line]:
    """Returns the strongest lines of one channel's density, the strongest first.

    The arrays are (bins,). `low` is the lower end of the confidence band, and a line is listed only if it is over zero.
    """
    power = np.nan_to_num(power)
    floor = median_filter(power, FLOOR_BINS, mode="mirror")
    floor_error = median_filter(np.nan_to_num(standard_error), FLOOR_BINS, mode="mirror")
    bins, _ = find_peaks(power, height=2 * floor + _MIN_ERRORS_OVER_FLOOR * floor_error)
    bins = bins[(bins >= _LOWEST_BIN) & (low[bins] > 0)]
    bins = bins[np.argsort(-power[bins])[:max_lines]]
    frequencies = bin_hz * interpolated(power, bins)
    lines = []
    for frequency, density in zip(frequencies.tolist(), power[bins].tolist(), strict=True):
        lines.append(Line(channel=channel, frequency=frequency, density=density, name=""))
    return lines
