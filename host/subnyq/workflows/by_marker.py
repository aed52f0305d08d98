"""A recovery's error in each marked span, as in tables 1 to 4 of the swallowing paper (Sejdić and others, 2012)."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from subnyq.arguments import explained
from subnyq.capture.kept import Kept
from subnyq.description import Description
from subnyq.errors import SubnyqError, warn
from subnyq.formats.spool import Spool
from subnyq.markers import Marker, annotations, checked
from subnyq.recordings import Recording, points_a_piece
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.result import Recovery
from subnyq.signal import Signal
from subnyq.workflows import comparing
from subnyq.workflows.detection import Event

METRICS = ("cc", "prd", "prdn", "rmse", "maxerr")
Rows = list[dict[str, Any]]


def _spans(markers: Sequence[Marker], about: Description) -> Iterator[tuple[str, int, int]]:
    """A marker with no duration lasts until the next one, or until the end."""
    times = np.array([*sorted(marker.time for marker in markers), np.inf])
    for time, label, duration in sorted(markers):
        end = time + duration if duration else times[np.searchsorted(times, time, "right")]
        first, stop = (round(float(np.clip(each * about.rate, 0, about.length))) for each in (time, end))
        if stop - first > 1:
            yield label, first, stop
        else:
            warn(f"marker {label!r:.40} at {time:g} s spans under two samples of the recording, and is left out")


def _of_span(truth: Spool, estimate: Spool, c: int, first: int, stop: int, size: int) -> dict[str, float]:
    pieces = (
        (truth.rows(at, min(at + size, stop))[:, [c]], estimate.rows(at, min(at + size, stop))[:, [c]])
        for at in range(first, stop, size)
    )
    try:
        return {name: float(values[0]) for name, values in errors_over(pieces).items()}
    except SubnyqError:  # no sample there is in both
        return dict.fromkeys(METRICS, np.nan)


def _statistics(spans: Rows, channels: Sequence[str]) -> tuple[Rows, Rows]:
    summary, tests, labels = [], [], list(dict.fromkeys(row["label"] for row in spans))
    for c, channel in enumerate(channels):
        own = {label: [row for row in spans[c :: len(channels)] if row["label"] == label] for label in labels}
        rows: Rows = [{"label": label, "channel": channel, "spans": len(own[label])} for label in labels]
        for metric in METRICS:
            values = {label: [r[metric] for r in own[label] if np.isfinite(r[metric])] for label in labels}
            for row, each in zip(rows, values.values(), strict=True):
                row[f"{metric}_mean"] = float(np.mean(each)) if each else np.nan
                row[f"{metric}_sd"] = float(np.std(each, ddof=1)) if len(each) > 1 else np.nan
            if len(groups := {label: each for label, each in values.items() if len(each) > 1}) > 1:
                differ = np.ptp(np.concatenate(list(groups.values()))) > 0
                kruskal = float(stats.kruskal(*groups.values()).pvalue) if differ else 1.0
                tests.append({"channel": channel, "metric": metric, "kruskal_wallis_p": kruskal})
                for a, b in combinations(groups, 2):
                    tests[-1][f"mann_whitney_p {a}/{b}"] = float(stats.mannwhitneyu(groups[a], groups[b]).pvalue)
        summary += rows
    return summary, tests


def tables(reference: Recording, recovered: Recording, markers: Sequence[Marker] | None) -> dict[str, Rows]:
    reference, recovered = comparing.matched(reference, recovered)
    about, count = reference.about, len(reference.about.channels)
    about.warn_if_recovered("a reference")
    markers = annotations(recovered.about.markers) or annotations(about.markers) if markers is None else markers
    if not (places := list(_spans(markers, about))):
        raise SubnyqError("there is no marked span; find some with subnyq events -o FILE, and give them with --events")
    with closing(Spool(count)) as truth, closing(Spool(count)) as estimate:
        for spool, source in ((truth, reference), (estimate, comparing.in_units_of(recovered, about))):
            for piece in source.grid():
                spool.append(piece)
        spans = [
            {"start_s": first / about.rate, "end_s": stop / about.rate, "label": label, "channel": channel.label}
            | _of_span(truth, estimate, c, first, stop, points_a_piece(count))
            | {"unit": channel.unit}
            for label, first, stop in places
            for c, channel in enumerate(about.channels)
        ]
    summary, tests = _statistics(spans, about.labels)
    return {"spans": spans, "summary": summary, "tests": tests}


def _as_marker(given: Marker | Event) -> Marker:
    if not isinstance(given, Event):
        return checked(given)
    return Marker(given.start, given.marker.text if given.marker else "event", given.end - given.start)


@explained
def compare_by_marker(
    reference: ArrayLike | Signal | Kept | Recovery | str | os.PathLike[str],
    recovered: ArrayLike | Signal | Kept | Recovery | str | os.PathLike[str],
    markers: Sequence[Marker | Event] | None = None,
) -> dict[str, list[dict[str, Any]]]:
    """Measures a recovery in each marked span, and tests whether the markers' labels differ in its error.

    Parameters
    ----------
    reference, recovered : array_like, Signal, Kept, Recovery or path
        As for `compare`.
    markers : list of Marker or Event, optional
        By default the recovery's, or else the reference's. One with no duration lasts until the next.
        An event takes the label of its nearest marker.

    Returns
    -------
    dict of list of dict
        - "spans": for each span and channel, "start_s", "end_s", "label", "channel" and the figures of `compare`.
        - "summary": for each channel and label, the count of "spans", and "cc_mean", "cc_sd" and so on.
        - "tests": for each channel and metric, the Kruskal-Wallis p, and the Mann-Whitney p of each pair of labels
          that have two spans or more. They are not corrected for their number.

    Examples
    --------
    >>> found = subnyq.compare_by_marker("swallows.wav", "swallows.wav")
    >>> found["summary"][0]["label"], found["summary"][0]["spans"]
    ('water', 3)
    """
    return tables(*comparing.opened(reference, recovered), None if markers is None else list(map(_as_marker, markers)))
