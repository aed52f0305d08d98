"""A shaft's speed, from its harmonics in the spectra of a recording. Frequencies and speeds are in bins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subnyq.vibration.peaks import NO_PEAK, Peaks, tolerance, trial_frequencies

# Of the true speed, by which the one that is given may be wrong: 3%, and room to measure a line at that edge.
_SPEED_ERROR = 0.035
_HARMONICS = np.arange(1, 9)
_SIGNIFICANCE = 0.01  # the p-value under which a comb counts, over all the spectra
_UNBALANCE_HEIGHT = 30.0  # over the floor, at which the signal's own line at one turn is enough alone


class _Comb(NamedTuple):
    """A series of harmonics of `speed`."""

    p_value: float
    speed: float


def possible_range(given_speed: float) -> tuple[float, float]:
    """Returns the lowest and the highest that the true speed can be."""
    return given_speed / (1 + _SPEED_ERROR), given_speed / (1 - _SPEED_ERROR)


def _best_comb(peaks: Peaks, given_speed: float) -> _Comb:
    """Finds the series of harmonics that best fits one spectrum, at a possible speed."""
    low, high = possible_range(given_speed)
    speeds = trial_frequencies((low + high) / 2, (high - low) / 2, len(_HARMONICS))
    match = peaks.match(speeds[:, None] * _HARMONICS, given_speed / 2, (len(_HARMONICS) + 0.5) * given_speed)
    # With no line at one turn, the others may be those of twice the rate, such as the mains'.
    fundamental = match.indices[0]
    if fundamental == NO_PEAK or not peaks.is_clear[fundamental]:
        return _Comb(p_value=1.0, speed=given_speed)
    return _Comb(p_value=match.p_value, speed=float(speeds[match.trial]))


def _unbalance_speeds(signal_peaks: Sequence[Peaks], given_speed: float) -> list[float]:
    """Returns the frequencies of the signals' own high lines at a possible speed, the highest line first."""
    low, high = possible_range(given_speed)
    lines: list[tuple[float, float]] = []
    for peaks in signal_peaks:
        chosen = peaks.where(peaks.is_between(low, high) & (peaks.heights >= _UNBALANCE_HEIGHT))
        lines += zip(chosen.heights.tolist(), chosen.frequencies.tolist(), strict=True)
    return [frequency for _height, frequency in sorted(lines, reverse=True)]


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    middle = np.searchsorted(cumulative, cumulative[-1] / 2)
    return float(values[order[middle]])


def _refined(spectra: Sequence[Peaks], speed: float) -> float:
    """Returns the median of the speeds that the odd harmonics imply, weighted by their amplitudes over the floor.

    The even ones may be those of a rate near twice or four times the shaft's, such as the mains'.
    """
    odd_harmonics = _HARMONICS[::2]
    implied_speeds = []
    amplitudes = []
    for peaks in spectra:
        indices = peaks.indices_at(speed * odd_harmonics)
        is_found = indices != NO_PEAK
        implied_speeds.append(peaks.frequencies[indices[is_found]] / odd_harmonics[is_found])
        amplitudes.append(np.sqrt(peaks.heights[indices[is_found]]))
    return _weighted_median(np.concatenate(implied_speeds), np.concatenate(amplitudes))


def measured_speeds(signal_peaks: Sequence[Peaks], envelope_peaks: Sequence[Peaks], given_speed: float) -> list[float]:
    """Returns the speeds near the given one that the spectra of the signals and their envelopes show, the surest first.

    There may be none, and another machine may add its own.
    """
    spectra = [*signal_peaks, *envelope_peaks]
    combs = sorted(_best_comb(peaks, given_speed) for peaks in spectra)
    speeds = [comb.speed for comb in combs if comb.p_value * len(combs) < _SIGNIFICANCE]
    speeds += _unbalance_speeds(signal_peaks, given_speed)
    distinct: list[float] = []
    for speed in speeds:
        if all(abs(speed - other) > tolerance(speed) / 2 for other in distinct):
            distinct.append(speed)
    return [_refined(spectra, speed) for speed in distinct]
