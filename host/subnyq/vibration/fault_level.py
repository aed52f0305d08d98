"""A bearing's verdict and the level of its fault's line, as figures to trend.

The verdict rests on the band that shows the fault best, which changes from one recording to the next. The level is
taken over the whole band instead, so that recordings compare. Only the fault adds to the line there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from subnyq.model.markers import Clipped
from subnyq.model.recording import Recording, measured
from subnyq.support.errors import SubnyqError
from subnyq.vibration.bearing_diagnosis import survey
from subnyq.vibration.bearing_geometry import Bearing
from subnyq.vibration.bearing_verdict import CANNOT_TELL
from subnyq.vibration.demodulation import FULL_BAND
from subnyq.vibration.moments import Estimate
from subnyq.vibration.spectrum_estimate import Spectrum, estimate_spectrum
from subnyq.vibration.spectrum_options import SpectrumOptions

FAULT_LINE = "fault_line"
_LINE_BINS = 3  # on each side of the fault's frequency
_FLOOR_BINS = 20


class BearingFigures(NamedTuple):
    columns: dict[str, Any]  # which every channel's row has
    lines: list[Estimate]  # each channel's `FAULT_LINE`
    notes: list[str]


def _line_level(spectrum: Spectrum, channel: int, hz: float) -> Estimate:
    """Returns the root of the RMS of one line of a squared envelope, over its floor, in the channel's unit."""
    bin_hz = spectrum.frequencies[1]
    distance = np.abs(spectrum.frequencies - hz) / bin_hz
    floor = np.median(spectrum.density[distance <= _FLOOR_BINS, channel])
    levels = []
    for density in (spectrum.density, spectrum.low, spectrum.high):
        power = bin_hz * np.sum(density[distance <= _LINE_BINS, channel] - floor)
        levels.append(float(np.maximum(power, 0) ** 0.25))
    value, low, high = levels
    return Estimate(value, low, high) if low > 0 else Estimate(high=high)


def bearing_figures(recording: Recording, rpm: float, bearing: Bearing) -> BearingFigures:
    """Diagnoses an examined recording's bearing. With no fault, or no verdict, the fault's line has no level."""
    about = recording.about
    diagnosis = survey(measured(recording), about, rpm, bearing, None).diagnosis
    assert diagnosis is not None
    columns = {"verdict": diagnosis.verdict, "rpm": diagnosis.rpm, "fault_hz": diagnosis.frequency or math.nan}
    lines = [Estimate()] * len(about.channels)
    if diagnosis.frequency is None:
        reasons = diagnosis.evidence if diagnosis.verdict == CANNOT_TELL else ()
        return BearingFigures(
            columns, lines, [f"no verdict on the bearing. {reason.rstrip('.')}" for reason in reasons]
        )

    segment = SpectrumOptions(envelope=True).segment_for(about)
    try:
        spectrum = estimate_spectrum(measured(recording), about, segment, bands=[FULL_BAND] * len(lines))
    except SubnyqError:
        return BearingFigures(columns, lines, [f"{FAULT_LINE} is not known: the stretches between gaps are too short"])
    for channel, sampling in enumerate(about.samplings):
        line = _line_level(spectrum, channel, diagnosis.frequency)
        if len(about.spans(Clipped, channel)):
            line = Estimate(low=line.low)
        elif not (sampling.thinned or sampling.max_error or math.isnan(line.value)):
            line = Estimate(line.value, line.value, line.value)
        lines[channel] = line
    return BearingFigures(columns, lines, [])
