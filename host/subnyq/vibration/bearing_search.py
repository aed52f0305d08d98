"""The search of every band's envelope spectrum for the family of lines of each fault.

A family is a line at a fault's frequency, with its harmonics and perhaps their sidebands. A band is chosen by how well
it shows one, as in the IESFOgram (Mauricio, Smith, Randall, Antoni and Gryllias, 2020). A kurtogram would follow any
impacts, whatever their rate. Frequencies and speeds are in bins. An order is a frequency over the shaft's speed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from subnyq.vibration import shaft_speed
from subnyq.vibration.bearing_geometry import CAGE, ELEMENT, INNER, MODULATED_BY, OUTER, SLIP
from subnyq.vibration.demodulation import EnvelopePeaks
from subnyq.vibration.peaks import NO_PEAK, Peaks, trial_frequencies

MAX_HARMONICS = 10
NEGLIGIBLE = 0.01  # of a line's power. Its by-products, such as its beats with the sampling clock, stay under that.
_SIGNIFICANCE = 1e-4  # the probability that a recording with no such family would show one, over all that is tried
_SIDEBAND_SIGNIFICANCE = 1e-5  # the probability that the sidebands of one family are other lines
_FREQUENCY_ERROR = 0.25  # bins, by which a clear line's measured frequency may be wrong


class _Pattern(NamedTuple):
    """The lines of a family that are looked for."""

    harmonics: int
    sidebands: int  # on each side of each harmonic


_PLAIN_PATTERNS = (_Pattern(harmonics=3, sidebands=0), _Pattern(harmonics=MAX_HARMONICS, sidebands=0))
_MODULATED_PATTERNS = (_Pattern(harmonics=2, sidebands=2), _Pattern(harmonics=5, sidebands=2))


class _Candidate(NamedTuple):
    """A clear line that could be a fault's fundamental."""

    fault: str
    channel: int
    envelope: EnvelopePeaks
    frequency: float


@dataclass(frozen=True)
class Family:
    """Lines of one envelope spectrum at `harmonics` times `frequency`, plus `sidebands` times `spacing`."""

    fault: str
    channel: int
    envelope: EnvelopePeaks
    frequency: float
    spacing: float | None  # None unless the sidebands are significant by themselves
    # These three are (lines,), for the lines that were found. The first is the fundamental.
    harmonics: np.ndarray
    sidebands: np.ndarray
    indices: np.ndarray  # among the envelope's peaks
    lines_sought: int
    p_value: float

    @property
    def peaks(self) -> Peaks:
        """All the peaks of the envelope spectrum, in the family or not."""
        return self.envelope.peaks

    @property
    def height(self) -> float:
        """The fundamental's power over that of the floor."""
        return float(self.peaks.heights[self.indices[0]])

    @property
    def strength(self) -> float:
        """The sum of the heights of the first three harmonics."""
        return float(self.peaks.heights_at(self.frequency * np.arange(1, 4)).sum())

    @property
    def modulation_depth(self) -> float:
        """The fundamental's power over that of the envelope's mean."""
        return float(self.envelope.modulation_depths[self.indices[0]])

    @property
    def rank(self) -> int:
        """The fundamental's place among the band's clear lines, by power. The strongest has 1."""
        depths = self.envelope.modulation_depths[self.peaks.is_clear]
        return 1 + int(np.sum(depths > self.modulation_depth))

    @property
    def relative_power(self) -> float:
        """The fundamental's power over that of the band's strongest line."""
        depths = self.envelope.modulation_depths[self.peaks.is_clear]
        return self.modulation_depth / float(depths.max(initial=self.modulation_depth))


def _trial_spacings(candidate: _Candidate, orders: dict[str, float], given_speed: float, sidebands: int) -> np.ndarray:
    """Returns the spacings of sidebands (trials,) that fit both the candidate's frequency and the given speed."""
    modulator = MODULATED_BY[candidate.fault]
    slowest, fastest = shaft_speed.possible_range(given_speed)
    if modulator == CAGE:  # which slips too
        slowest *= 1 - SLIP
        fastest *= 1 + SLIP
    implied_speed = candidate.frequency / orders[candidate.fault]
    low = orders[modulator] * max(slowest, implied_speed / (1 + SLIP))
    high = orders[modulator] * min(fastest, implied_speed / (1 - SLIP))
    return trial_frequencies((low + high) / 2, max(high - low, 0) / 2, sidebands)


