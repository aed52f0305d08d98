"""The laterality index of functional TCD, after Deppe, Knecht, Henningsen and Ringelstein (1997).

The steps, and the limits by which a trial is rejected, are those of dopOSCCI (Badcock and others, 2012).
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats

from subnyq import files
from subnyq.model.markers import Marker, annotations
from subnyq.model.signal import Signal
from subnyq.support.errors import SubnyqError
from subnyq.tcd.cardiac_cycles import LONGEST_BEAT_S, find_beats
from subnyq.tcd.channels import is_audio, left_and_right
from subnyq.tcd.quality import bridge_all_channels, check_flow
from subnyq.tcd.states import REST, has_too_much_dropout
from subnyq.tcd.uncertainty import select_with_draws, uncertainty_of

BASELINE_S = (-10.0, 0.0)
PERIOD_S = (5.0, 15.0)
_SHORTEST_SPAN_S = 1.0  # about one heart cycle
_RANGE_PERCENT = (50, 150)  # of the mean velocity, which a trial must stay within
_MOST_SEPARATION = 20  # percentage points between the two sides
# Of a trial, for which they may be further apart. dopOSCCI allows 1%, so that one noisy beat decides whether it counts.
_SEPARATED_SHARE = 0.1
_PEAK_WINDOW_S = 2.0
_CURVE_RATE_HZ = 10
_MOST_NAMES = 8
_LEFT = re.compile(r"(?<![a-z])(l|left|lmca|mcal)(?![a-z])", re.IGNORECASE)
_RIGHT = re.compile(r"(?<![a-z])(r|right|rmca|mcar)(?![a-z])", re.IGNORECASE)

Seconds = tuple[float, float]  # a start and an end, from a trial's marker


def _checked(name: str, span: Sequence[float], example: Seconds) -> Seconds:
    if len(span) != 2 or not -math.inf < span[0] <= span[1] - _SHORTEST_SPAN_S < math.inf:
        raise SubnyqError(
            f"`{name}` takes a start and an end in seconds from the marker, {_SHORTEST_SPAN_S:g} s apart or more; "
            f"give one such as {example[0]:g},{example[1]:g}"
        )
    return float(span[0]), float(span[1])


def _left_then_right(signal: Signal) -> Signal:
    """Returns the two envelopes in their own order, unless their labels say that the right one is first."""
    if is_audio(signal):
        raise SubnyqError("this is Doppler audio; trace its envelopes with subnyq tcd envelope, and give those")
    pair = left_and_right(signal)
    first, second = pair.labels
    if _RIGHT.search(first) and _LEFT.search(second):
        return select_with_draws(pair, [1, 0])
    return pair


def _trial_markers(signal: Signal, name: str | None) -> list[Marker]:
    """Returns the markers of that name, or else those of the recording's only task."""
    markers = annotations(signal.markers)
    if not markers:
        raise SubnyqError("the recording has no markers; name a `trigger` channel, or give an `events` file")
    names = list(dict.fromkeys(marker.text for marker in markers))
    if name is None:
        wanted = [text for text in names if text.lower() != REST]
    else:
        wanted = [text for text in names if text == name] or [text for text in names if text.lower() == name.lower()]
    if len(wanted) != 1:
        cause = "the markers do not name one task" if name is None else f"no one kind of marker is named {name!r}"
        raise SubnyqError(f"{cause}; choose with `marker` from: {', '.join(names[:_MOST_NAMES])}")
    return [marker for marker in markers if marker.text == wanted[0]]


def _integrated_over_cycles(percent: np.ndarray, is_dropout: np.ndarray, rate: float) -> np.ndarray:
    """Replaces each heart cycle of both sides (points, 2) by its mean, which takes out the pulse.

    Where no beat was found, as in a dropout, spans of about a beat's length stand in for the cycles.
    """
    beats = find_beats(percent.mean(axis=1), np.logical_or.reduce(is_dropout, axis=1), rate)
    if not beats:
        raise SubnyqError("no heartbeat was found in the envelopes; choose the two sides' envelopes with `channels`")
    usual_length = np.median(np.diff(beats))
    starts = []
    for start, stop in pairwise(np.unique([0, *np.ravel(beats), len(percent)])):
        count = round((stop - start) / usual_length) if stop - start > LONGEST_BEAT_S * rate else 1
        starts += np.linspace(start, stop, count, endpoint=False).astype(int).tolist()
    lengths = np.diff(starts, append=len(percent))
    means = np.add.reduceat(percent, starts) / lengths[:, np.newaxis]
    return np.repeat(means, lengths, axis=0)


def _why_rejected(epoch: np.ndarray, is_dropout: np.ndarray) -> str:
    """Returns what is wrong with a trial's normalised velocities (points, 2), or nothing."""
    lowest, highest = _RANGE_PERCENT
    if has_too_much_dropout(is_dropout):
        return "over a tenth of it is dropout"
    if epoch.min() < lowest or epoch.max() > highest:
        return f"a velocity is outside {lowest}% to {highest}% of its mean"
    if np.mean(np.abs(epoch[:, 0] - epoch[:, 1]) > _MOST_SEPARATION) > _SEPARATED_SHARE:
        return f"the sides are over {_MOST_SEPARATION}% of their means apart"
    return ""


def _mean_with_interval(values: np.ndarray) -> np.ndarray:
    """Returns the mean over the trials (trials, ...), and the ends of Student's 95% interval: (3, ...)."""
    mean = values.mean(axis=0)
    margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else np.nan
    return np.array([mean, mean - margin, mean + margin])


