"""The search of every band's envelope spectrum for the family of lines of each fault. Frequencies are in bins.

A band is chosen by how well it shows a fault's harmonics and sidebands, as in the IESFOgram (Mauricio, Smith, Randall,
Antoni and Gryllias, 2020). A kurtogram would follow any impacts, whatever their rate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from subnyq.vibration import shaft_speed
from subnyq.vibration.bearing_geometry import CAGE, ELEMENT, INNER, MODULATED_BY, OUTER, SLIP
from subnyq.vibration.demodulation import Demodulated
from subnyq.vibration.peaks import Peaks, around

MOST_HARMONICS = 10
NEGLIGIBLE = 0.01  # of a line's power. Its by-products, such as its beats with the sampling clock, stay under that.
_PLAIN = ((3, 0), (MOST_HARMONICS, 0))  # the shapes of family that are tried: harmonics, and sidebands on each side
_MODULATED = ((2, 2), (5, 2))
_MOST_CHANCE = 1e-4  # that a recording with no such family would show one, over all that is tried
_SIDEBAND_CHANCE = 1e-5  # that the sidebands of one family are other lines
_MEASURING = 0.25  # bins, by which a clear line's measured frequency may be wrong


@dataclass(frozen=True)
class Family:
    """Lines at `harmonics` times `frequency`, plus `sidebands` times `spacing`."""

    fault: str
    channel: int
    source: Demodulated
    frequency: float
    spacing: float | None  # None unless the sidebands are themselves more than chance
    harmonics: np.ndarray  # with `sidebands`, of the lines that were found; the first is the fundamental
    sidebands: np.ndarray
    lines: np.ndarray  # their indices among the source's peaks
    expected: int  # how many lines were looked for
    chance: float

    @property
    def peaks(self) -> Peaks:
        return self.source.peaks

    @property
    def height(self) -> float:
        """Of the fundamental, over the floor."""
        return float(self.peaks.heights[self.lines[0]])

    @property
    def strength(self) -> float:
        """The sum of the heights of the first three harmonics."""
        return float(self.peaks.heights_at(self.frequency * np.arange(1, 4)).sum())

    @property
    def depth(self) -> float:
        """How deeply the fundamental modulates the band: its power over that of the envelope's mean."""
        return float(self.source.depths[self.lines[0]])

    @property
    def rank(self) -> int:
        """The fundamental's place among the band's lines, by power. The strongest has 1."""
        return 1 + int(np.sum(self.source.depths[self.peaks.clear] > self.depth))

    @property
    def prominence(self) -> float:
        """The fundamental's power over that of the band's strongest line."""
        return self.depth / float(self.source.depths[self.peaks.clear].max(initial=self.depth))


def _spacings(fault: str, frequency: float, orders: dict[str, float], given: float, reach: int) -> np.ndarray:
    """The sidebands' spacings that slip allows beside this fault frequency, and the given speed too."""
    order = orders[MODULATED_BY[fault]]
    low, high = shaft_speed.possible(given)
    if MODULATED_BY[fault] == CAGE:
        low *= 1 - SLIP
        high *= 1 + SLIP
    low = order * max(low, frequency / orders[fault] / (1 + SLIP))
    high = order * min(high, frequency / orders[fault] / (1 - SLIP))
    return around((low + high) / 2, max(high - low, 0) / 2, reach)


def _fitted(
    fault: str, channel: int, source: Demodulated, line: float, shape: tuple[int, int], spacings: np.ndarray
) -> Family | None:
    """The best family of one shape whose fundamental is that line, unless chance would give it.

    The line itself is no evidence for it.
    """
    count, reach = shape
    harmonics = np.repeat(np.arange(1, count + 1), 2 * reach + 1)
    sidebands = np.tile(np.arange(-reach, reach + 1), count)
    inside = harmonics * line + sidebands * spacings[0] < source.peaks.top
    others = inside & ((harmonics > 1) | (sidebands != 0))
    harmonics = harmonics[others]
    sidebands = sidebands[others]
    if len(harmonics) < 2:
        return None
    carriers = np.outer(around(line, _MEASURING, count), harmonics)
    places = (carriers + np.outer(spacings, sidebands)[:, None]).reshape(-1, len(harmonics))
    span = min(line / 2, places.min()), max((count + 0.5) * line, places.max())
    rest = source.peaks.without(np.array([line]))
    match = rest.match(places, *span)
    if match.chance >= _MOST_CHANCE:
        return None
    found = match.lines >= 0
    measured = np.append(line, rest.frequencies[match.lines[found]])
    orders = np.column_stack([np.append(1, harmonics[found]), np.append(0, sidebands[found])])
    frequency, spacing = np.linalg.lstsq(orders, measured, rcond=None)[0].tolist()
    lines = source.peaks.at(measured)
    depths = source.depths[lines]
    modulated = False
    if depths[orders[:, 1] != 0].max(initial=0) > NEGLIGIBLE * depths.max():
        between = rest.without(frequency * np.arange(1, count + 1))
        modulated = between.match(places[[match.row]][:, sidebands != 0], *span).chance < _SIDEBAND_CHANCE
    return Family(
        fault=fault,
        channel=channel,
        source=source,
        frequency=frequency,
        spacing=spacing if modulated else None,
        harmonics=orders[:, 0],
        sidebands=orders[:, 1],
        lines=lines,
        expected=len(harmonics) + 1,
        chance=match.chance,
    )


def _tried(channel: int, source: Demodulated, orders: dict[str, float], given: float) -> Iterator[list[Family | None]]:
    """For each clear line that could be a fault's fundamental, what was found of each shape."""
    low, high = shaft_speed.possible(given)
    for fault in (INNER, OUTER, ELEMENT, CAGE):
        window = orders[fault] * low * (1 - SLIP) - _MEASURING, orders[fault] * high * (1 + SLIP) + _MEASURING
        for line in source.peaks.between(*window).tolist():
            families = [_fitted(fault, channel, source, line, shape, np.zeros(1)) for shape in _PLAIN]
            for shape in _MODULATED if fault in MODULATED_BY else ():
                spacings = _spacings(fault, line, orders, given, shape[1])
                families.append(_fitted(fault, channel, source, line, shape, spacings))
            yield families


def search(channels: dict[int, list[Demodulated]], orders: dict[str, float], given: float) -> list[Family]:
    """The families that chance would not give, the least likely first.

    `orders` has each fault's frequency in turns of the shaft, and `given` is the shaft's speed. Each family's chance
    is multiplied by the count of all that were tried (Bonferroni's correction). A fault's fundamental is seldom far
    from the strongest line, while gears offer many weaker ones, so the correction grows with the square of its rank.
    """
    tried: list[list[Family | None]] = []
    for channel, sources in channels.items():
        for source in sources:
            tried += _tried(channel, source, orders, given)
    count = sum(map(len, tried))
    best = [min(filter(None, shapes), key=lambda family: family.chance) for shapes in tried if any(shapes)]
    corrected = [replace(family, chance=family.chance * count * family.rank**2) for family in best]
    found = [family for family in corrected if family.chance < _MOST_CHANCE]
    return sorted(found, key=lambda family: family.chance)
