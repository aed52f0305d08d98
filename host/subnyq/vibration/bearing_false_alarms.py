"""Why a significant family of lines may still be no bearing fault. Frequencies and speeds are in bins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subnyq.vibration import shaft_speed
from subnyq.vibration.bearing_geometry import CAGE, ELEMENT, MODULATED_BY, OUTER, SHAFT, SLIP
from subnyq.vibration.bearing_search import MAX_HARMONICS, NEGLIGIBLE, Family
from subnyq.vibration.demodulation import EnvelopePeaks
from subnyq.vibration.peaks import NO_PEAK, Peaks, line_power, tolerance, values_of

# Sound races leave traces. In the CWRU rig and in a gearbox, their fundamentals stand up to 11.5 dB over the floor,
# where real faults give 25 to 40 dB, and about 15 under much louder gears. An estimate favours the strongest tones,
# and lifts a trace by up to 4 dB.
_MIN_HEIGHT = 10**1.4
_MIN_ESTIMATED_HEIGHT = 10**1.8
_MAINS_HZ = (50, 60, 100, 120, 300, 360)  # the supply, its magnetic pull, and a three-phase rectifier's ripple
_MAINS_DRIFT = 0.002  # of its frequency
# Of the fundamental's height, from which another line competes with it. Sidebands that fit the geometry are further
# evidence for the family, so then the other line must be higher.
_COMPETING_SHARE = 0.1
_COMPETING_SHARE_WITH_SIDEBANDS = 1.0
# Periodic impacts of random strength repeat each peak of their noise beside every harmonic, which looks like a comb.
_REPEATED_NOISE_HEIGHT = 6.0  # over the floor, which such peaks stay under
_COMB_SIGNIFICANCE = 1e-4  # the p-value of one finer comb in one spectrum; many are tried
_MIN_COMB_SPACING = 8.0  # bins between lines
_MAX_SUBHARMONIC = 64
_MAX_SIDEBANDS = 4
_SPACING_ERROR = 0.1  # bins
_MIN_TEETH = 12
_MESH_HEIGHT = 100.0  # over the multiples near it. A resonance with a Q of 30 gives that at the 12th, and less above.
_MESH_TONES = 5  # the strongest of the spectrum, among which a gear's mesh is looked for


class ChannelSpectra(NamedTuple):
    """One channel's own spectrum, and the envelope spectra of its bands."""

    power: np.ndarray  # (bins,)
    peaks: Peaks
    envelopes: list[EnvelopePeaks]
    ratio: float  # the share of the channel's points that was kept


class Machine(NamedTuple):
    """What is known of the machine, beside the family that is judged."""

    orders: dict[str, float]  # each fault's frequency over the shaft's speed
    speeds: Sequence[float]  # of the shaft, as measured, the surest first; maybe none
    bin_hz: float
    channels: dict[int, ChannelSpectra]  # by position, without those that cannot be used


def fitting_speeds(family: Family, machine: Machine) -> list[float]:
    """Returns the shaft's measured speeds that could give this family. The spacing of sidebands is one too."""
    if family.spacing and MODULATED_BY[family.fault] == SHAFT:
        close = [speed for speed in machine.speeds if abs(speed - family.spacing) < tolerance(speed) / 2]
        return close or [family.spacing]
    order = machine.orders[family.fault]
    speeds = []
    for speed in machine.speeds:
        allowed = SLIP * order * speed + tolerance(family.frequency) / 2
        if abs(family.frequency - order * speed) <= allowed:
            speeds.append(speed)
    return speeds


def confusable_faults(family: Family, machine: Machine, given_speed: float) -> list[str]:
    """Returns the other faults that slip could put at this family's frequency, unless its sidebands rule them out."""
    speeds = fitting_speeds(family, machine)
    if speeds:
        slowest = min(speeds)
        fastest = max(speeds)
    else:
        slowest, fastest = shaft_speed.possible_range(given_speed)
    faults = []
    for fault, modulator in MODULATED_BY.items():
        sidebands_fit = not family.spacing or modulator == MODULATED_BY[family.fault]
        speed_fits = slowest * (1 - SLIP) <= family.frequency / machine.orders[fault] <= fastest * (1 + SLIP)
        if fault != family.fault and sidebands_fit and speed_fits:
            faults.append(fault)
    return faults


