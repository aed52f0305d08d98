"""Reads a column of times, in whatever unit or notation, as seconds."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.formats.counters import Counter
from subnyq.model.quantities import SECONDS
from subnyq.support.errors import SubnyqError, warn

CLOCK = re.compile(r"(\d{1,3}):(\d\d)(?::(\d\d))?(?:([.,:])(\d+))?(?:\s*([ap])\.?m\.?)?", re.I)
DATE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{4}[-/]\d{1,2}[-/]\d)(?=$|[ T,])|"
    r"\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}"
)
_DATE_ORDERS: dict[str, list[dict[str, bool]]] = {  # that a date of each form may have
    r"\d{4}|.*[A-Za-z]": [{}],
    r".*\.": [{"dayfirst": True}],
    r"": [{"dayfirst": True}, {}, {"yearfirst": True}],
}
_SLOWEST_EPOCH_S = 60  # a row; a number that would be a date at a slower pace is more likely a count of microseconds
_DAY_ZERO = {(20_000, 80_000): 0, (713_960, 773_960): 693_960}  # the range of a spreadsheet's and of MATLAB's dates
_LONGEST_STEP_IN_DAYS = 2e-5  # under two seconds, where seconds in that range would mean over 50 kHz
_COUNTER_LENGTHS = 2.0 ** np.array([16, 24, 30, 31, 32])  # of timers


@dataclass(frozen=True)
class Clock:
    name: str
    seconds: np.ndarray  # from the first row's time; NaN where a row has none
    by_host: bool  # a wall clock, which jitters and stamps rows in batches
    origin: float = 0.0
    start: datetime | None = None
    counter: Counter | None = None  # of the same rows
    left_out: np.ndarray | np.bool_ = np.False_  # a mask of rows that are no points of the grid

    @cached_property
    def known(self) -> np.ndarray:
        """The points of the grid that have a time, by row."""
        return np.flatnonzero(~np.isnan(self.seconds) & ~self.left_out)

    @cached_property
    def rows(self) -> np.ndarray:
        """Each row's position, but for what only the times can show."""
        return (self.counter.positions if self.counter else np.arange(len(self.seconds))) - np.cumsum(self.left_out)

    @cached_property
    def quantum(self) -> float:
        """The last decimal place in which the times were written, or 0."""
        sample = np.nan_to_num(np.append(self.seconds[:200], self.seconds[:: max(len(self.seconds) // 200, 1)]))
        return next((10.0**-p for p in range(10) if np.abs((sample * 10**p + 0.5) % 1 - 0.5).max() < 0.01), 0.0)


def epoch_unit(value: float) -> str | None:
    """The unit in which a number is a plausible time since 1970."""
    return next((unit for unit in ("s", "ms", "us", "ns") if 5e8 < value * SECONDS[unit] < 5e9), None)


def epoch_start(seconds: float) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if epoch_unit(seconds) == "s" else None


def unwrapped(ticks: np.ndarray) -> np.ndarray:
    """A timer's count, without the returns to zero of its fixed width. NaN is allowed."""
    known = ~np.isnan(ticks)
    steps = np.diff(ticks[known], prepend=ticks[known][:1])
    if not len(steps) or steps.min() > -_COUNTER_LENGTHS[0] / 2 or np.nanmin(ticks) < 0:
        return ticks
    length = next((length for length in _COUNTER_LENGTHS if np.nanmax(ticks) < length), np.inf)
    result = ticks.copy()
    result[known] += np.cumsum(np.where(steps < -0.9 * length, length, 0))
    return result


def past_midnight(seconds: np.ndarray, day: float = 86_400) -> np.ndarray:
    """Times of day, counted on through each midnight."""
    return seconds + day * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -day / 2)


def _day_zero(value: float) -> int | None:
    return next((zero for (low, high), zero in _DAY_ZERO.items() if low < value < high), None)


def _unit_of(path: Path, name: str, first: float, step: float, rates: Collection[float]) -> str:
    """For a column that names none. A stated rate or a plausible date shows it. Otherwise it is a guess, or unknown."""
    epoch, could_be_days = epoch_unit(first), _day_zero(first) is not None
    for unit in ("s", "ms", "us", "ns", *["days"] * could_be_days):
        if any(0.5 < step * SECONDS[unit] * rate < 2.5 for rate in rates):
            return unit
    if could_be_days and "date" in name.lower():
        return "days"
    if epoch and step * SECONDS[epoch] <= 1.01:
        return epoch
    if epoch and step * SECONDS[epoch] <= _SLOWEST_EPOCH_S:
        guess, meaning = epoch, f"{epoch} since 1970"
    elif could_be_days and 0 < step < _LONGEST_STEP_IN_DAYS:
        guess, meaning = "days", "a spreadsheet's days"
    elif step < 1:
        guess, meaning = "s", "seconds"
    else:
        raise SubnyqError(
            f"{path} has a time column {name!r} that rises by {step:g} a row, in no stated unit; "
            "say which with `time_unit` (s, ms or us), or give `rate`"
        )
    warn(f"{path} states no unit for {name!r}, which was taken for {meaning}; confirm or correct that with `time_unit`")
    return guess


def from_numbers(path: Path, name: str, values: np.ndarray, unit: str | None, rates: Collection[float] = ()) -> Clock:
    """`rates` are any that are stated for the file."""
    if np.isinf(values).any():
        raise SubnyqError(f"{path} has an infinite time in {name!r}; correct it")
    values = unwrapped(values)
    known = values[~np.isnan(values)]
    first = np.diff(known[:2000])
    step = float(np.median(first[first > 0]) * np.mean(first > 0)) if (first > 0).any() else 0.0
    unit = unit or _unit_of(path, name, known[0], step, rates)
    if unit == "days" and (zero := _day_zero(known[0])) is not None:
        start = datetime(1899, 12, 30) + timedelta(seconds=round((known[0] - zero) * 86_400, 3))
        return Clock(name, np.round((values - known[0]) * 86_400, 5), True, start=start)
    origin = known[0] * SECONDS[unit]
    return Clock(name, (values - known[0]) * SECONDS[unit], epoch_unit(known[0]) == unit, origin, epoch_start(origin))


def _time_of_day(texts: Any) -> np.ndarray:
    parts = texts.str.extract(rf"(?:^|[ T,]){CLOCK.pattern}", flags=re.I)
    first, second, third = (parts[i].astype(float).to_numpy() for i in range(3))
    if parts[5].notna().any():
        first = first % 12 + 12 * (parts[5].str.lower() == "p").to_numpy(bool)
    fraction = ("0." + parts[4].fillna("0")).astype(float).to_numpy()
    if (parts[3] == ":").any():  # a field of its own, which may not be padded
        fraction = parts[4].astype(float).to_numpy() / 10 ** parts[4].str.len().max()
    minutes_first = parts[4].notna().to_numpy()  # 12:34.5 is minutes and seconds; 12:34 is hours and minutes
    of_two = (60 * first + second) * np.where(minutes_first, 1, 60)
    return np.where(np.isnan(third), of_two, 3600 * first + 60 * second + third) + fraction


def _days(path: Path, texts: Any) -> tuple[np.ndarray | int, datetime | None]:
    """Each date's days since the first, and that day. Its parts go in the order that spans the least time."""
    import pandas as pd

    codes, heads = pd.factorize(texts.str[: texts.iloc[0].index(":")])
    dates = heads.str.extract(f"^({DATE.pattern})")[0]
    orders = next(orders for pattern, orders in _DATE_ORDERS.items() if re.match(pattern, dates[0]))
    parsed = (pd.to_datetime(dates, format="mixed", errors="coerce", **order) for order in orders)
    readings = sorted((days for days in parsed if days.notna().all()), key=lambda days: days.max() - days.min())
    if not readings:
        warn(f"{path} has dates, from {dates[0]}, that cannot be read, so only its times of day were used")
        return 0, None
    days = (readings[0] - readings[0][0]).dt.days
    starts = {other[0] for other in readings if days.equals((other - other[0]).dt.days)}
    if len(starts) > 1:
        either = " or ".join(f"{start:%Y-%m-%d}" for start in sorted(starts))
        warn(f"{dates[0]} in {path} is ambiguous ({either}), so its start is unknown; write dates as year-month-day")
    return days.to_numpy()[codes], starts.pop().to_pydatetime() if len(starts) == 1 else None


def from_text(path: Path, name: str, texts: Any) -> Clock:
    """Clock times, with or without dates, in a pandas Series."""
    import pandas as pd

    first = str(texts.dropna().iloc[0]).strip()
    if re.match(r"\d{4}-\d\d-\d\d", first) and "," not in first:
        stamps = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if stamps.isna().sum() == texts.isna().sum():
            start = pd.Timestamp(first).to_pydatetime(warn=False)
            return Clock(name, (stamps - stamps.dropna().iloc[0]).dt.total_seconds().to_numpy(), True, start=start)
    if not CLOCK.search(first):
        raise SubnyqError(f"{path} has dates in {name!r} with no time of day; give `rate`")
    texts = texts.str.strip()
    seconds = _time_of_day(texts)
    if (bad := np.isnan(seconds) & texts.notna().to_numpy()).any():
        raise SubnyqError(f"{path} has {texts[bad].iloc[0]!r} in its time column {name!r}; correct it, or give `rate`")
    known = ~np.isnan(seconds)
    days, midnight = _days(path, texts[known]) if DATE.match(first) else (0, None)
    day = 3600 if first.count(":") == 1 and CLOCK.fullmatch(first) and re.search("[.,]", first) else 86400
    seconds[known] = past_midnight(seconds[known] + 86_400 * days, day)
    start = midnight and midnight + timedelta(seconds=seconds[known][0])
    return Clock(name, np.round(seconds - seconds[known][0], 9), True, start=start)
