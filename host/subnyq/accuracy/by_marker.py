"""A recovery's error in each marked span, as in tables 1 to 4 of the swallowing paper (Sejdić and others, 2012)."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from subnyq.accuracy import comparing, matching
from subnyq.capture.kept import Kept
from subnyq.detection.event import Event, as_marker
from subnyq.files import ReadOptions
from subnyq.files.events import load_events
from subnyq.formats.spool import Spool
from subnyq.formats.tables.writer import write_table
from subnyq.model.description import Description
from subnyq.model.markers import Marker, annotations
from subnyq.model.recording import Recording, points_a_piece
from subnyq.model.signal import Signal
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.result import Recovery
from subnyq.stats.rank_tests import correct, tests_between
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs

METRICS = ("cc", "prd", "prdn", "rmse", "maxerr")
Rows = list[dict[str, Any]]  # a table, whose keys `compare_by_marker` documents


class _MarkedSpan(NamedTuple):
    """The grid points from `first` up to `stop`, which one marker covers."""

    label: str
    first: int
    stop: int


def _marked_spans(markers: Sequence[Marker], about: Description) -> list[_MarkedSpan]:
    """Returns the spans in order of time. A marker with no duration lasts until the next one, or until the end."""

    def nearest_point(seconds: float) -> int:
        return round(float(np.clip(seconds * about.rate, 0, about.length)))

    starts = np.array([*sorted(marker.time for marker in markers), np.inf])
    spans = []
    for time, label, duration in sorted(markers):
        next_start = starts[np.searchsorted(starts, time, "right")]
        end = time + duration if duration else next_start
        span = _MarkedSpan(label, nearest_point(time), nearest_point(end))
        if span.stop - span.first > 1:
            spans.append(span)
        else:
            warn(f"marker {label!r:.40} at {time:g} s spans under two samples of the recording, and is left out")
    return spans


def _errors_in(span: _MarkedSpan, channel: int, truth: Spool, estimate: Spool, piece_size: int) -> dict[str, float]:
    """Measures one channel in one span. Every figure is NaN if no sample there is in both recordings."""

    def pieces() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for start in range(span.first, span.stop, piece_size):
            stop = min(start + piece_size, span.stop)
            yield truth.rows(start, stop)[:, [channel]], estimate.rows(start, stop)[:, [channel]]

    try:
        errors = errors_over(pieces())
    except SubnyqError:
        return dict.fromkeys(METRICS, np.nan)
    return {name: float(values[0]) for name, values in errors.items()}


def _measure_spans(reference: Recording, recovered: Recording, spans: list[_MarkedSpan], about: Description) -> Rows:
    """Returns a row for each span and channel, with each span's channels together."""
    count = len(about.channels)
    rows = []
    with closing(Spool(count)) as truth, closing(Spool(count)) as estimate:
        for piece in reference.grid():
            truth.append(piece)
        for piece in recovered.grid():
            estimate.append(piece)
        for span in spans:
            place = {"start_s": span.first / about.rate, "end_s": span.stop / about.rate, "label": span.label}
            for position, channel in enumerate(about.channels):
                errors = _errors_in(span, position, truth, estimate, points_a_piece(count))
                rows.append({**place, "channel": channel.label, **errors, "unit": channel.unit})
    return rows


def _values_by_label(spans: Rows, metric: str) -> dict[str, list[float]]:
    """Groups the finite values of a metric by the spans' labels."""
    values: dict[str, list[float]] = {row["label"]: [] for row in spans}
    for row in spans:
        if np.isfinite(row[metric]):
            values[row["label"]].append(row[metric])
    return values


def _summary(spans: Rows) -> Rows:
    """Returns each label's means and standard deviations, from one channel's spans."""
    channel = spans[0]["channel"]
    counts = Counter(row["label"] for row in spans)
    rows = {label: {"label": label, "channel": channel, "spans": count} for label, count in counts.items()}
    for metric in METRICS:
        for label, values in _values_by_label(spans, metric).items():
            rows[label][f"{metric}_mean"] = float(np.mean(values)) if values else np.nan
            rows[label][f"{metric}_sd"] = float(np.std(values, ddof=1)) if len(values) > 1 else np.nan
    return list(rows.values())


def _without_overlaps(spans: Rows) -> Rows:
    """Drops each span that overlaps an earlier one. They share samples, so a test would count those twice."""
    kept: Rows = []
    for row in spans:
        if not kept or row["start_s"] >= kept[-1]["end_s"]:
            kept.append(row)
    return kept


def _rank_tests(spans: Rows) -> Rows:
    """Tests whether the labels differ in each metric, from one channel's spans."""
    tests = []
    for metric in METRICS:
        p_values = tests_between(_values_by_label(spans, metric))
        if p_values:
            tests.append({"channel": spans[0]["channel"], "metric": metric, **p_values})
    return tests


def _statistics(spans: Rows, channels: int) -> tuple[Rows, Rows]:
    """Returns the summary and the tests. `spans` are in order of time, with each one's channels together."""
    spans_by_channel = [spans[channel::channels] for channel in range(channels)]
    summary: Rows = []
    tests: Rows = []
    for own_spans in spans_by_channel:
        summary += _summary(own_spans)
        tests += _rank_tests(_without_overlaps(own_spans))

    overlapping = len(spans_by_channel[0]) - len(_without_overlaps(spans_by_channel[0]))
    has_several_labels = len(summary) > channels
    if overlapping and has_several_labels:
        warn(f"{overlapping} span(s) overlap an earlier one, and are left out of the rank tests")

    correct(tests)
    return summary, tests


def _tables(reference: Recording, recovered: Recording, markers: Sequence[Marker] | None) -> dict[str, Rows]:
    """Returns the three tables of `compare_by_marker`."""
    reference, recovered = matching.shared_channels(reference, recovered)
    about = reference.about
    about.warn_if_recovered("a reference")
    if markers is None:
        markers = annotations(recovered.about.markers) or annotations(about.markers)
    spans = _marked_spans(markers, about)
    if not spans:
        raise SubnyqError("there is no marked span; find some with subnyq events, and give them with `markers`")
    rows = _measure_spans(reference, matching.in_units_of(recovered, about), spans, about)
    summary, tests = _statistics(rows, len(about.channels))
    return {"spans": rows, "summary": summary, "tests": tests}


def compare_files_by_marker(
    reference: Path, recovered: Path, options: ReadOptions, *, events: Path | None, table: Path | None, force: bool
) -> dict[str, Rows]:
    """Does `compare_by_marker` for two files. It takes the spans from `events`, and writes their figures to `table`."""
    with Outputs(force, [reference, recovered, events]) as outputs:
        table_file = outputs.reserve(table)
        truth, estimate = comparing.open_files(reference, recovered, options)
        markers = load_events(events, [recovered, reference], spans=True) if events else None
        tables = _tables(truth, estimate, markers)
        if table_file:
            spans = tables["spans"]
            write_table(table_file, list(spans[0]), (list(row.values()) for row in spans))
    return tables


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
    truth, estimate = comparing.as_recordings(reference, recovered)
    if markers is None:
        return _tables(truth, estimate, None)
    return _tables(truth, estimate, [as_marker(marker) for marker in markers])
