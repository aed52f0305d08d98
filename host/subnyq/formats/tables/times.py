"""Recognises a table's columns of times, and makes one clock of them."""

import re
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from subnyq.formats import clocks, counters
from subnyq.formats.clocks import Clock
from subnyq.formats.tables import dates
from subnyq.formats.tables.table import Column
from subnyq.model.quantities import SECONDS, time_unit
from subnyq.support.errors import SubnyqError

NEARLY_ALL = 0.95  # of the rows
_HOURS = r"h|hh|hr|hours?"
_MINUTES = r"m|mm|min|minutes?"
_SECONDS = r"s|ss|secs?|seconds?"
_DATE_PART = r"y|yy(yy)?|years?|mo|mon|months?|d|dd|days?"
_LAST_YEAR = 2200
_COMPARED_ROWS = 1000


class SplitClock(NamedTuple):
    """A time of day whose parts stand in columns of their own."""

    positions: range  # of those columns, with any parts of a date before them
    joined: Column  # in seconds


def spaced(name: str) -> str:
    """Puts spaces between the words of a name in CamelCase."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)


def unit_of(column: Column) -> str | None:
    """Returns the unit of time, a key of `SECONDS`, that a column's unit or its name gives, if either gives one."""
    words_from_last = reversed(re.split(r"[ _./-]", spaced(column.name)))
    for spelling in (column.unit, column.name, *words_from_last):
        unit = time_unit(spelling)
        if unit:
            return unit
    return "s" if column.name.lower() == "x_value" else None  # LabVIEW's


def rises(values: np.ndarray, *, evenly: bool = False) -> bool:
    """Tests whether a column rises as times do. If it must rise `evenly`, nine steps in ten are near the median."""
    known = clocks.unwrapped(values[np.isfinite(values)])
    steps = np.diff(known)
    if not len(steps) or known[-1] <= known[0]:
        return False
    if not evenly:
        return bool(np.mean(steps >= 0) > NEARLY_ALL)
    median = np.median(steps)
    is_usual = np.abs(steps - median) <= 0.3 * median
    return bool(len(steps) > 3 and steps.min() >= 0 and is_usual.mean() > 0.9)


def counts_from_1970(values: np.ndarray) -> bool:
    """Tests whether a column could be times since 1970, in any unit."""
    return len(values) > 3 and clocks.epoch_unit(values[0]) is not None and rises(values)


def repeats_a_clock(column: Column, times: list[Column]) -> bool:
    """Tests whether a column is the first of the `times` again, in another unit or from another origin."""
    if not times or times[0].numbers is None or column.numbers is None or len(column.numbers) < 20:
        return False
    if column.unit and not unit_of(column):
        return False
    elapsed = times[0].numbers[:_COMPARED_ROWS] - times[0].numbers[0]
    rise = column.numbers[:_COMPARED_ROWS] - column.numbers[0]
    scales = 1000.0 ** np.arange(-3, 4)
    return any(np.abs(rise * scale - elapsed).max() < 0.01 * elapsed[-1] for scale in scales)


def _is_part(column: Column, names: str, limit: float, *, whole: bool = True) -> bool:
    """Tests whether a column could be a part of a clock: unnamed or among the `names`, and from 0 to under `limit`."""
    values = column.numbers
    if values is None or (column.name and not re.fullmatch(names, column.name, re.I)):
        return False
    if not 0 <= values[0] < limit:  # which rules out most columns at once
        return False
    if whole and not counters.is_whole(values):
        return False
    return bool(values.min() >= 0 and values.max() < limit)


def _fractions(column: Column, seconds: np.ndarray) -> np.ndarray | None:
    """Returns a column in seconds, if it counts on within each of the `seconds`."""
    unit = unit_of(column)
    values = column.numbers
    if column.name and unit not in ("ms", "us", "ns"):
        return None
    if values is None or not _is_part(column, ".*", 1e9, whole=False):
        return None
    if not column.name:
        steps_within = np.diff(values)[np.diff(seconds) == 0]
        if not steps_within.any() or np.mean(steps_within >= 0) <= NEARLY_ALL:
            return None
    if unit:
        return values * SECONDS[unit]
    if values.max() <= 1e3:
        return values * SECONDS["ms"]
    return values * SECONDS["us" if values.max() <= 1e6 else "ns"]


