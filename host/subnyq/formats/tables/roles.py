"""Decides which of a table's columns are time, counters, markers and signals."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from subnyq.errors import SubnyqError
from subnyq.formats import timebase
from subnyq.formats.options import SECONDS
from subnyq.formats.tables.table import Column
from subnyq.formats.timebase import Clock

MARKERS = re.compile(r"markers?( channel)?|events?|annotations?|comments?|notes?|elements", re.I)
_TIME = re.compile(
    r"(.*[ _.-])?(time|time_?stamps?|ts|date(_?time)?|elapsed|clock|epoch|zeit|temps|tiempo|tempo|tijd|tid)"
    r"([ _./-].*)?|"
    r"(t|time|timestamp)[ _/]?([muµn]?s|sec)?|x_value|[muµ]s|secs?|(milli|micro)?seconds?|millis|micros",
    re.I,
)
_COUNTER = re.compile(
    r"|n|#|i|nr|no\.?|id|idx|row|unnamed: 0|"
    r"(.*[ _])?(index|count(er)?|n?seq(uence)?|samples?|packet|package|frame)([ _]?(no|nr|num|number|id|#))?",
    re.I,
)
_UNIT_WORDS = {
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": r"[uµμ]s|usecs?|micros|microseconds?",
    "ns": r"ns|nanoseconds?",
    "min": r"min|minutes?",
    "h": r"h|hours?",
    "s": r"s|secs?|seconds?|x_value",
}


@dataclass
class Roles:
    signals: list[Column] = field(default_factory=list)
    times: list[Column] = field(default_factory=list)
    markers: list[Column] = field(default_factory=list)
    counted: np.ndarray | None = None  # each row's position, by a counter
    wraps_at: int = 0  # that counter's length, if it starts again
    ours: bool = False  # laid out as subnyq writes


def _time_unit(column: Column) -> str | None:
    words = [column.unit, column.name, *reversed(re.split(r"[ _./-]|(?<=[a-z])(?=[A-Z])", column.name))]
    return next((unit for word in words for unit in SECONDS if re.fullmatch(_UNIT_WORDS[unit], word, re.I)), None)


def _rises(values: np.ndarray, *, evenly: bool = False) -> bool:
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    if not len(steps) or known[-1] <= known[0]:
        return False
    if evenly:
        typical = np.median(steps)
        return len(steps) > 3 and steps.min() >= 0 and bool(np.mean(np.abs(steps - typical) <= 0.3 * typical) > 0.9)
    return bool(np.mean(steps >= 0) > 0.95)


def _is_epoch(values: np.ndarray) -> bool:
    return len(values) > 3 and timebase.epoch_unit(values[0]) is not None and _rises(values)


def _wraps_at(values: np.ndarray) -> int:
    """The length of a counter that runs from 0 and starts again, or 0."""
    length = np.max(values[:1000], initial=0) + 1
    return int(length) if length in (16, 32, 64, 128, 256) and (np.diff(values[:1000]) < 0).any() else 0


def _repeats_a_clock(column: Column, times: list[Column]) -> bool:
    """Whether it is the first clock again, in another unit or from another origin."""
    first, values = times[0].numbers if times else None, column.numbers
    if first is None or values is None or len(values) < 20 or (column.unit and not _time_unit(column)):
        return False
    a, b = first[:1000] - first[0], values[:1000] - values[0]
    return bool(a[-1] > 0) and any(np.abs(b * k - a).max() < 0.01 * a[-1] for k in 1000.0 ** np.arange(-3, 4))


def assign(columns: list[Column]) -> Roles:
    ours = bool(columns) and (columns[0].name, columns[0].unit) == ("time", "s")
    roles = Roles(ours=ours)
    for at, column in enumerate(columns):
        values, leading = column.numbers, not roles.signals and at < len(columns) - 1
        if column.is_clock:
            roles.times.append(column)
        elif (MARKERS.fullmatch(column.name) and len(columns) > 1) or (
            values is None and column.texts.notna().mean() < 0.5
        ):
            roles.markers.append(column)
        elif values is None or (not column.name and np.isnan(values).all()):
            continue
        elif (
            _TIME.fullmatch(column.name)
            and (_rises(values) or re.match("time|x_value", column.name, re.I) or (ours and not at))
        ) or (not ours and len(columns) > 1 and _is_epoch(values)):
            roles.times.append(column)
        elif (
            (_COUNTER.fullmatch(column.name) if column.name else leading or (not ours and _wraps_at(values)))
            and len(columns) > 1
            and not (ours and column.unit)
            and (positions := timebase.counter_positions(values)) is not None
        ):
            if roles.counted is None:
                roles.counted, roles.wraps_at = positions, _wraps_at(values)
        elif not ours and not column.name and _repeats_a_clock(column, roles.times):
            roles.times.append(column)
        elif leading and not roles.times and _rises(values, evenly=True) and (not column.unit or _time_unit(column)):
            counts = timebase.counter_positions(values) if not _time_unit(column) else None
            if counts is None:
                roles.times.append(column)
            else:
                roles.counted = counts
        else:
            roles.signals.append(column)
    return roles


def clock(path: Path, times: list[Column], unit: str | None) -> Clock | None:
    """The best of the time columns: numbers before clock times, which a host will have stamped."""
    failure = None
    for column in sorted(times, key=lambda c: (c.is_clock, c.is_clock and ":" not in str(c.texts.dropna().iloc[0]))):
        try:
            if column.numbers is None:
                return timebase.from_text(path, column.name, column.texts)
            if not np.isnan(column.numbers).all():
                return timebase.from_numbers(
                    path, column.name or "the first column", column.numbers, unit or _time_unit(column)
                )
        except SubnyqError as error:
            failure = failure or error
    if failure:
        raise failure
    return None
