"""One verdict on a rolling bearing, with its evidence.

The steps are `demodulation`, `shaft`, `candidates` and `objections`, in that order.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from subnyq.model.description import Description, Sampling
from subnyq.vibration import bearing_search, demodulation, shaft_speed
from subnyq.vibration.bearing_false_alarms import Machine, lookalikes, objection, speeds_of
from subnyq.vibration.bearing_geometry import CAGE, ELEMENT, INNER, SHAFT, Bearing, line_name
from subnyq.vibration.bearing_search import Family
from subnyq.vibration.demodulation import Band, Envelopes
from subnyq.vibration.peaks import Peaks

NO_FAULT = "no fault found"
CANNOT_TELL = "cannot tell"
_TURNS = 64  # of the shaft in a segment. With more, a steady machine's wander would smear the lines.
_FEWEST_TURNS = 10
_LONGEST_SEGMENT = 1 << 22
_HARMONICS_A_BAND = 3  # of the highest fault frequency, which the narrowest band must hold
_ORDER_WITH_NO_BEARING = 4.0  # stands for that frequency, in turns of the shaft
_MOST_SET_ASIDE = 3


class FamilyLine(NamedTuple):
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


class Survey(NamedTuple):
    """What the envelopes of a machine's recording show."""

    rpm: float  # measured, or else as given
    bands: dict[int, Band]  # the best of each channel that was read, in cycles a sample
    diagnosis: Diagnosis | None


def _obstacle(how: Sampling) -> str:
    if how.estimated:
        return f"it is {how.as_an_estimate()}, and may have lost or gained lines; give the samples that were recorded"
    if how.aliased:
        return "uniform sampling cannot tell a line from its alias; record with the jittered scheme"
    return ""


def _machine(channels: dict[int, Envelopes], about: Description, orders: dict[str, float], given: float) -> Machine:
    """`given` is the shaft's speed, in Hz."""
    sources = {}
    direct = {}
    for column, envelopes in channels.items():
        sources[column] = envelopes.demodulated()
        direct[column] = envelopes.direct, Peaks.of(envelopes.direct, envelopes.averages)
    spectra = [source.peaks for own in sources.values() for source in own]
    hz = about.rate / next(iter(channels.values())).segment
    ratios = {column: about.samplings[column].ratio for column in channels}
    speeds = shaft_speed.measure([peaks for _, peaks in direct.values()], spectra, given / hz)
    return Machine(orders=orders, speeds=speeds, hz=hz, envelopes=sources, direct=direct, ratios=ratios)


def _judged(families: list[Family], machine: Machine) -> tuple[Family | None, dict[float, str]]:
    """The family that names the fault, and why those that are stronger were set aside, by their frequency in Hz.

    One fault's sidebands can pass for the family of another, but its own harmonics are stronger. The cage comes last,
    since other faults are modulated at its rate.
    """
    set_aside: dict[float, str] = {}
    for family in sorted(families, key=lambda each: (each.fault == CAGE, -each.strength)):
        reason = objection(family, machine)
        hz = family.frequency * machine.hz
        new = {other: why for other, why in set_aside.items() if abs(other - hz) > machine.hz}
        if not reason:
            return family, new
        if len(new) == len(set_aside):
            set_aside[hz] = reason
    return None, set_aside


def _alike(families: list[Family], named: Family, column: int) -> list[Family]:
    """The families with the same fundamental in the bands of one channel, the clearest first.

    Sidebands count most, then being the band's strongest line, then resting on no estimate, then the depth.
    """
    same = (each for each in families if each.channel == column and abs(each.frequency - named.frequency) < 1)
    return sorted(same, key=lambda each: (not each.spacing, -each.prominence, each.source.estimated, -each.depth))


def _speed_sentence(rpm: float | None, given: float) -> str:
    if rpm is None:
        return f"The signal does not show the shaft's speed, so it is taken as {given:g} rpm."
    return f"The shaft turns at {rpm:.1f} rpm, as measured; {given:g} was given."


def _named(family: Family, machine: Machine, about: Description, given: float, remarks: list[str]) -> Diagnosis:
    speeds = speeds_of(family, machine)
    measured = speeds[0] * machine.hz * 60 if speeds else None
    rpm = measured or given
    frequency = family.frequency * machine.hz
    low, high = (edge * about.rate for edge in family.source.band)
    label = about.labels[family.channel]
    lines = [
        FamilyLine(
            name=line_name(family.fault, harmonic, sideband),
            frequency=float(family.peaks.frequencies[line]) * machine.hz,
            height_db=10 * math.log10(family.peaks.heights[line]),
        )
        for harmonic, sideband, line in zip(family.harmonics, family.sidebands, family.lines, strict=True)
    ]
    expected = machine.orders[family.fault] * rpm / 60
    kinds = f"harmonics and sidebands {family.spacing * machine.hz:.2f} Hz apart" if family.spacing else "harmonics"
    evidence = [
        f"The envelope of {label} from {low:.0f} to {high:.0f} Hz has a line at {frequency:.2f} Hz, "
        f"{lines[0].height_db:.0f} dB over its floor. The geometry gives {expected:.2f} Hz for the {family.fault}.",
        f"Of {family.expected} lines that were looked for, its {kinds}, {len(lines)} are there. "
        f"The chance of that among the other lines is {family.chance:.0e}.",
        _speed_sentence(measured, given),
    ]
    others = lookalikes(family, machine, given / 60 / machine.hz)
    evidence += [f"Slip could put the {other} there too, and no sidebands tell the two apart." for other in others]
    if family.fault == CAGE:
        others.append(ELEMENT)
        evidence.append("A damaged element meets the load once in each turn of the cage, and may show at that rate.")
    return Diagnosis(
        verdict=" or ".join([family.fault, *others]),
        rpm=rpm,
        rpm_measured=measured is not None,
        evidence=(*evidence, *remarks),
        fault=family.fault,
        channel=label,
        band=(low, high),
        frequency=frequency,
        spacing=family.spacing and family.spacing * machine.hz,
        chance=family.chance,
        lines=tuple(sorted(lines, key=lambda line: line.frequency)),
    )


