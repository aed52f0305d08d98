"""An event's levels, with intervals for the values that every point of the grid would give.

An event has too few samples for the moments of `levels.py`, and its envelope is not steady. So these come from the
recovery and its error bars. The intervals also allow for the event's ends, which are estimates too.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from subnyq.detection.endpoints import Span
from subnyq.detection.short_time_energy import DEVIATIONS, HOPS, Hops, Levels, energy_range, scatter

# An impact that was missed lowers the estimate and its error bars alike. So the upper end allows for one more window
# like the most doubtful hop, much as Fay and Feuer's gamma interval does for a weighted count.
_MISSED_HOPS = HOPS
_IMPACT_HOPS = HOPS  # an impact spends over half of its energy within so many of its onset


class SpanLevels(NamedTuple):
    """About the span's mean. A figure is rows of value, low and high: (3, channels). NaN is not known."""

    rms: np.ndarray
    peak: np.ndarray  # its value is the largest sample's
    prdn: np.ndarray  # (channels,): the estimated error of the recovery, in percent
    lost: np.ndarray  # (channels,): the share of the points that lie in gaps
    samples: np.ndarray  # (channels,)


def of_span(hops: Hops, span: Span) -> SpanLevels:
    """The levels over those hops, outside the gaps."""
    own = slice(*span)
    points = hops.points[own].sum(axis=0)
    weights = hops.points[own] / np.maximum(points, 1)
    lost = 1 - points / (points + hops.lost[own].sum(axis=0))

    def weighted(values: np.ndarray, power: int = 1) -> np.ndarray:
        return np.where(points > 0, np.nansum(weights**power * values, axis=0), np.nan)

    mean = weighted(hops.mean[own])
    squares = hops.variance[own] + (hops.mean[own] - mean) ** 2
    known = weighted(squares)
    error = weighted(hops.error[own])
    doubt = weighted(hops.doubt[own])
    low, high = energy_range(known, error, doubt, weighted(scatter(hops, own, squares), 2))
    high += _MISSED_HOPS * np.fmax.reduce(weights * (hops.doubt[own] - doubt))

    def furthest(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        return np.fmax.reduce(np.fmax(highest[own] - mean, mean - lowest[own]))

    peak = furthest(hops.lowest_sample, hops.highest_sample)
    most = np.fmax(furthest(hops.lowest_possible, hops.highest_possible), peak)
    mean_error = DEVIATIONS * np.sqrt(weighted(hops.doubt[own] / hops.density[own], 2))
    # The samples were rounded to the ADC's step, which a full-rate file of the same signal may not be.
    rounding = np.where(hops.thinned & np.isfinite(hops.step), hops.step / 2, 0)
    shift = mean_error + rounding
    # A lost point may have been as still as the mean, or as far from it as the peak.
    mean_squares = [known + error, (1 - lost) * low, (1 - lost) * high + lost * most**2]
    return SpanLevels(
        rms=np.sqrt(mean_squares),
        peak=np.array([peak, np.maximum(peak - shift, 0), most + shift]),
        prdn=100 * np.sqrt(error / np.where(known + error > 0, known + error, np.inf)),
        lost=lost,
        samples=hops.samples[own].sum(axis=0),
    )


def of_event(hops: Hops, best: Span, inner: Span, outer: Span) -> SpanLevels:
    """Of the `best` span, with intervals that hold with either end at its earliest or its latest too."""
    found = of_span(hops, best)
    for span in set(product((inner[0], outer[0]), (inner[1], outer[1]))) - {best}:
        if span[0] >= span[1]:
            continue
        other = of_span(hops, span)
        for figure, version in ((found.rms, other.rms), (found.peak, other.peak)):
            figure[1] = np.fmin(figure[1], version[1])
            figure[2] = np.fmax(figure[2], version[2])
    return found


def level_db(levels: Levels, best: Span, outer: Span) -> np.ndarray:
    """Each channel's highest level in an event, as rows of value, low and high: (3, channels)."""
    own = slice(*best)
    wider = slice(*outer)
    versions = [levels.window[own], levels.window[own] - levels.fall[own], levels.window[wider] + levels.rise[wider]]
    return np.array([np.fmax.reduce(each) for each in versions])


def began_unseen(hops: Hops, outer: Span) -> bool:
    """Whether the event is an impact whose onset fell in a long step, on any channel.

    Its first pulse is its highest, and the ringing that was sampled does not tell how high that was.
    """
    own = slice(*outer)
    for c in np.flatnonzero(hops.blind[own].any(axis=0)):
        onset = np.argmax(hops.blind[own, c])
        energy = np.nan_to_num(hops.variance[own, c])
        if energy[onset : onset + _IMPACT_HOPS + 1].sum() > energy.sum() / 2:
            return True
    return False
