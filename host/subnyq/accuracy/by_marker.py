"""A recovery's error in each marked span, as in tables 1 to 4 of the swallowing paper (Sejdić and others, 2012)."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subnyq.accuracy import comparing
from subnyq.accuracy.rank_tests import holm, rank_test
from subnyq.capture.kept import Kept
from subnyq.detection.event import Event
from subnyq.formats.spool import Spool
from subnyq.model.description import Description
from subnyq.model.markers import Marker, annotations, checked
from subnyq.model.recording import Recording, points_a_piece
from subnyq.model.signal import Signal
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.result import Recovery
from subnyq.support.errors import SubnyqError, warn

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


def _by_label(spans: Rows, metric: str) -> dict[str, list[float]]:
    """The figures that are known, of one channel's spans."""
    values: dict[str, list[float]] = {row["label"]: [] for row in spans}
    for row in spans:
        if np.isfinite(row[metric]):
            values[row["label"]].append(row[metric])
    return values


def _summary(spans: Rows) -> Rows:
    """Each label's means and standard deviations, of one channel's spans."""
    counts = Counter(row["label"] for row in spans)
    rows = {label: {"label": label, "channel": spans[0]["channel"], "spans": count} for label, count in counts.items()}
    for metric in METRICS:
        for label, values in _by_label(spans, metric).items():
            rows[label][f"{metric}_mean"] = float(np.mean(values)) if values else np.nan
            rows[label][f"{metric}_sd"] = float(np.std(values, ddof=1)) if len(values) > 1 else np.nan
    return list(rows.values())


def _separate(spans: Rows) -> Rows:
    """Without each span that overlaps an earlier one. They share samples, so a test would count those twice."""
    kept: Rows = []
    for row in spans:
        if not kept or row["start_s"] >= kept[-1]["end_s"]:
            kept.append(row)
    return kept


def _tests(spans: Rows) -> Rows:
    """The rank tests of each metric, of one channel's spans."""
    tests = []
    for metric in METRICS:
        groups = {label: values for label, values in _by_label(spans, metric).items() if len(values) > 1}
        if len(groups) < 2:
            continue
        row = {"channel": spans[0]["channel"], "metric": metric}
        row["kruskal_wallis_p"] = rank_test(list(groups.values()))
        row["corrected_p"] = np.nan  # until every test is done
        for one, other in combinations(groups, 2):
            row[f"mann_whitney_p {one}/{other}"] = rank_test([groups[one], groups[other]])
        tests.append(row)
    return tests


def _statistics(spans: Rows, channels: int) -> tuple[Rows, Rows]:
    """The summary and the tests. `spans` are in order of time, with each one's channels together."""
    summary: Rows = []
    tests: Rows = []
    for c in range(channels):
        summary += _summary(spans[c::channels])
        tests += _tests(_separate(spans[c::channels]))
    overlapping = len(spans) // channels - len(_separate(spans[::channels]))
    if overlapping and len(summary) > channels:
        warn(f"{overlapping} span(s) overlap an earlier one, and are left out of the rank tests")
    for row, corrected in zip(tests, holm([row["kruskal_wallis_p"] for row in tests]), strict=True):
        row["corrected_p"] = corrected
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
    summary, tests = _statistics(spans, count)
    return {"spans": spans, "summary": summary, "tests": tests}


def _as_marker(given: Marker | Event) -> Marker:
    if not isinstance(given, Event):
        return checked(given)
    return Marker(given.start, given.marker.text if given.marker else "event", given.end - given.start)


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
        An event takes the label of its cue.

    Returns
    -------
    dict of list of dict
        - "spans": for each span and channel, "start_s", "end_s", "label", "channel" and the figures of `compare`.
        - "summary": for each channel and label, the count of "spans", and "cc_mean", "cc_sd" and so on.
        - "tests": for each channel and metric, the Kruskal-Wallis p, and the Mann-Whitney p of each pair of labels
          that have two spans or more. Each is by permutation. "corrected_p" is the Kruskal-Wallis p after Holm's
          correction for the number of channels and metrics.

    Examples
    --------
    >>> found = subnyq.compare_by_marker("swallows.wav", "swallows.wav")
    >>> found["summary"][0]["label"], found["summary"][0]["spans"]
    ('water', 3)
    """
    return tables(*comparing.opened(reference, recovered), None if markers is None else list(map(_as_marker, markers)))
