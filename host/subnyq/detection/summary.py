"""The mean and the spread of events' features, by task and by file, with rank tests between those."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from subnyq.detection.event import Event, as_marker
from subnyq.detection.event_features import FEATURES
from subnyq.formats.tables.writer import write_table
from subnyq.stats.rank_tests import correct, tests_between
from subnyq.support.outputs import Output

Rows = list[dict[str, Any]]
_MOST_PAIRED = 8  # groups; the pairs of more are not tested


def _feature_columns(events: Sequence[Event]) -> list[str]:
    columns = dict.fromkeys(key for event in events for key in event)
    return ["duration_s", *(column for column in columns if column.endswith(tuple(f" {name}" for name in FEATURES)))]


def _known(events: Sequence[Event], column: str) -> np.ndarray:
    """Returns the value, the low end and the high end of a figure in each event that has it: (events, 3)."""
    keys = column, f"{column}_low", f"{column}_high"
    figures = np.reshape([[event.get(key, np.nan) for key in keys] for event in events], (-1, 3))
    return figures[~np.isnan(figures[:, 0])]


def _described(figures: np.ndarray) -> dict[str, float]:
    count = len(figures)
    mean, low, high = figures.mean(axis=0).tolist() if count else [np.nan] * 3
    sd = float(figures[:, 0].std(ddof=1)) if count > 1 else np.nan
    return {"events": count, "mean": mean, "sd": sd, "mean_low": low, "mean_high": high}


def _tables(by: str, groups: dict[str, list[Event]], columns: list[str]) -> tuple[Rows, Rows]:
    """Returns the summary and the tests of one way of grouping the events."""
    summary: Rows = []
    tests: Rows = []
    for column in columns:
        figures = {name: _known(members, column) for name, members in groups.items()}
        summary += [{"by": by, "group": name, "feature": column, **_described(own)} for name, own in figures.items()]
        values = {name: own[:, 0] for name, own in figures.items()}
        p_values = tests_between(values, in_pairs=len(groups) <= _MOST_PAIRED)
        if p_values:
            tests.append({"by": by, "feature": column, **p_values})
    correct(tests)
    return summary, tests


def summarise_events(events: Sequence[Event]) -> dict[str, list[dict[str, Any]]]:
    """Summarises the duration and each channel's centroid, bandwidth and entropy, by task and by file.

    Parameters
    ----------
    events : list of Event
        From one recording or several. Those that are incomplete are left out. An event's task is its marker's text.

    Returns
    -------
    dict of list of dict
        - "summary": for each "feature" and each "group" "by" task or file, the count of "events" that have the
          feature, and its "mean" and "sd". "mean_low" and "mean_high" are the means of the ends of their intervals,
          between which the full rate's mean lies. It is by file only if there are several.
        - "tests": for each "feature", "by" task and by file, the Kruskal-Wallis p of the groups that have two events or
          more, and the Mann-Whitney p of each pair if there are at most 8 groups. "corrected_p" is the former after
          Holm's correction for the number of features.

    Examples
    --------
    >>> first = subnyq.summarise_events(subnyq.events("swallows.wav"))["summary"][0]
    >>> first["group"], first["feature"], first["events"]
    ('water', 'duration_s', 3)
    """
    whole = [event for event in events if not event.incomplete]
    by_task = defaultdict(list)
    by_file = defaultdict(list)
    for event in whole:
        by_task[as_marker(event).text].append(event)
        by_file[event["file"]].append(event)
    columns = _feature_columns(whole)
    summary, tests = _tables("task", by_task, columns)
    if len(by_file) > 1:
        summary_by_file, tests_by_file = _tables("file", by_file, columns)
        summary += summary_by_file
        tests += tests_by_file
    return {"summary": summary, "tests": tests}


def write_summary(table: Output, tables: dict[str, Rows]) -> None:
    """Writes a CSV file of the summary's rows, each with the tests of its feature."""
    tests = {(test["by"], test["feature"]): test for test in tables["tests"]}
    rows = [row | tests.get((row["by"], row["feature"]), {}) for row in tables["summary"]]
    headings = list(dict.fromkeys(["by", "group", "feature", *(key for row in rows for key in row)]))
    write_table(table, headings, ([row.get(heading) for heading in headings] for row in rows))
