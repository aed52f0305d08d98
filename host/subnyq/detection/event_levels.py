"""An event's levels, with intervals for the values that every point of the grid would give.

An event has too few samples for the moments that `subnyq.measure` takes, and its envelope is not steady. So these come
from the recovery and its error bars. The intervals also allow for the event's ends, which are estimates too.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from subnyq.detection.hops import DEVIATIONS, HOPS_PER_WINDOW, Hops, Span, mean_square_interval, mean_square_variance
from subnyq.detection.short_time_energy import Levels
from subnyq.detection.time_intervals import EventSpan

# An impact that was missed lowers the estimate and its error bars alike. So the upper end allows for one more window
# like the least certain hop, much as Fay and Feuer's gamma interval does for a weighted count.
_MISSED_HOPS = HOPS_PER_WINDOW
_IMPACT_HOPS = HOPS_PER_WINDOW  # an impact spends over half of its energy within so many of its onset


class ChannelEstimates(NamedTuple):
    """One figure of each channel, with the ends of its 95% interval. Each is (channels,), and NaN is not known."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def covering(self, other: "ChannelEstimates") -> "ChannelEstimates":
        """Returns the same values, with intervals that also hold the other's."""
        return ChannelEstimates(self.value, np.fmin(self.low, other.low), np.fmax(self.high, other.high))


class SpanLevels(NamedTuple):
    """The levels of a span of hops, about its mean."""

    rms: ChannelEstimates
    peak: ChannelEstimates  # its value is the largest sample's
    prdn: np.ndarray  # (channels,): the estimated error of the recovery, in percent
    lost_share: np.ndarray  # (channels,): of the points, which lie in gaps
    samples: np.ndarray  # (channels,): the count of those that were kept


def _peak(hops: Hops, which: slice, mean: np.ndarray, mean_margin: np.ndarray) -> tuple[ChannelEstimates, np.ndarray]:
    """Returns the peak of those hops about a `mean` that may be out by `mean_margin`, each (channels,).

    The second result is the furthest that any point may be from that mean.
    """

    def furthest(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        return np.fmax.reduce(np.fmax(highest[which] - mean, mean - lowest[which]))

    peak = furthest(hops.lowest_sample, hops.highest_sample)
    max_peak = np.fmax(furthest(hops.lowest_possible, hops.highest_possible), peak)
    # The samples were rounded to the ADC's step, which a full-rate file of the same signal may not be.
    rounding = np.where(hops.thinned & np.isfinite(hops.adc_step), hops.adc_step / 2, 0)
    margin = mean_margin + np.maximum(rounding, 2 * hops.max_error)  # rounding may have moved the mean too
    return ChannelEstimates(value=peak, low=np.maximum(peak - margin, 0), high=max_peak + margin), max_peak


def span_levels(hops: Hops, span: Span) -> SpanLevels:
    """Returns the levels over those hops, outside the gaps."""
    which = slice(*span)
    points = hops.points[which].sum(axis=0)
    weights = hops.points[which] / np.maximum(points, 1)
    lost_share = 1 - points / (points + hops.lost[which].sum(axis=0))

    def average(values: np.ndarray) -> np.ndarray:
        return np.where(points > 0, np.nansum(weights * values, axis=0), np.nan)

    def variance_of_average(variances: np.ndarray) -> np.ndarray:
        return np.where(points > 0, np.nansum(weights**2 * variances, axis=0), np.nan)

    mean = average(hops.mean[which])
    mean_variance = variance_of_average(hops.max_error_variance[which] / hops.sample_density[which])
    peak, max_peak = _peak(hops, which, mean, mean_margin=DEVIATIONS * np.sqrt(mean_variance))

    hop_mean_squares = hops.variance[which] + (hops.mean[which] - mean) ** 2
    estimated = average(hop_mean_squares)
    error_variance = average(hops.error_variance[which])
    max_error_variance = average(hops.max_error_variance[which])
    mean_square = estimated + error_variance
    variance = variance_of_average(mean_square_variance(hops, which, hop_mean_squares))
    low, high = mean_square_interval(estimated, error_variance, max_error_variance, variance)
    high += _MISSED_HOPS * np.fmax.reduce(weights * (hops.max_error_variance[which] - max_error_variance))
    # A lost point may have been as still as the mean, or as far from it as the peak.
    low = (1 - lost_share) * low
    high = (1 - lost_share) * high + lost_share * max_peak**2
    lowest_rms = np.maximum(np.sqrt(low) - hops.max_error, 0)
    highest_rms = np.sqrt(high) + hops.max_error
    return SpanLevels(
        rms=ChannelEstimates(value=np.sqrt(mean_square), low=lowest_rms, high=highest_rms),
        peak=peak,
        prdn=100 * np.sqrt(error_variance / np.where(mean_square > 0, mean_square, np.inf)),
        lost_share=lost_share,
        samples=hops.samples[which].sum(axis=0),
    )


def event_levels(hops: Hops, event: EventSpan) -> SpanLevels:
    """Returns the levels of an event's best span, with intervals that hold with each end at its earliest or latest."""
    levels = span_levels(hops, event.best)
    starts = {event.inner[0], event.outer[0]}
    stops = {event.inner[1], event.outer[1]}
    for first, stop in product(starts, stops):
        if first < stop and (first, stop) != event.best:
            other = span_levels(hops, (first, stop))
            levels = levels._replace(rms=levels.rms.covering(other.rms), peak=levels.peak.covering(other.peak))
    return levels


def highest_level_db(levels: Levels, event: EventSpan) -> ChannelEstimates:
    """Returns each channel's highest short-time level in an event, in dB over its background."""
    best = slice(*event.best)
    outer = slice(*event.outer)
    return ChannelEstimates(
        value=np.fmax.reduce(levels.window[best]),
        low=np.fmax.reduce(levels.window[best] - levels.margin_below[best]),
        high=np.fmax.reduce(levels.window[outer] + levels.margin_above[outer]),
    )


def began_unseen(hops: Hops, event: EventSpan) -> bool:
    """Tells whether the event is an impact whose onset fell in a long step between samples, on any channel.

    Its first pulse is its highest, and the ringing that was sampled does not tell how high that was.
    """
    outer = slice(*event.outer)
    for channel in np.flatnonzero(hops.unseen_onset[outer].any(axis=0)):
        onset = np.argmax(hops.unseen_onset[outer, channel])
        energy = np.nan_to_num(hops.variance[outer, channel])
        if energy[onset : onset + _IMPACT_HOPS + 1].sum() > energy.sum() / 2:
            return True
    return False
