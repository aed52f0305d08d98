"""Reads dates and times of day: written ones, and those that a workbook's cells hold as such.

A column is a pandas Series of text, of datetimes, or of timedeltas for times of day. A missing cell is NaN or NaT.
"""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from subnyq.formats.clocks import DAY, Clock, past_midnight
from subnyq.support.errors import SubnyqError, warn

TIME_OF_DAY = re.compile(
    r"(?P<first>\d{1,3}):(?P<second>\d\d)(?::(?P<third>\d\d))?"
    r"(?:(?P<mark>[.,:])(?P<fraction>\d+))?(?:\s*(?P<half>[ap])\.?m\.?)?",
    re.I,
)
DATE = re.compile(
    r"(?:\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{4}[-/]\d{1,2}[-/]\d)(?=$|[ T,])|"
    r"\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_HOUR = 3600  # seconds


class _Calendar(NamedTuple):
    """The dates of a column's rows."""

    days: np.ndarray | int = 0  # for each row, since the first
    first_midnight: datetime | None = None  # None if the first date is unknown


def is_written(cells: pd.Series) -> bool:
    """Tests whether a column holds text, and not a workbook's dates or times."""
    return cells.dtype.kind not in "mM"


def first_text(cells: pd.Series) -> str:
    """Returns a column's first filled cell as text, or "" if it has none."""
    line = cells.first_valid_index()
    return "" if line is None else str(cells[line]).strip()


def has_dates(cells: pd.Series) -> bool:
    """Tests whether a column gives dates, with or without the time of day."""
    if is_written(cells):
        return bool(DATE.match(first_text(cells)))
    return cells.dtype.kind == "M"


def has_times_of_day(cells: pd.Series) -> bool:
    """Tests whether a column gives times of day, with or without the date."""
    if is_written(cells):
        return ":" in first_text(cells)
    filled = cells.dropna()
    return cells.dtype.kind == "m" or bool((filled != filled.dt.normalize()).any())


def _readings(dates: pd.Series) -> list[pd.Series]:
    """Parses written dates in each order that their parts may have, and returns the readings in which all are valid."""
    orders: list[dict[str, bool]]
    if re.match(r"\d{4}|.*[A-Za-z]", dates[0]):  # the year comes first, or the month has a name
        orders = [{}]
    elif "." in dates[0]:
        orders = [{"dayfirst": True}]
    else:
        orders = [{"dayfirst": True}, {}, {"yearfirst": True}]
    parsed = [pd.to_datetime(dates, format="mixed", errors="coerce", **order) for order in orders]
    return [reading for reading in parsed if reading.notna().all()]


def _written_calendar(path: Path, texts: pd.Series) -> _Calendar:
    """Reads the date that starts each text. Day, month and year go in the order that spans the least time."""
    date_and_hour = texts.iloc[0].partition(":")[0]
    beginnings = texts.str[: len(date_and_hour)] if ":" in texts.iloc[0] else texts
    codes, distinct = pd.factorize(beginnings)  # so that each date is parsed once an hour, not once a row
    dates = pd.Series(distinct).str.extract(f"^({DATE.pattern})")[0]
    readings = _readings(dates) if dates.notna().all() else []
    if not readings:
        warn(f"{path} has dates, from {dates[0]}, that cannot be read, so only its times of day were used")
        return _Calendar()
    shortest = min(readings, key=lambda reading: reading.max() - reading.min())
    days = (shortest - shortest[0]).dt.days
    first_days = {reading[0] for reading in readings if days.equals((reading - reading[0]).dt.days)}
    if len(first_days) > 1:
        either = " or ".join(f"{day:%Y-%m-%d}" for day in sorted(first_days))
        warn(f"{dates[0]} in {path} is ambiguous ({either}), so its start is unknown; write dates as year-month-day")
        return _Calendar(days.to_numpy()[codes])
    return _Calendar(days.to_numpy()[codes], shortest[0].to_pydatetime())


def _calendar(path: Path, cells: pd.Series) -> _Calendar:
    """Reads a column of dates in which every cell is filled."""
    if is_written(cells):
        return _written_calendar(path, cells.str.strip())
    midnights = cells.dt.normalize()
    first = midnights.iloc[0]
    return _Calendar((midnights - first).dt.days.to_numpy(), first.to_pydatetime())


def _seconds_of_day(path: Path, name: str, cells: pd.Series) -> np.ndarray:
    """Returns the seconds since midnight of each cell, (rows,), with NaN where it is empty."""
    if not is_written(cells):
        return cells.dt.total_seconds().to_numpy(copy=True)
    texts = cells.str.strip()
    parts = texts.str.extract(rf"(?:^|[ T,]){TIME_OF_DAY.pattern}", flags=re.I)
    first = parts["first"].astype(float).to_numpy()
    second = parts["second"].astype(float).to_numpy()
    third = parts["third"].astype(float).to_numpy()
    if parts["half"].notna().any():
        is_afternoon = (parts["half"].str.lower() == "p").to_numpy(bool)
        first = first % 12 + 12 * is_afternoon
    digits = parts["fraction"]
    if (parts["mark"] == ":").any():  # a field of its own, which may not be padded
        fraction = digits.astype(float).to_numpy() / 10 ** digits.str.len().max()
    else:
        fraction = ("0." + digits.fillna("0")).astype(float).to_numpy()
    has_fraction = digits.notna().to_numpy()  # 12:34.5 is minutes and seconds; 12:34 is hours and minutes
    of_two_fields = (60 * first + second) * np.where(has_fraction, 1, 60)
    of_three_fields = _HOUR * first + 60 * second + third
    seconds = np.where(np.isnan(third), of_two_fields, of_three_fields) + fraction
    is_bad = np.isnan(seconds) & texts.notna().to_numpy()
    if is_bad.any():
        bad_text = texts[is_bad].iloc[0]
        raise SubnyqError(f"{path} has {bad_text!r} in its time column {name!r}; correct it, or give `rate`")
    return seconds


def _from_times_of_day(path: Path, name: str, times: pd.Series, dates: pd.Series | None) -> Clock:
    """Makes a clock of times of day. `dates` is a column that gives the date in every row that has a time."""
    seconds = _seconds_of_day(path, name, times)
    is_known = ~np.isnan(seconds)
    calendar = _Calendar() if dates is None else _calendar(path, dates[is_known])
    first = TIME_OF_DAY.fullmatch(first_text(times))
    lacks_hours = first and not first["third"] and first["mark"] in (".", ",")  # as in 12:34.5
    cycle = _HOUR if lacks_hours else DAY
    seconds[is_known] = past_midnight(seconds[is_known] + DAY * calendar.days, cycle)
    origin = seconds[is_known][0]
    start = calendar.first_midnight + timedelta(seconds=origin) if calendar.first_midnight else None
    return Clock(name, np.round(seconds - origin, 9), by_host=True, start=start)


def _from_moments(name: str, moments: pd.Series, start: pd.Timestamp) -> Clock:
    """Makes a clock of a column of datetimes."""
    seconds = (moments - moments.dropna().iloc[0]).dt.total_seconds().to_numpy()
    return Clock(name, seconds, by_host=True, start=start.to_pydatetime(warn=False))


def clock_of(path: Path, name: str, cells: pd.Series) -> Clock:
    """Makes a clock of a column of times of day, which may have dates."""
    if cells.dtype.kind == "M":
        return _from_moments(name, cells, cells.dropna().iloc[0])
    if cells.dtype.kind == "m":
        return _from_times_of_day(path, name, cells, dates=None)
    first = first_text(cells)
    if _ISO_DATE.match(first) and "," not in first:
        moments = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if moments.isna().sum() == cells.isna().sum():
            return _from_moments(name, moments, pd.Timestamp(first))
    if not TIME_OF_DAY.search(first):
        raise SubnyqError(f"{path} has dates in {name!r} with no time of day; give `rate`")
    return _from_times_of_day(path, name, cells, dates=cells if has_dates(cells) else None)


def dated_clock_of(path: Path, name: str, times: pd.Series, dates: pd.Series) -> Clock:
    """Makes a clock of a column of times of day, and a column of dates that may be filled only where they change."""
    dates = dates.ffill().bfill()
    if is_written(dates) and is_written(times):
        return clock_of(path, name, dates.str.strip() + " " + times)
    return _from_times_of_day(path, name, times, dates)
