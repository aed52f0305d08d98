"""Decides what each of a table's columns is: a signal, time, a counter, markers, or nothing that can be read."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from subnyq.formats import counters
from subnyq.formats.counters import Counter
from subnyq.formats.tables import times
from subnyq.formats.tables.rows import MARKER_NAMES
from subnyq.formats.tables.table import Column
from subnyq.formats.tables.times import NEARLY_ALL

_PLAIN_TIME = r"(t|time|time ?stamps?)[ _/]?([muµn]?s|sec)?|x_value"  # names that can mean nothing else
_TIME = re.compile(
    r"(.*[ _.-])?(time|time_?stamps?|ts|date(_?time)?|elapsed|clock|epoch|zeit|temps|tiempo|tempo|tijd|tid)"
    rf"([ _./-].*)?|{_PLAIN_TIME}|[muµ]s|secs?|(milli|micro)?seconds?|millis|micros",
    re.I,
)
_COUNTER = re.compile(
    r"n|#|i|nr|no\.?|id|idx|row|unnamed: 0|.*counter|"
    r"(.*[ _])?(index|count(er)?|n?seq(uence)?|samples?|packet|package|frame)([ _]?(no|nr|num|number|id|#))?",
    re.I,
)
_MOST_CODES = 8  # that a column of flags has


class Role(StrEnum):
    """What a column is taken for."""

    SIGNAL = "signal"
    TIME = "time"
    COUNTER = "counter"
    MARKERS = "markers"
    DROPPED = "dropped"


@dataclass
class Roles:
    """A table's columns, by what they are taken for."""

    signals: list[Column] = field(default_factory=list)
    times: list[Column] = field(default_factory=list)
    markers: list[Column] = field(default_factory=list)
    counter: Counter | None = None  # the first that can show lost rows
    counter_name: str = ""
    ours: bool = False  # the table is laid out as subnyq writes one
    of_column: dict[Column, Role] = field(default_factory=dict)  # in the table's order


class _Verdict(NamedTuple):
    """A column's role."""

    role: Role
    counter: Counter | None = None  # if it is a counter that can show lost rows


def _holds_markers(column: Column, is_only_column: bool) -> bool:
    """Tests for text in a few rows; or, under a name for markers, any text, a few numbers, or codes that are held."""
    is_named = MARKER_NAMES.fullmatch(column.name) and not is_only_column
    if not is_named:
        return column.numbers is None and column.missing.mean() > 0.5
    if column.unit:
        return False
    if column.numbers is None or column.missing.mean() > 0.5:
        return True
    codes = column.numbers[~column.missing]
    onset_count = np.count_nonzero((np.diff(codes) != 0) & (codes[1:] != 0))
    return counters.is_whole(codes) and bool(onset_count <= max(len(codes) / 4, 2))


def _as_counter(column: Column, values: np.ndarray, found: Roles, is_leading: bool) -> _Verdict | None:
    """Returns the verdict on a column that counts rows, and None for any other."""
    if found.ours and column.unit:
        return None
    is_named = bool(_COUNTER.fullmatch(times.spaced(column.name)))
    is_unnamed_counter = not column.name and (is_leading or (not found.ours and counters.cycle_of(values)))
    stands_for_time = is_leading and not found.times and not column.unit and not times.unit_of(column)
    if not (is_named or is_unnamed_counter or (stands_for_time and times.rises(values, evenly=True))):
        return None
    counter = counters.counter_of(values, named=is_named)
    if counter:
        return _Verdict(Role.COUNTER, counter)
    if not is_named:
        return None
    if 0 < column.missing.mean() < 1 - NEARLY_ALL:  # it may count, but cannot place rows
        counts = counters.counter_of(values[~column.missing], named=True) is not None
    else:  # one that holds each count for some rows, as a frame's number does, is known only by its name and place
        steps = np.diff(values)
        counts = is_leading and counters.is_whole(values) and len(steps) > 0
        counts = counts and bool(np.mean((steps == 0) | (steps == 1)) > NEARLY_ALL)
    return _Verdict(Role.COUNTER) if counts else None