def _lines_to_seek(candidate: _Candidate, pattern: _Pattern, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns the harmonic and sideband numbers (lines,) that lie inside the spectrum, without the fundamental."""
    sideband_numbers = np.arange(-pattern.sidebands, pattern.sidebands + 1)
    harmonics = np.repeat(np.arange(1, pattern.harmonics + 1), len(sideband_numbers))
    sidebands = np.tile(sideband_numbers, pattern.harmonics)
    is_inside = harmonics * candidate.frequency + sidebands * spacing < candidate.envelope.peaks.last_bin
    is_fundamental = (harmonics == 1) & (sidebands == 0)
    is_sought = is_inside & ~is_fundamental
    return harmonics[is_sought], sidebands[is_sought]


def _fit_family(candidate: _Candidate, pattern: _Pattern, spacings: np.ndarray) -> Family | None:
    """Returns the candidate's best family of one pattern over the trial `spacings`, if it is significant.

    The candidate's own line is no evidence for it.
    """
    harmonics, sidebands = _lines_to_seek(candidate, pattern, spacings[0])
    if len(harmonics) < 2:
        return None

    # Each pair of a spacing and a fundamental is a trial, and gives one row of places.
    fundamentals = trial_frequencies(candidate.frequency, _FREQUENCY_ERROR, pattern.harmonics)
    carriers = np.outer(fundamentals, harmonics)
    offsets = np.outer(spacings, sidebands)
    places = (carriers + offsets[:, None]).reshape(-1, len(harmonics))
    low = min(candidate.frequency / 2, places.min())
    high = max((pattern.harmonics + 0.5) * candidate.frequency, places.max())
    other_peaks = candidate.envelope.peaks.without(np.array([candidate.frequency]))
    match = other_peaks.match(places, low, high)
    if match.p_value >= _SIGNIFICANCE:
        return None

    # Fit the frequency and the spacing to the fundamental and the lines that were found.
    is_found = match.indices != NO_PEAK
    found_frequencies = np.append(candidate.frequency, other_peaks.frequencies[match.indices[is_found]])
    found_harmonics = np.append(1, harmonics[is_found])
    found_sidebands = np.append(0, sidebands[is_found])
    design = np.column_stack([found_harmonics, found_sidebands])
    frequency, spacing = np.linalg.lstsq(design, found_frequencies, rcond=None)[0].tolist()

    # The sidebands count only if they have some power, and are significant without the harmonics.
    indices = candidate.envelope.peaks.indices_at(found_frequencies)
    depths = candidate.envelope.modulation_depths[indices]
    has_sidebands = False
    if depths[found_sidebands != 0].max(initial=0) > NEGLIGIBLE * depths.max():
        between_harmonics = other_peaks.without(frequency * np.arange(1, pattern.harmonics + 1))
        sideband_places = places[match.trial, sidebands != 0]
        has_sidebands = between_harmonics.match(sideband_places[None], low, high).p_value < _SIDEBAND_SIGNIFICANCE
    return Family(
        fault=candidate.fault,
        channel=candidate.channel,
        envelope=candidate.envelope,
        frequency=frequency,
        spacing=spacing if has_sidebands else None,
        harmonics=found_harmonics,
        sidebands=found_sidebands,
        indices=indices,
        lines_sought=len(harmonics) + 1,
        p_value=match.p_value,
    )


def _fit_patterns(candidate: _Candidate, orders: dict[str, float], given_speed: float) -> list[Family | None]:
    """Returns what was found of each pattern that the candidate's fault can have."""
    families = [_fit_family(candidate, pattern, spacings=np.zeros(1)) for pattern in _PLAIN_PATTERNS]
    if candidate.fault in MODULATED_BY:
        for pattern in _MODULATED_PATTERNS:
            spacings = _trial_spacings(candidate, orders, given_speed, pattern.sidebands)
            families.append(_fit_family(candidate, pattern, spacings))
    return families


def _candidates(
    envelopes: dict[int, list[EnvelopePeaks]], orders: dict[str, float], given_speed: float
) -> Iterator[_Candidate]:
    """Yields each clear line that slip and the error of the given speed allow to be a fault's fundamental."""
    slowest, fastest = shaft_speed.possible_range(given_speed)
    for channel, bands in envelopes.items():
        for envelope in bands:
            peaks = envelope.peaks
            for fault in (INNER, OUTER, ELEMENT, CAGE):
                low = orders[fault] * slowest * (1 - SLIP) - _FREQUENCY_ERROR
                high = orders[fault] * fastest * (1 + SLIP) + _FREQUENCY_ERROR
                for frequency in peaks.frequencies[peaks.is_clear & peaks.is_between(low, high)].tolist():
                    yield _Candidate(fault=fault, channel=channel, envelope=envelope, frequency=frequency)


def find_families(
    envelopes: dict[int, list[EnvelopePeaks]], orders: dict[str, float], given_speed: float
) -> list[Family]:
    """Returns the significant families in each channel's `envelopes`, the most significant first.

    `orders` has each fault's order. Each family's p-value is multiplied by the count of all that were tried
    (Bonferroni's correction). A fault's fundamental is seldom far from the strongest line, while gears offer many
    weaker ones, so the correction also grows with the square of its rank.
    """
    tests = 0
    best_families = []
    for candidate in _candidates(envelopes, orders, given_speed):
        results = _fit_patterns(candidate, orders, given_speed)
        tests += len(results)
        families = [family for family in results if family is not None]
        if families:
            best_families.append(min(families, key=lambda family: family.p_value))

    significant = []
    for family in best_families:
        p_value = family.p_value * tests * family.rank**2
        if p_value < _SIGNIFICANCE:
            significant.append(replace(family, p_value=p_value))
    return sorted(significant, key=lambda family: family.p_value)
