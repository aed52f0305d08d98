"""A shaft's speed, from its harmonics in the spectra of a recording. Frequencies are in bins."""

from collections.abc import Sequence

import numpy as np

from subnyq.vibration.peaks import Peaks, around, tolerance

# Of the true speed, by which the one that is given may be wrong: 3%, and room to measure a line at that edge.
_SPEED_ERROR = 0.035
_HARMONICS = np.arange(1, 9)
_MOST_CHANCE = 0.01  # over all the spectra
_LONE_HEIGHT = 30.0  # over the floor, at which the signal's own line at one turn is enough alone


def possible(given: float) -> tuple[float, float]:
    """The lowest and the highest that the true speed can be."""
    return given / (1 + _SPEED_ERROR), given / (1 - _SPEED_ERROR)


def _comb(peaks: Peaks, given: float) -> tuple[float, float]:
    """The chance of the best comb of harmonics in one spectrum, and its speed."""
    low, high = possible(given)
    speeds = around((low + high) / 2, (high - low) / 2, len(_HARMONICS))
    match = peaks.match(speeds[:, None] * _HARMONICS, given / 2, (len(_HARMONICS) + 0.5) * given)
    # With no line at one turn, the others may be those of twice the rate, such as the mains'.
    if match.lines[0] < 0 or not peaks.clear[match.lines[0]]:
        return 1.0, given
    return match.chance, float(speeds[match.row])


def _refined(spectra: Sequence[Peaks], speed: float) -> float:
    """The median of what each odd harmonic in each spectrum implies, weighted by its amplitude over the floor.

    The even ones may be those of a rate near twice or four times the shaft's, such as the mains'.
    """
    odd = _HARMONICS[::2]
    implied = []
    weights = []
    for peaks in spectra:
        lines = peaks.at(speed * odd)
        found = lines >= 0
        implied.append(peaks.frequencies[lines[found]] / odd[found])
        weights.append(np.sqrt(peaks.heights[lines[found]]))
    order = np.argsort(np.concatenate(implied))
    running = np.cumsum(np.concatenate(weights)[order])
    return float(np.concatenate(implied)[order[np.searchsorted(running, running[-1] / 2)]])


def measure(direct: Sequence[Peaks], envelopes: Sequence[Peaks], given: float) -> list[float]:
    """The speeds near the given one that the spectra of the signals and of their envelopes show, the surest first.

    Another machine may add its own.
    """
    combs = sorted(_comb(peaks, given) for peaks in (*direct, *envelopes))
    speeds = [speed for chance, speed in combs if chance * len(combs) < _MOST_CHANCE]
    low, high = possible(given)
    unbalance: list[tuple[float, float]] = []
    for peaks in direct:
        inside = (low <= peaks.frequencies) & (peaks.frequencies <= high) & (peaks.heights >= _LONE_HEIGHT)
        unbalance += zip(peaks.heights[inside].tolist(), peaks.frequencies[inside].tolist(), strict=True)
    speeds += [speed for _, speed in sorted(unbalance, reverse=True)]
    distinct: list[float] = []
    for speed in speeds:
        if all(abs(speed - other) > tolerance(speed) / 2 for other in distinct):
            distinct.append(speed)
    return [_refined([*direct, *envelopes], speed) for speed in distinct]