def _is_too_faint(family: Family, machine: Machine) -> bool:
    """Tells whether the fundamental is no higher than a sound bearing's can be."""
    if family.envelope.estimated:
        return family.height < _MIN_ESTIMATED_HEIGHT
    # Aliases raise the floor by the inverse of the ratio.
    return family.height < _MIN_HEIGHT * machine.channels[family.channel].ratio


def _is_a_harmonic(frequency: float, fundamentals: Sequence[float], error: float = 0.0) -> bool:
    """Tells whether `frequency` is a multiple of any of the `fundamentals`, each of which may be out by `error`."""
    for fundamental in fundamentals:
        multiple = round(frequency / fundamental)
        if abs(frequency - multiple * fundamental) <= tolerance(frequency) + multiple * error:
            return True
    return False


def _is_the_mains(family: Family, machine: Machine) -> bool:
    """Tells whether the family is at a frequency of the mains, and lacks the sidebands of a fault that rotates."""
    if family.spacing and family.fault != OUTER:
        return False
    hz = family.frequency * machine.bin_hz
    return any(abs(hz - mains_hz) <= _MAINS_DRIFT * mains_hz for mains_hz in _MAINS_HZ)


def _is_a_sideband(family: Family, machine: Machine) -> bool:
    """Tells whether a much higher line lies one or two shaft speeds from the fundamental.

    An envelope is never negative, so no sideband of a modulation passes its carrier.
    """
    speeds = fitting_speeds(family, machine)
    if family.fault == CAGE or not speeds:
        return False
    places = family.frequency + speeds[0] * np.array([-2, -1, 1, 2])
    return bool(family.peaks.heights_at(places).max() > 2 * family.height)


def _explained_places(family: Family, machine: Machine) -> np.ndarray:
    """Returns the frequencies (places,) at which a bearing with this fault may have lines, on this shaft."""
    harmonics = np.arange(MAX_HARMONICS + 1.0)
    if family.fault == ELEMENT and family.spacing:
        harmonics = np.arange(0, MAX_HARMONICS + 0.5, 0.5)  # it may strike one race harder than the other
    carriers = family.frequency * harmonics
    offsets = np.arange(-_MAX_SIDEBANDS, _MAX_SIDEBANDS + 1) * (family.spacing or 0)
    places = [(carriers[:, None] + offsets).ravel()]

    speeds = fitting_speeds(family, machine)
    if speeds:
        places.append(speeds[0] * np.arange(1, 2 * MAX_HARMONICS))

    if family.fault == OUTER:  # elements of unequal size modulate it at the cage's rate, of which it is a multiple
        elements = round(machine.orders[OUTER] / machine.orders[CAGE])
        cage_harmonics = family.frequency / elements * np.arange(1, 2 * elements)
        depths = values_of(family.envelope.modulation_depths, family.peaks.indices_at(cage_harmonics))
        if depths[0] > 0 and depths.max() <= family.modulation_depth:
            places.append(cage_harmonics)
    return np.concatenate(places)


def _competing_peaks(family: Family, machine: Machine) -> list[Peaks]:
    """Returns, for the bands of the family's channel, the lines about as high as its own that it does not explain."""
    share = _COMPETING_SHARE_WITH_SIDEBANDS if family.spacing else _COMPETING_SHARE
    noise_height = min(_REPEATED_NOISE_HEIGHT, family.height / 2)
    min_height = max(share * family.height, noise_height)
    high_peaks = []
    for envelope in machine.channels[family.channel].envelopes:
        high_peaks.append(envelope.peaks.where(envelope.peaks.heights >= min_height))

    # A dense comb lifts its own floor, so in the family's band the lines are compared by their power too.
    is_over_noise = family.peaks.heights >= noise_height
    is_as_strong = family.envelope.modulation_depths >= share * family.modulation_depth
    high_peaks.append(family.peaks.where(is_over_noise & is_as_strong))

    explained = _explained_places(family, machine)
    unexplained = [peaks.without(explained) for peaks in high_peaks]
    return [peaks for peaks in unexplained if len(peaks.frequencies) > 1]


