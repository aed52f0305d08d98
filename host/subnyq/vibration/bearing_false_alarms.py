"""Why a family of lines that is more than chance may still be no bearing fault. Frequencies are in bins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subnyq.vibration import shaft_speed
from subnyq.vibration.bearing_geometry import CAGE, ELEMENT, MODULATED_BY, OUTER, SHAFT, SLIP
from subnyq.vibration.bearing_search import MOST_HARMONICS, NEGLIGIBLE, Family
from subnyq.vibration.demodulation import Demodulated
from subnyq.vibration.peaks import Peaks, line_power, tolerance

# Sound races leave traces. In the CWRU rig and in a gearbox, their fundamentals stand up to 11.5 dB over the floor,
# where real faults give 25 to 40 dB, and about 15 under much louder gears. An estimate favours the strongest tones,
# and lifts a trace by up to 4 dB.
_LEAST_HEIGHT = 10**1.4
_LEAST_ESTIMATED_HEIGHT = 10**1.8
_MAINS_HZ = (50, 60, 100, 120, 300, 360)  # the supply, its magnetic pull, and a three-phase rectifier's ripple
_MAINS_DRIFT = 0.002  # of its frequency
# Of the fundamental's height, from which another line is its rival. Sidebands that fit the geometry vouch for it.
_COMPARABLE = 0.1
_COMPARABLE_WITH_SIDEBANDS = 1.0
# Periodic impacts of random strength repeat each peak of their noise beside every harmonic, which looks like a comb.
_REPEATED_NOISE = 6.0  # over the floor, which such peaks stay under
_RIVAL_CHANCE = 1e-4  # of one finer comb in one spectrum; many are tried
_FINEST_COMB = 8.0  # bins between lines
_MOST_SUBHARMONIC = 64
_MOST_SIDEBANDS = 4
_SPACING_ERROR = 0.1  # bins
_FEWEST_TEETH = 12
_MESH_HEIGHT = 100.0  # over the multiples near it. A resonance with a Q of 30 gives that at the 12th, and less above.
_MESH_TONES = 5  # the strongest of the spectrum, among which a mesh is looked for


class Machine(NamedTuple):
    """What else is known of the recording."""

    orders: dict[str, float]  # each fault's frequency, in turns of the shaft
    speeds: Sequence[float]  # of the shaft, as measured; maybe none
    hz: float  # of a bin
    envelopes: dict[int, list[Demodulated]]  # of each channel's bands
    direct: dict[int, tuple[np.ndarray, Peaks]]  # each channel's own spectrum
    ratios: dict[int, float]  # the share of each channel's points that was kept


def speeds_of(family: Family, machine: Machine) -> list[float]:
    """The shaft's measured speeds that could give this family. Sidebands are a measurement too."""
    if family.spacing and MODULATED_BY[family.fault] == SHAFT:
        close = [speed for speed in machine.speeds if abs(speed - family.spacing) < tolerance(speed) / 2]
        return close or [family.spacing]
    order = machine.orders[family.fault]
    return [
        speed
        for speed in machine.speeds
        if abs(family.frequency - order * speed) <= SLIP * order * speed + tolerance(family.frequency) / 2
    ]


def lookalikes(family: Family, machine: Machine, given: float) -> list[str]:
    """The other faults that slip could put at this family's frequency, unless its sidebands rule them out."""
    speeds = speeds_of(family, machine)
    low, high = (min(speeds), max(speeds)) if speeds else shaft_speed.possible(given)
    return [
        fault
        for fault, modulator in MODULATED_BY.items()
        if fault != family.fault
        and (not family.spacing or modulator == MODULATED_BY[family.fault])
        and low * (1 - SLIP) <= family.frequency / machine.orders[fault] <= high * (1 + SLIP)
    ]


def _is_a_trace(family: Family, machine: Machine) -> bool:
    if family.source.estimated:
        return family.height < _LEAST_ESTIMATED_HEIGHT
    return family.height < _LEAST_HEIGHT * machine.ratios[family.channel]  # aliases raise the floor by that much


def _is_a_multiple(frequency: float, rates: Sequence[float], error: float = 0.0) -> bool:
    """`error` is that of each rate."""
    for rate in rates:
        multiple = round(frequency / rate)
        if abs(frequency - multiple * rate) <= tolerance(frequency) + multiple * error:
            return True
    return False


def _is_the_mains(family: Family, machine: Machine) -> bool:
    """A fault that moves through the load is vouched for by its sidebands."""
    if family.spacing and family.fault != OUTER:
        return False
    hz = family.frequency * machine.hz
    return any(abs(hz - mains) <= _MAINS_DRIFT * mains for mains in _MAINS_HZ)


def _is_a_sideband(family: Family, machine: Machine) -> bool:
    """An envelope is never negative, so no sideband of a modulation passes its carrier."""
    speeds = speeds_of(family, machine)
    if family.fault == CAGE or not speeds:
        return False
    places = family.frequency + speeds[0] * np.array([-2, -1, 1, 2])
    return bool(family.peaks.heights_at(places).max() > 2 * family.height)


