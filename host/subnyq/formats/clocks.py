"""The times of a file's rows, and how a column of numbers in any unit becomes them."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from subnyq.formats.counters import Counter
from subnyq.model.quantities import SECONDS
from subnyq.support.errors import SubnyqError, warn

DAY = 86_400  # seconds
_SLOWEST_EPOCH_S = 60  # a row; a number that would be a date at a slower pace is more likely a count of microseconds
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # its day 0
_SPREADSHEET_DAYS = (20_000, 80_000)  # the range of plausible dates, from 1954 to 2119
_MATLAB_OFFSET = 693_960  # by which MATLAB's number for a day exceeds a spreadsheet's
_LONGEST_STEP_IN_DAYS = 2e-5  # under two seconds, where seconds in that range would mean over 50 kHz
_TIMER_LENGTHS = 2.0 ** np.array([16, 24, 30, 31, 32])
_JUDGED_TIMES = 200  # from the start, and as many again from the whole, which show the times' resolution


@dataclass(frozen=True)
class Clock:
    """The time of each row of a file."""

    name: str  # of the column, for messages
    seconds: np.ndarray  # (rows,): from the first row's time; NaN where a row has none
    by_host: bool  # a wall clock, which jitters and stamps rows in batches
    origin: float = 0.0  # the first time, in seconds, as it was written
    start: datetime | None = None
    counter: Counter | None = None  # of the same rows
    left_out: np.ndarray | np.bool_ = np.False_  # a mask of rows that are no points of the grid

    @cached_property
    def known(self) -> np.ndarray:
        """The indices of the rows that are points of the grid and have a time."""
        return np.flatnonzero(~np.isnan(self.seconds) & ~self.left_out)

    @cached_property
    def rows(self) -> np.ndarray:
        """Each row's position on the grid, if no rows were lost but those that the counter shows."""
        positions = self.counter.positions if self.counter else np.arange(len(self.seconds))
        return positions - np.cumsum(self.left_out)

    @cached_property
    def resolution(self) -> float:
        """The last decimal place in which the times were written, in seconds, or 0 if it is under a nanosecond."""
        stride = max(len(self.seconds) // _JUDGED_TIMES, 1)
        judged = np.nan_to_num(np.append(self.seconds[:_JUDGED_TIMES], self.seconds[::stride]))
        for places in range(10):
            distances_from_whole = np.abs((judged * 10**places + 0.5) % 1 - 0.5)
            if distances_from_whole.max() < 0.01:
                return 10.0**-places
        return 0.0


def epoch_unit(value: float) -> str | None:
    """Returns the unit in which a number is a plausible time since 1970, if there is one."""
    for unit in ("s", "ms", "us", "ns"):
        if 5e8 < value * SECONDS[unit] < 5e9:
            return unit
    return None


def epoch_start(seconds: float) -> datetime | None:
    """Returns the moment that lies `seconds` after 1970, if that is a plausible date."""
    return datetime.fromtimestamp(seconds, UTC) if epoch_unit(seconds) == "s" else None


def spreadsheet_date(days: float) -> datetime:
    """Returns the moment, to the millisecond, for which a spreadsheet stores this number."""
    return _SPREADSHEET_EPOCH + timedelta(seconds=round(days * DAY, 3))


def spreadsheet_days(value: float) -> float | None:
    """Returns a plausible date of a spreadsheet or of MATLAB as the spreadsheet's number. None for any other value."""
    earliest, latest = _SPREADSHEET_DAYS
    for offset in (0, _MATLAB_OFFSET):
        if earliest + offset < value < latest + offset:
            return value - offset
    return None


def unwrapped(ticks: np.ndarray) -> np.ndarray:
    """Returns a timer's count without the returns to zero that its fixed width causes. NaN is allowed."""
    is_known = ~np.isnan(ticks)
    known = ticks[is_known]
    steps = np.diff(known, prepend=known[:1])
    if not len(steps) or steps.min() > -_TIMER_LENGTHS[0] / 2 or known.min() < 0:
        return ticks
    length = next((length for length in _TIMER_LENGTHS if known.max() < length), np.inf)
    wraps = steps < -0.9 * length
    result = ticks.copy()
    result[is_known] += np.cumsum(np.where(wraps, length, 0))
    return result


def past_midnight(seconds: np.ndarray, cycle: float = DAY) -> np.ndarray:
    """Counts times of day on through each midnight. `cycle` is the seconds after which they start again."""
    starts_again = np.diff(seconds, prepend=seconds[0]) < -cycle / 2
    return seconds + cycle * np.cumsum(starts_again)


def _usual_step(times: np.ndarray) -> float:
    """Returns how much the first times rise for each row, allowing for rows that share one."""
    steps = np.diff(times[:2000])
    rises = steps > 0
    if not rises.any():
        return 0.0
    return float(np.median(steps[rises]) * rises.mean())


def _inferred_unit(path: Path, name: str, first: float, step: float, rates: Collection[float]) -> str:
    """Finds the unit of a time column that names none, from its `first` value and its usual `step`.

    A stated rate or a plausible date shows it. Otherwise it is guessed with a warning, or the file is refused.
    """
    could_be_days = spreadsheet_days(first) is not None
    candidates = ["s", "ms", "us", "ns"]
    if could_be_days:
        candidates.append("days")
    for unit in candidates:
        if any(0.5 < step * SECONDS[unit] * rate < 2.5 for rate in rates):
            return unit
    if could_be_days and "date" in name.lower():
        return "days"
    epoch = epoch_unit(first)
    if epoch and step * SECONDS[epoch] <= 1.01:
        return epoch
    if epoch and step * SECONDS[epoch] <= _SLOWEST_EPOCH_S:
        guess = epoch
        meaning = f"{epoch} since 1970"
    elif could_be_days and 0 < step < _LONGEST_STEP_IN_DAYS:
        guess = "days"
        meaning = "a spreadsheet's days"
    elif step < 1:
        guess = "s"
        meaning = "seconds"
    else:
        raise SubnyqError(
            f"{path} has a time column {name!r} that rises by {step:g} a row, in no stated unit; "
            "say which with `time_unit` (s, ms or us), or give `rate`"
        )
    warn(f"{path} states no unit for {name!r}, which was taken for {meaning}; confirm or correct that with `time_unit`")
    return guess


def from_numbers(path: Path, name: str, values: np.ndarray, unit: str | None, rates: Collection[float] = ()) -> Clock:
    """Reads a column of numbers as times. `unit` is a key of `SECONDS`; any stated `rates` may show a missing one."""
    if np.isinf(values).any():
        raise SubnyqError(f"{path} has an infinite time in {name!r}; correct it")
    if np.isnan(values).all():
        raise SubnyqError(f"{path} has no times in {name!r}; fill them in, or give `rate`")
    values = unwrapped(values)
    known = values[~np.isnan(values)]
    first = known[0]
    unit = unit or _inferred_unit(path, name, first, _usual_step(known), rates)
    days = spreadsheet_days(first)
    if unit == "days" and days is not None:
        return Clock(name, np.round((values - first) * DAY, 5), by_host=True, start=spreadsheet_date(days))
    origin = first * SECONDS[unit]
    seconds = (values - first) * SECONDS[unit]
    return Clock(name, seconds, by_host=epoch_unit(first) == unit, origin=origin, start=epoch_start(origin))