def _finer_comb(family: Family, machine: Machine) -> float | None:
    """Returns the fundamental of a comb that holds this family, with lines as high between its own in any band."""
    competing = _competing_peaks(family, machine)
    max_divisor = min(int(family.frequency / _MIN_COMB_SPACING), _MAX_SUBHARMONIC)
    for divisor in range(2, max_divisor + 1):
        fundamental = family.frequency / divisor
        multiples = np.arange(1, max(2 * divisor, MAX_HARMONICS))
        places = fundamental * multiples[multiples % divisor != 0]
        for peaks in competing:
            match = peaks.match(places[None], fundamental / 2, places.max() + fundamental / 2)
            if match.p_value < _COMB_SIGNIFICANCE:
                return fundamental
    return None


def _drives_a_gear(speed: float, spectra: ChannelSpectra) -> bool:
    """Tells whether one of a channel's strongest tones is a multiple of this speed, far over the multiples near it."""
    tones = spectra.peaks.frequencies[spectra.peaks.is_clear]
    strongest_first = np.argsort(-line_power(spectra.power, tones))
    for tone in tones[strongest_first[:_MESH_TONES]]:
        neighbours = tone + speed * np.array([-3, -2, -1, 1, 2, 3])
        neighbours_power = np.median(line_power(spectra.power, neighbours))
        stands_out = line_power(spectra.power, tone) > _MESH_HEIGHT * neighbours_power
        teeth = round(tone / speed)
        if stands_out and teeth >= _MIN_TEETH and _is_a_harmonic(tone, [speed]):
            return True
    return False


def _other_shaft(family: Family, machine: Machine) -> float | None:
    """Returns the speed of another shaft that turns at this family's frequency, or at half or twice it.

    Impacts put little into the signal itself at their rate, and share the rest smoothly between its multiples. A
    shaft's line outweighs all that is above it, or has a gear's mesh at one multiple.
    """
    if family.spacing or (family.fault != CAGE and fitting_speeds(family, machine)):
        return None  # it is tied to this bearing's shaft
    spectra = machine.channels[family.channel]
    for index in spectra.peaks.indices_at(family.frequency * np.array([1, 0.5, 2])):
        if index == NO_PEAK or not spectra.peaks.is_clear[index]:
            continue
        speed = float(spectra.peaks.frequencies[index])
        centre = round(speed)
        own_power = spectra.power[centre - 2 : centre + 3].sum()
        power_above = spectra.power[centre + 3 :].sum()
        if own_power > power_above or _drives_a_gear(speed, spectra):
            return speed
    return None


def reason_to_reject(family: Family, machine: Machine) -> str:
    """Returns why the family is no bearing fault, in words that can follow "it". They are empty if it is one."""
    speeds = fitting_speeds(family, machine)
    if _is_a_harmonic(family.frequency, [*machine.speeds, *speeds]):
        return "is a harmonic of the shaft, and a bearing's lines are not"
    if family.spacing and _is_a_harmonic(family.frequency, [family.spacing], _SPACING_ERROR):
        return f"belongs to the harmonics of {family.spacing * machine.bin_hz:.1f} Hz"
    if _is_the_mains(family, machine):
        return "is a harmonic of the mains"
    if machine.speeds and not speeds:
        return "fits no fault at the speed that was measured"
    if _is_too_faint(family, machine):
        return f"stands only {10 * np.log10(family.height):.0f} dB over the floor, as the traces of sound bearings do"
    if family.relative_power < NEGLIGIBLE:
        return f"lies {-10 * np.log10(family.relative_power):.0f} dB under the strongest line of its envelope"
    if _is_a_sideband(family, machine):
        return "is a sideband of a higher line"
    if other_speed := _other_shaft(family, machine):
        return f"belongs to another shaft, which shakes the machine at {other_speed * machine.bin_hz:.1f} Hz"
    if fundamental := _finer_comb(family, machine):
        return f"belongs to the harmonics of {fundamental * machine.bin_hz:.1f} Hz"
    return ""
