"""Diagnoses a rolling bearing by envelope analysis.

1. `demodulation` takes the envelope spectra of a bank of bands.
2. `shaft_speed` measures the speed in them.
3. `bearing_search` finds the families of lines that a fault would give.
4. `bearing_false_alarms` rejects those that have another cause.
5. `bearing_verdict` puts the result into words.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft

from subnyq.model.description import Description, Sampling
from subnyq.vibration import bearing_verdict, demodulation, shaft_speed
from subnyq.vibration.bearing_false_alarms import ChannelSpectra, Machine, reason_to_reject
from subnyq.vibration.bearing_geometry import CAGE, INNER, SHAFT, Bearing
from subnyq.vibration.bearing_search import MAX_HARMONICS, Family, find_families
from subnyq.vibration.bearing_verdict import Diagnosis
from subnyq.vibration.demodulation import Band, EnvelopeBank
from subnyq.vibration.peaks import Peaks

_TURNS = 64  # of the shaft in a segment. With more, a steady machine's wander would smear the lines.
_MIN_TURNS = 10
_MAX_SEGMENT = 1 << 22  # points
_HARMONICS_IN_A_BAND = 3  # of the highest fault frequency, which the narrowest band must hold
_ORDER_WITH_NO_BEARING = 4.0  # stands for that frequency, over the shaft's speed
_MAX_REJECTIONS_LISTED = 3


class Survey(NamedTuple):
    """What the envelopes of a machine's recording show."""

    rpm: float  # measured, or else as given
    bands: dict[int, Band]  # the best of each channel that could be used, in cycles a sample
    diagnosis: Diagnosis | None  # None if no bearing was given


class _Rejection(NamedTuple):
    """A family that is no fault."""

    hz: float
    reason: str  # words that can follow "it"


def _why_unusable(sampling: Sampling) -> str:
    """Returns why a channel that was sampled in this way cannot be diagnosed, or nothing if it can."""
    if sampling.estimated:
        return (
            f"it is {sampling.as_an_estimate()}, and may have lost or gained lines; give the samples that were recorded"
        )
    if sampling.aliased:
        return "uniform sampling cannot tell a line from its alias; record with the jittered scheme"
    return ""


def _demodulate(
    grid: Iterable[np.ndarray], about: Description, bands: list[Band], segment: int, turn: float, highest_order: float
) -> tuple[dict[int, EnvelopeBank], list[str]]:
    """Returns the envelopes of each channel that can be used, and a sentence on each that cannot.

    `segment` and `turn`, which is one turn of the shaft, are in points.
    """
    bins = math.ceil((MAX_HARMONICS + 1) * highest_order * segment / turn)
    whitening_bins = round(highest_order * segment / turn)
    banks = {}
    for channel, sampling in enumerate(about.samplings):
        if not _why_unusable(sampling):
            banks[channel] = EnvelopeBank(
                bands, segment, bins=bins, thinned=sampling.thinned, whitening_bins=whitening_bins
            )
    demodulation.accumulate(grid, banks, segment, min_length=math.ceil(_MIN_TURNS * turn))
    banks = {channel: bank for channel, bank in banks.items() if bank.averages}

    too_short = f"it has no signal that lasts {_MIN_TURNS} turns of the shaft between gaps; record for longer"
    remarks = []
    for channel, sampling in enumerate(about.samplings):
        label = about.labels[channel]
        if channel not in banks:
            remarks.append(f"{label} cannot be used: {_why_unusable(sampling) or too_short}.")
        elif sampling.max_error:
            remarks.append(f"{label} was rounded by up to {sampling.max_error:.3g}, which hides smaller impacts.")
    return banks, remarks


def _describe_machine(
    banks: dict[int, EnvelopeBank], about: Description, orders: dict[str, float], given_rpm: float, bin_hz: float
) -> Machine:
    """Finds the peaks of every spectrum, and the shaft's speed in them."""
    channels = {}
    signal_peaks = []
    envelope_peaks = []
    for channel, bank in banks.items():
        spectra = ChannelSpectra(
            power=bank.signal_spectrum,
            peaks=Peaks.of(bank.signal_spectrum, bank.averages),
            envelopes=bank.envelope_peaks(),
            ratio=about.samplings[channel].ratio,
        )
        channels[channel] = spectra
        signal_peaks.append(spectra.peaks)
        envelope_peaks += [envelope.peaks for envelope in spectra.envelopes]
    speeds = shaft_speed.measured_speeds(signal_peaks, envelope_peaks, given_speed=given_rpm / 60 / bin_hz)
    return Machine(orders=orders, speeds=speeds, bin_hz=bin_hz, channels=channels)


