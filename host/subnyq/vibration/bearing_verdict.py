"""The verdict on a rolling bearing, and the sentences that give its evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from subnyq.model.description import Description
from subnyq.vibration.bearing_false_alarms import Machine, confusable_faults, fitting_speeds
from subnyq.vibration.bearing_geometry import CAGE, ELEMENT, line_name
from subnyq.vibration.bearing_search import Family
from subnyq.vibration.demodulation import Band

NO_FAULT = "no fault found"
CANNOT_TELL = "cannot tell"


class FamilyLine(NamedTuple):
    """One of the harmonics and sidebands on which a verdict rests."""

    name: str
    frequency: float  # Hz
    height_db: float  # over the floor of the envelope spectrum


@dataclass(frozen=True)
class Diagnosis:
    """A verdict on a bearing. The fields after `evidence` are None, or empty, unless a fault is named."""

    verdict: str  # a fault's name, two joined by "or", "no fault found" or "cannot tell"
    rpm: float  # the shaft's speed
    rpm_measured: bool  # if not, it is the speed that was given
    evidence: tuple[str, ...]  # sentences
    fault: str | None = None  # the key of its frequency in `Spectrum.faults`
    channel: str | None = None  # the label of the channel that shows it best
    band: Band | None = None  # the edges of the band that was demodulated, in Hz
    frequency: float | None = None  # the fault's, as measured, in Hz
    spacing: float | None = None  # of its sidebands, in Hz
    chance: float | None = None  # that a recording with no fault would show such a family of lines
    lines: tuple[FamilyLine, ...] = ()


def surest_rpm(speeds: Sequence[float], bin_hz: float) -> float | None:
    """Returns the first of these speeds, which are in bins, in revolutions a minute."""
    if not speeds:
        return None
    return speeds[0] * bin_hz * 60


def _speed_sentence(measured_rpm: float | None, given_rpm: float) -> str:
    if measured_rpm is None:
        return f"The signal does not show the shaft's speed, so it is taken as {given_rpm:g} rpm."
    return f"The shaft turns at {measured_rpm:.1f} rpm, as measured; {given_rpm:g} was given."


def _family_lines(family: Family, bin_hz: float) -> list[FamilyLine]:
    """Returns the lines that were found, the fundamental first."""
    lines = []
    for harmonic, sideband, index in zip(family.harmonics, family.sidebands, family.indices, strict=True):
        line = FamilyLine(
            name=line_name(family.fault, harmonic, sideband),
            frequency=float(family.peaks.frequencies[index]) * bin_hz,
            height_db=10 * math.log10(family.peaks.heights[index]),
        )
        lines.append(line)
    return lines


def fault_found(
    family: Family, machine: Machine, about: Description, given_rpm: float, remarks: list[str]
) -> Diagnosis:
    """Names the fault that this family shows. `remarks` are sentences that end the evidence."""
    measured_rpm = surest_rpm(fitting_speeds(family, machine), machine.bin_hz)
    rpm = measured_rpm or given_rpm
    label = about.labels[family.channel]
    low_hz, high_hz = (edge * about.rate for edge in family.envelope.band)
    fault_hz = family.frequency * machine.bin_hz
    expected_hz = machine.orders[family.fault] * rpm / 60
    lines = _family_lines(family, machine.bin_hz)
    spacing_hz = None
    kinds = "harmonics"
    if family.spacing:
        spacing_hz = family.spacing * machine.bin_hz
        kinds = f"harmonics and sidebands {spacing_hz:.2f} Hz apart"
    evidence = [
        f"The envelope of {label} from {low_hz:.0f} to {high_hz:.0f} Hz has a line at {fault_hz:.2f} Hz, "
        f"{lines[0].height_db:.0f} dB over its floor. The geometry gives {expected_hz:.2f} Hz for the {family.fault}.",
        f"Of {family.lines_sought} lines that were looked for, its {kinds}, {len(lines)} are there. "
        f"The chance of that among the other lines is {family.p_value:.0e}.",
        _speed_sentence(measured_rpm, given_rpm),
    ]

    faults = [family.fault]
    for other in confusable_faults(family, machine, given_speed=given_rpm / 60 / machine.bin_hz):
        faults.append(other)
        evidence.append(f"Slip could put the {other} there too, and no sidebands tell the two apart.")
    if family.fault == CAGE:
        faults.append(ELEMENT)
        evidence.append("A damaged element meets the load once in each turn of the cage, and may show at that rate.")
    return Diagnosis(
        verdict=" or ".join(faults),
        rpm=rpm,
        rpm_measured=measured_rpm is not None,
        evidence=(*evidence, *remarks),
        fault=family.fault,
        channel=label,
        band=(low_hz, high_hz),
        frequency=fault_hz,
        spacing=spacing_hz,
        chance=family.p_value,
        lines=tuple(sorted(lines, key=lambda line: line.frequency)),
    )


def no_fault_found(band_count: int, machine: Machine, given_rpm: float, remarks: list[str]) -> Diagnosis:
    """Says that none of so many bands shows a fault. `remarks` are sentences that end the evidence."""
    bands = "1 band" if band_count == 1 else f"{band_count} bands"
    evidence = [f"No fault's family of lines was found in the envelopes of {bands}."]
    ratio = max(channel.ratio for channel in machine.channels.values())
    if ratio < 1:
        evidence.append(
            f"With {100 * ratio:.3g}% of the points, aliases hide a fault that is much weaker than the other "
            "vibration; a higher ratio shows fainter ones."
        )
    measured_rpm = surest_rpm(machine.speeds, machine.bin_hz)
    evidence.append(_speed_sentence(measured_rpm, given_rpm))
    return Diagnosis(
        verdict=NO_FAULT,
        rpm=measured_rpm or given_rpm,
        rpm_measured=measured_rpm is not None,
        evidence=(*evidence, *remarks),
    )


def cannot_tell(given_rpm: float, reasons: list[str]) -> Diagnosis:
    """Withholds the verdict, for reasons that are given as sentences."""
    return Diagnosis(verdict=CANNOT_TELL, rpm=given_rpm, rpm_measured=False, evidence=tuple(reasons))