def _is_named_time(name: str, values: np.ndarray) -> bool:
    """Tests whether a column is time by its name. One that might mean something else, such as "t", must rise too."""
    if not _TIME.fullmatch(name):
        return False
    is_plain = len(name) > 1 and re.fullmatch(_PLAIN_TIME, name, re.I)
    return bool(is_plain) or times.rises(values)


def _verdict(column: Column, found: Roles, position: int, column_count: int) -> _Verdict:
    """Judges a column by its name and its content, and by what was `found` to its left."""
    values = column.numbers
    name = times.spaced(column.name)
    is_last = position == column_count - 1
    is_leading = not found.signals and not is_last
    if column.is_clock:
        return _Verdict(Role.TIME)
    if _holds_markers(column, is_only_column=column_count == 1):
        return _Verdict(Role.MARKERS)
    if values is None or ((not name or _TIME.fullmatch(name)) and column.missing.all()):
        return _Verdict(Role.DROPPED)
    is_only_unnamed = not name and position > 0 and all(other.name for other in found.of_column)
    if is_last and is_only_unnamed and column.missing.mean() > 0.5:
        return _Verdict(Role.MARKERS)  # a last cell that few rows have, and that the names leave out
    if found.ours and position > 0 and not times.repeats_a_clock(column, found.times):
        return _as_counter(column, values, found, is_leading) or _Verdict(Role.SIGNAL)
    if _is_named_time(name, values) or (column_count > 1 and times.counts_from_1970(values)):
        return _Verdict(Role.TIME)
    as_counter = _as_counter(column, values, found, is_leading) if column_count > 1 else None
    if as_counter:
        return as_counter
    if not name and times.repeats_a_clock(column, found.times):
        return _Verdict(Role.TIME)
    could_be_time = is_leading and not found.times and (not column.unit or times.unit_of(column))
    if could_be_time and times.rises(values, evenly=True):
        return _Verdict(Role.TIME)
    return _Verdict(Role.SIGNAL)


def _is_flag(column: Column, columns: list[Column]) -> bool:
    """Tests whether a column holds a few codes, and only in rows where another column has no samples."""
    assert column.numbers is not None
    is_set = np.abs(column.numbers) > 0
    if column.unit or not 0 < is_set.mean() < 0.5 or len(np.unique(column.numbers[is_set])) > _MOST_CODES:
        return False
    return any(other.numbers is not None and np.isnan(other.numbers[is_set]).all() for other in columns)


def assign(columns: list[Column], wanted: Collection[object] = (), unused: re.Pattern[str] | None = None) -> Roles:
    """Gives each column its role. One whose name matches `unused` is dropped.

    A column of numbers that is `wanted` by name is a signal too. It comes after the others, so that their indices stay.
    """
    found = Roles(ours=(columns[0].name, columns[0].unit) == ("time", "s"))
    wanted_names = {str(name).lower() for name in wanted}
    extra_signals = []
    split = times.split_clock(columns)
    if split:
        found.times.append(split.joined)
    for position, column in enumerate(columns):
        if split and position in split.positions:
            role, counter = _Verdict(Role.TIME)
        else:
            role, counter = _verdict(column, found, position, len(columns))
            if role is Role.TIME:
                found.times.append(column)
        if role is Role.SIGNAL and unused and unused.fullmatch(column.name):
            role = Role.DROPPED
        elif role is Role.SIGNAL and _is_flag(column, columns):
            role = Role.MARKERS
        if role is Role.SIGNAL:
            found.signals.append(column)
        elif column.numbers is not None and column.name.lower() in wanted_names:
            role = Role.SIGNAL
            extra_signals.append(column)
        elif role is Role.MARKERS:
            found.markers.append(column)
        elif counter and found.counter is None:
            found.counter = counter
            found.counter_name = column.name or "the first column"
        found.of_column[column] = role
    found.signals += extra_signals
    return found