def _split_clock_at(columns: list[Column], position: int) -> SplitClock | None:
    """Returns the clock whose hours are at `position`, if there is one. A column of samples must follow it."""
    parts = columns[position : position + 3]
    hours, minutes, seconds = parts
    if not (_is_part(hours, _HOURS, 24) and _is_part(minutes, _MINUTES, 60)):
        return None
    if not _is_part(seconds, _SECONDS, 61, whole=False):
        return None
    first = position
    if position >= 3 and all(_is_part(part, _DATE_PART, _LAST_YEAR) for part in columns[position - 3 : position]):
        first -= 3
    stop = position + 3
    since_midnight = np.dot([3600, 60, 1], np.array([part.numbers for part in parts]))
    fractions = _fractions(columns[stop], since_midnight) if stop + 1 < len(columns) else None
    if fractions is not None:
        since_midnight = since_midnight + fractions
        stop += 1
    since_midnight = clocks.past_midnight(since_midnight)
    is_plausible = hours.name or first <= 1  # with no names, only at the left of the table
    if not (is_plausible and rises(since_midnight)):
        return None
    name = "/".join(part.name for part in parts) if hours.name else "the clock"
    return SplitClock(range(first, stop), Column(name, "s", hours.cells, since_midnight, is_clock=True))


def split_clock(columns: list[Column]) -> SplitClock | None:
    """Finds hours, minutes, seconds and perhaps their fraction in adjacent columns, after any parts of a date."""
    for position in range(len(columns) - 3):
        found = _split_clock_at(columns, position)
        if found:
            return found
    return None


def _written_start(path: Path, clock: Clock, date_columns: list[pd.Series]) -> datetime | None:
    """Returns the start of a clock of numbers. A written date overrules it, since they may not count from 1970."""
    for cells in date_columns:
        is_year_first = re.match(r"\d{4}", dates.first_text(cells))
        if clock.start and not is_year_first:
            continue
        try:
            written = dates.clock_of(path, clock.name, cells.dropna().iloc[:1]).start
        except SubnyqError:  # it has no time of day
            continue
        if written and (clock.start is None or abs(clock.start.date() - written.date()).days > 1):
            return written
    return clock.start


def _is_bare_time_of_day(cells: pd.Series) -> bool:
    if dates.is_written(cells):
        return bool(dates.TIME_OF_DAY.fullmatch(dates.first_text(cells)))
    return not dates.has_dates(cells)


def _clock_of(path: Path, column: Column, times: list[Column], unit: str | None, rates: Collection[float]) -> Clock:
    """Makes a clock of one of the `times`, with the date that any of them gives."""
    name = column.name or "unnamed"
    if column.missing.all():
        raise SubnyqError(f"{path} has no times in {name!r}; fill them in, or give `rate`")
    date_columns = [other.cells for other in times if other.numbers is None and dates.has_dates(other.cells)]
    if column.numbers is None:
        if date_columns and _is_bare_time_of_day(column.cells) and not dates.has_times_of_day(date_columns[0]):
            return dates.dated_clock_of(path, name, column.cells, date_columns[0])
        return dates.clock_of(path, name, column.cells)
    if column.is_clock:  # the joined parts of a split clock
        return Clock(name, np.round(column.numbers - column.numbers[0], 9), by_host=True)
    clock = clocks.from_numbers(path, name, column.numbers, unit or unit_of(column), rates)
    return replace(clock, start=_written_start(path, clock, date_columns))


def _preference(column: Column) -> int:
    """Ranks a column of times: plain numbers first, then times of day, which a host will have stamped, then dates."""
    if not column.is_clock:
        return 0
    if column.numbers is not None or dates.has_times_of_day(column.cells):
        return 1
    return 2


def best_clock(path: Path, times: list[Column], unit: str | None, rates: Collection[float] = ()) -> Clock | None:
    """Makes a clock of the best of the time columns that can be read. Returns None if the table has none.

    `unit` is the user's. `rates` are those that the file or the user states, which may show a unit that is not named.
    """
    failures = []
    for column in sorted(times, key=_preference):
        try:
            return _clock_of(path, column, times, unit, rates)
        except SubnyqError as error:
            failures.append(error)
    if failures:
        raise failures[0]
    return None