def _peak(difference: np.ndarray, time_s: np.ndarray, in_period: np.ndarray) -> tuple[float, float]:
    """Returns when the mean difference (points,) is furthest from 0 in the period, and its mean around then."""
    peak_s = time_s[in_period][np.abs(difference[in_period]).argmax()]
    return float(peak_s), float(difference[np.abs(time_s - peak_s) <= _PEAK_WINDOW_S / 2].mean())


def _curves(epochs: np.ndarray, time_s: np.ndarray, rate: float) -> dict[str, np.ndarray]:
    """Returns the means of the `epochs` (trials, points, 2), at about `_CURVE_RATE_HZ`."""
    shown = slice(None, None, max(round(rate / _CURVE_RATE_HZ), 1))
    left, right = np.moveaxis(epochs[:, shown], 2, 0)
    difference, low, high = _mean_with_interval(left - right)
    return {
        "time_s": time_s[shown],
        "left": left.mean(axis=0),
        "right": right.mean(axis=0),
        "difference": difference,
        "difference_low": low,
        "difference_high": high,
    }


def _notes(pair: Signal, trials: int) -> list[str]:
    doubts = {uncertainty_of(pair, side).why_unknown for side in (0, 1)} - {""}
    notes = [f"the interval allows only for errors that differ between trials: {doubt}" for doubt in sorted(doubts)]
    if trials == 1:
        notes.append("one trial gives no interval; record ten or more")
    return notes


def laterality(
    signal: files.Source,
    *,
    baseline: Sequence[float] = BASELINE_S,
    period: Sequence[float] = PERIOD_S,
    marker: str | None = None,
) -> dict[str, Any]:
    """Measures how much more a task raises the velocity on the left than on the right.

    Parameters
    ----------
    signal : Signal or path
        The left and the right envelope, with a marker at each trial.
    baseline, period : (float, float)
        Seconds from a marker: the rest that each trial is measured from, and the period of interest.
    marker : str, optional
        The text of the trials' markers. By default it is the only one that is not "rest".

    Returns
    -------
    dict
        Velocities are in percent of each side's mean over the recording.

        - "index": left minus right, as a mean over the period and the trials. Its 95% interval, from the scatter of
          the trials, is from "index_low" to "index_high".
        - "side": "left" or "right" if that interval leaves out zero, and else "neither shown".
        - "peak_index": the mean over the 2 s around "peak_s", where the mean difference is furthest from zero.
        - "trials": each one's "time_s", "left", "right" and "index". "rejected" has the others' "time_s" and "reason".
        - "curves": the means over the trials of "left", "right" and "difference" at each "time_s", with
          "difference_low" and "difference_high".
        - "channels", left then right, "marker", "baseline", "period" and "notes".

    Examples
    --------
    >>> subnyq.tcd.laterality(subnyq.read("session.edf"), marker="word")["side"]
    'left'
    """
    baseline_s = _checked("baseline", baseline, BASELINE_S)
    period_s = _checked("period", period, PERIOD_S)
    if baseline_s[0] < period_s[1] and period_s[0] < baseline_s[1]:
        raise SubnyqError("the baseline overlaps the period; give a `baseline` that ends before the `period` starts")
    pair = _left_then_right(files.load(signal))
    markers = _trial_markers(pair, marker)
    if np.ptp([*baseline_s, *period_s]) > pair.duration:
        raise SubnyqError(f"a trial is longer than the recording's {pair.duration:g} s; shorten `baseline` or `period`")

    velocities, is_dropout = bridge_all_channels(pair)
    for label, own_dropouts in zip(pair.labels, is_dropout.T, strict=True):
        check_flow(label, own_dropouts)
    percent = 100 * velocities / velocities.mean(axis=0, where=~is_dropout)
    smooth = _integrated_over_cycles(percent, is_dropout, pair.rate)

    first, stop = (round(extreme(*baseline_s, *period_s) * pair.rate) for extreme in (min, max))
    time_s = np.arange(first, stop) / pair.rate
    in_baseline, in_period = ((start <= time_s) & (time_s < end) for start, end in (baseline_s, period_s))
    epochs = []
    trials = []
    rejected = []
    for each in markers:
        points = round(each.time * pair.rate) + np.arange(first, stop)
        is_inside = points[0] >= 0 and points[-1] < len(smooth)
        reason = _why_rejected(smooth[points], is_dropout[points]) if is_inside else "it runs past the recording"
        if reason:
            rejected.append({"time_s": each.time, "reason": reason})
            continue
        epoch = smooth[points] - smooth[points[in_baseline]].mean(axis=0)
        left, right = epoch[in_period].mean(axis=0).tolist()
        epochs.append(epoch)
        trials.append({"time_s": each.time, "left": left, "right": right, "index": left - right})
    if not trials:
        raise SubnyqError(
            f"every trial was rejected, the first because {rejected[0]['reason']}; check the probes and the `period`"
        )

    index, low, high = _mean_with_interval(np.array([trial["index"] for trial in trials])).tolist()
    mean_left, mean_right = np.mean(epochs, axis=0).T
    peak_s, peak_index = _peak(mean_left - mean_right, time_s, in_period)
    side = "neither shown"
    if low > 0 or high < 0:
        side = "left" if index > 0 else "right"
    return {
        "index": index,
        "index_low": low,
        "index_high": high,
        "side": side,
        "peak_index": peak_index,
        "peak_s": peak_s,
        "trials": trials,
        "rejected": rejected,
        "curves": _curves(np.array(epochs), time_s, pair.rate),
        "channels": list(pair.labels),
        "marker": markers[0].text,
        "baseline": list(baseline_s),
        "period": list(period_s),
        "notes": _notes(pair, len(trials)),
    }