def _searched(bands: int, machine: Machine) -> list[str]:
    """The evidence that there is no fault."""
    sentences = [f"No fault's family of lines was found in the envelopes of {bands} band{'s' if bands > 1 else ''}."]
    ratio = max(machine.ratios.values())
    if ratio < 1:
        sentences.append(
            f"With {100 * ratio:.3g}% of the points, aliases hide a fault that is much weaker than the other "
            "vibration; a higher ratio shows fainter ones."
        )
    return sentences


def _withheld(rpm: float, bearing: Bearing | None, reasons: list[str]) -> Survey:
    return Survey(rpm, {}, bearing and Diagnosis(CANNOT_TELL, rpm, False, tuple(reasons)))


def survey(
    grid: Iterable[np.ndarray], about: Description, rpm: float, bearing: Bearing | None, band: Band | None
) -> Survey:
    """Measures the shaft's speed and, given a bearing, diagnoses it.

    `grid` is pieces (points, channels), NaN where there is no sample. `band`, in cycles a sample, replaces the search.
    """
    orders = {SHAFT: 1.0} | (bearing.faults(60) if bearing else {})
    turn = about.rate * 60 / rpm  # points
    highest = max(orders.values()) if bearing else _ORDER_WITH_NO_BEARING
    narrowest = _HARMONICS_A_BAND * highest / turn
    bands = [band] if band else demodulation.bank(narrowest)
    if (width := bands[0][1] - bands[0][0]) < narrowest:
        reason = (
            f"A band {width * about.rate:.0f} Hz wide cannot hold {_HARMONICS_A_BAND} harmonics of the {INNER}; "
            f"{'demodulate' if band else 'record'} one of at least {math.ceil(narrowest * about.rate)} Hz."
        )
        return _withheld(rpm, bearing, [reason])
    segment = fft.next_fast_len(round(min(_TURNS * turn, about.length, _LONGEST_SEGMENT)), real=True)
    if segment < _FEWEST_TURNS * turn < about.length:
        reason = f"{_FEWEST_TURNS} turns of the shaft are over {_LONGEST_SEGMENT} points; record at a lower rate."
        return _withheld(rpm, bearing, [reason])
    bins = math.ceil((bearing_search.MOST_HARMONICS + 1) * highest * segment / turn)
    channels = {
        column: Envelopes(bands, segment, bins, how.thinned, whitening=round(highest * segment / turn))
        for column, how in enumerate(about.samplings)
        if not _obstacle(how)
    }
    demodulation.accumulate(grid, channels, segment, math.ceil(_FEWEST_TURNS * turn))
    channels = {column: envelopes for column, envelopes in channels.items() if envelopes.averages}
    short = f"it has no signal that lasts {_FEWEST_TURNS} turns of the shaft between gaps; record for longer"
    remarks = [
        f"{channel.label} cannot be used: {_obstacle(channel.sampling) or short}."
        for column, channel in enumerate(about.channels)
        if column not in channels
    ]
    if not channels:
        return _withheld(rpm, bearing, remarks)

    machine = _machine(channels, about, orders, rpm / 60)
    measured = machine.speeds[0] * machine.hz * 60 if machine.speeds else None
    best = {column: envelopes.most_impulsive() for column, envelopes in channels.items()}
    if not bearing:
        return Survey(measured or rpm, best, None)

    families = bearing_search.search(machine.envelopes, orders, segment / turn)
    named, set_aside = _judged(families, machine)
    reasons = [f"A family of lines at {hz:.1f} Hz is set aside: it {why}." for hz, why in set_aside.items()]
    remarks = reasons[:_MOST_SET_ASIDE] + remarks
    if named is None:
        evidence = (*_searched(len(bands), machine), _speed_sentence(measured, rpm), *remarks)
        return Survey(measured or rpm, best, Diagnosis(NO_FAULT, measured or rpm, measured is not None, evidence))
    for column in channels:
        if alike := _alike(families, named, column):
            best[column] = alike[0].source.band
    clearest = next(each for each in _alike(families, named, named.channel) if not objection(each, machine))
    best[named.channel] = clearest.source.band
    diagnosis = _named(clearest, machine, about, rpm, remarks)
    return Survey(diagnosis.rpm, best, diagnosis)