def _choose_fault(families: list[Family], machine: Machine) -> tuple[Family | None, list[_Rejection]]:
    """Returns the family that names the fault, and the stronger ones that were rejected, one for each frequency.

    One fault's sidebands can pass for the family of another, but its own harmonics are stronger. The cage comes last,
    since other faults are modulated at its rate.
    """
    rejections: list[_Rejection] = []
    for family in sorted(families, key=lambda family: (family.fault == CAGE, -family.strength)):
        reason = reason_to_reject(family, machine)
        hz = family.frequency * machine.bin_hz
        elsewhere = [rejection for rejection in rejections if abs(rejection.hz - hz) > machine.bin_hz]
        if not reason:
            return family, elsewhere
        is_a_new_frequency = len(elsewhere) == len(rejections)
        if is_a_new_frequency:
            rejections.append(_Rejection(hz, reason))
    return None, rejections


def _clearest_first(families: list[Family], frequency: float, channel: int) -> list[Family]:
    """Returns the families within a bin of this frequency in the bands of one channel, the clearest first.

    Sidebands count most, then being the band's strongest line, then resting on no estimate, then the modulation depth.
    """

    def obscurity(family: Family) -> tuple[bool, float, bool, float]:
        return not family.spacing, -family.relative_power, family.envelope.estimated, -family.modulation_depth

    matching = [family for family in families if family.channel == channel and abs(family.frequency - frequency) < 1]
    return sorted(matching, key=obscurity)


def _diagnose(
    families: list[Family], machine: Machine, about: Description, given_rpm: float, band_count: int, remarks: list[str]
) -> tuple[Diagnosis, dict[int, Band]]:
    """Returns the verdict, and the band that best shows the fault in each channel that shows it at all."""
    chosen, rejections = _choose_fault(families, machine)
    listed = rejections[:_MAX_REJECTIONS_LISTED]
    remarks = [f"A family of lines at {hz:.1f} Hz is set aside: it {reason}." for hz, reason in listed] + remarks
    if chosen is None:
        return bearing_verdict.no_fault_found(band_count, machine, given_rpm, remarks), {}

    bands = {}
    for channel in machine.channels:
        matching = _clearest_first(families, chosen.frequency, channel)
        if matching:
            bands[channel] = matching[0].envelope.band
    matching = _clearest_first(families, chosen.frequency, chosen.channel)
    clearest = next(family for family in matching if not reason_to_reject(family, machine))
    bands[chosen.channel] = clearest.envelope.band
    return bearing_verdict.fault_found(clearest, machine, about, given_rpm, remarks), bands


def _withheld(given_rpm: float, bearing: Bearing | None, reasons: list[str]) -> Survey:
    """Returns the survey of a recording from which nothing can be learned."""
    diagnosis = bearing_verdict.cannot_tell(given_rpm, reasons) if bearing else None
    return Survey(rpm=given_rpm, bands={}, diagnosis=diagnosis)


def survey(
    grid: Iterable[np.ndarray], about: Description, rpm: float, bearing: Bearing | None, band: Band | None
) -> Survey:
    """Measures the shaft's speed, which is about `rpm`, and diagnoses the bearing if one is given.

    `grid` is pieces (points, channels), NaN where there is no sample. `band`, in cycles a sample, replaces the search
    for the best band.
    """
    orders = {SHAFT: 1.0}
    highest_order = _ORDER_WITH_NO_BEARING
    if bearing:
        orders |= bearing.faults(rpm=60)
        highest_order = max(orders.values())
    turn = about.rate * 60 / rpm  # points

    min_width = _HARMONICS_IN_A_BAND * highest_order / turn
    bands = [band] if band else demodulation.filter_bank(min_width)
    low, high = bands[0]  # the widest
    if high - low < min_width:
        remedy = "demodulate" if band else "record"
        reason = (
            f"A band {(high - low) * about.rate:.0f} Hz wide cannot hold {_HARMONICS_IN_A_BAND} harmonics of the "
            f"{INNER}; {remedy} one of at least {math.ceil(min_width * about.rate)} Hz."
        )
        return _withheld(rpm, bearing, [reason])
    segment = fft.next_fast_len(round(min(_TURNS * turn, about.length, _MAX_SEGMENT)), real=True)
    if segment < _MIN_TURNS * turn < about.length:
        reason = f"{_MIN_TURNS} turns of the shaft are over {_MAX_SEGMENT} points; record at a lower rate."
        return _withheld(rpm, bearing, [reason])

    banks, remarks = _demodulate(grid, about, bands, segment, turn, highest_order)
    if not banks:
        return _withheld(rpm, bearing, remarks)
    machine = _describe_machine(banks, about, orders, rpm, bin_hz=about.rate / segment)
    impulsive_bands = {channel: bank.most_impulsive_band() for channel, bank in banks.items()}
    if not bearing:
        measured_rpm = bearing_verdict.surest_rpm(machine.speeds, machine.bin_hz)
        return Survey(rpm=measured_rpm or rpm, bands=impulsive_bands, diagnosis=None)

    envelopes = {channel: spectra.envelopes for channel, spectra in machine.channels.items()}
    families = find_families(envelopes, orders, given_speed=segment / turn)
    diagnosis, fault_bands = _diagnose(families, machine, about, rpm, len(bands), remarks)
    return Survey(rpm=diagnosis.rpm, bands=impulsive_bands | fault_bands, diagnosis=diagnosis)