def _own_places(family: Family, machine: Machine) -> np.ndarray:
    """Where a bearing with this fault may have lines, on this shaft."""
    harmonics = np.arange(MOST_HARMONICS + 1.0)
    if family.fault == ELEMENT and family.spacing:
        harmonics = np.arange(0, MOST_HARMONICS + 0.5, 0.5)  # it may strike one race harder than the other
    carriers = family.frequency * harmonics
    sidebands = np.arange(-_MOST_SIDEBANDS, _MOST_SIDEBANDS + 1) * (family.spacing or 0)
    places = [(carriers[:, None] + sidebands).ravel()]
    places += [speed * np.arange(1, 2 * MOST_HARMONICS) for speed in speeds_of(family, machine)[:1]]
    if family.fault == OUTER:  # elements of unequal size modulate it at the cage's rate, of which it is a multiple
        elements = round(machine.orders[OUTER] / machine.orders[CAGE])
        of_cage = family.frequency / elements * np.arange(1, 2 * elements)
        depths = np.append(family.source.depths, 0)[family.peaks.at(of_cage)]
        if depths[0] > 0 and depths.max() <= family.depth:
            places.append(of_cage)
    return np.concatenate(places)


def _finer_comb(family: Family, machine: Machine) -> float | None:
    """The rate of a comb that holds this family, and lines as high between its own, in any band."""
    own = _own_places(family, machine)
    share = _COMPARABLE_WITH_SIDEBANDS if family.spacing else _COMPARABLE
    least = min(_REPEATED_NOISE, family.height / 2)
    height = max(share * family.height, least)
    rivals = [source.peaks.where(source.peaks.heights >= height) for source in machine.envelopes[family.channel]]
    # A dense comb lifts its own floor, so in the family's band the lines are compared by their power too.
    rivals.append(family.peaks.where((family.peaks.heights >= least) & (family.source.depths >= share * family.depth)))
    rivals = [peaks.without(own) for peaks in rivals]
    rivals = [peaks for peaks in rivals if len(peaks.frequencies) > 1]
    for divisor in range(2, min(int(family.frequency / _FINEST_COMB), _MOST_SUBHARMONIC) + 1):
        rate = family.frequency / divisor
        multiples = np.arange(1, max(2 * divisor, MOST_HARMONICS))
        places = rate * multiples[None, multiples % divisor != 0]
        if any(peaks.match(places, rate / 2, places.max() + rate / 2).chance < _RIVAL_CHANCE for peaks in rivals):
            return rate
    return None


def _drives_a_gear(rate: float, power: np.ndarray, peaks: Peaks) -> bool:
    """Whether one of a spectrum's strongest tones is a multiple of this rate, and towers over the multiples near it."""
    tones = peaks.frequencies[peaks.clear]
    for tone in tones[np.argsort(-line_power(power, tones))[:_MESH_TONES]]:
        near = np.median(line_power(power, tone + rate * np.array([-3, -2, -1, 1, 2, 3])))
        towers = line_power(power, tone) > _MESH_HEIGHT * near
        if towers and round(tone / rate) >= _FEWEST_TEETH and _is_a_multiple(tone, [rate]):
            return True
    return False


def _other_shaft(family: Family, machine: Machine) -> float | None:
    """The rate of a shaft that turns at this family's rate, or at half or twice it.

    Impacts put little into the signal itself at their rate, and share the rest smoothly between its multiples. A
    shaft's line outweighs all that is above it, or has a gear's mesh at one multiple.
    """
    if family.spacing or (family.fault != CAGE and speeds_of(family, machine)):
        return None  # it is tied to this bearing's shaft
    power, peaks = machine.direct[family.channel]
    for line in peaks.at(family.frequency * np.array([1, 0.5, 2])):
        if line >= 0 and peaks.clear[line]:
            rate = float(peaks.frequencies[line])
            at = round(rate)
            if power[at - 2 : at + 3].sum() > power[at + 3 :].sum() or _drives_a_gear(rate, power, peaks):
                return rate
    return None


def objection(family: Family, machine: Machine) -> str:
    """Words that follow "it", or none."""
    if _is_a_multiple(family.frequency, [*machine.speeds, *speeds_of(family, machine)]):
        return "is a harmonic of the shaft, and a bearing's lines are not"
    if family.spacing and _is_a_multiple(family.frequency, [family.spacing], _SPACING_ERROR):
        return f"belongs to the harmonics of {family.spacing * machine.hz:.1f} Hz"
    if _is_the_mains(family, machine):
        return "is a harmonic of the mains"
    if machine.speeds and not speeds_of(family, machine):
        return "fits no fault at the speed that was measured"
    if _is_a_trace(family, machine):
        return f"stands only {10 * np.log10(family.height):.0f} dB over the floor, as the traces of sound bearings do"
    if family.prominence < NEGLIGIBLE:
        return f"lies {-10 * np.log10(family.prominence):.0f} dB under the strongest line of its envelope"
    if _is_a_sideband(family, machine):
        return "is a sideband of a higher line"
    if rate := _other_shaft(family, machine):
        return f"belongs to another shaft, which shakes the machine at {rate * machine.hz:.1f} Hz"
    if rate := _finer_comb(family, machine):
        return f"belongs to the harmonics of {rate * machine.hz:.1f} Hz"
    return ""
