"""Turns a time or counter column into a rate, and a grid position for each row."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from subnyq import limits
from subnyq.errors import SubnyqError, warn
from subnyq.formats import pauses
from subnyq.formats.counters import Counter
from subnyq.formats.options import SECONDS as SECONDS

CLOCK = re.compile(r"(\d{1,3}):(\d\d)(?::(\d\d))?(?:([.,:])(\d+))?(?:\s*([ap])\.?m\.?)?", re.I)
DATE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{4}[-/]\d{1,2}[-/]\d)(?=$|[ T,])|"
    r"\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}"
)
_MOST_SPARSE = 1000  # grid points for each row, past which the times are taken for irregular
_SLOWEST_EPOCH_S = 60  # a row; a number that would be a date at a slower pace is more likely a count of microseconds
_DAY_ZERO = {(20_000, 80_000): 0, (713_960, 773_960): 693_960}  # the range of a spreadsheet's and of MATLAB's dates
_LONGEST_STEP_IN_DAYS = 2e-5  # under two seconds, where seconds in that range would mean over 50 kHz
_CRYSTAL = 2e-5  # the usual tolerance of a logger's clock
_COUNTER_LENGTHS = 2.0 ** np.array([16, 24, 30, 31, 32])  # of timers


class Irregular(SubnyqError):
    pass


class WildTime(SubnyqError):
    """No rate can make sense of it."""


@dataclass(frozen=True)
class Clock:
    name: str
    seconds: np.ndarray  # from the first row's time; NaN where a row has none
    by_host: bool  # a wall clock, which jitters and stamps rows in batches
    origin: float = 0.0
    start: datetime | None = None


def epoch_unit(value: float) -> str | None:
    """The unit in which a number is a plausible time since 1970."""
    return next((unit for unit in ("s", "ms", "us", "ns") if 5e8 < value * SECONDS[unit] < 5e9), None)


def epoch_start(seconds: float) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if epoch_unit(seconds) == "s" else None


def time_on_grid(time: float, stamps: np.ndarray, on_grid: np.ndarray) -> float:
    """An event's time by the grid, from its time by the clock that stamped the rows."""
    return float(np.interp(time, stamps, on_grid) + min(time - stamps[0], 0) + max(time - stamps[-1], 0))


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
            "say which with --time-unit s|ms|us, or give --rate"
        )
    warn(f"{path} states no unit for {name!r}, which was taken for {meaning}; confirm or correct that with --time-unit")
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
    return (
        np.where(
            np.isnan(third), (60 * first + second) * np.where(minutes_first, 1, 60), 3600 * first + 60 * second + third
        )
        + fraction
    )


def from_text(path: Path, name: str, texts: Any) -> Clock:
    """Clock times or dates, in a pandas Series. Only their differences matter."""
    import pandas as pd

    first = str(texts.dropna().iloc[0]).strip()
    if re.match(r"\d{4}-\d\d-\d\d", first) and "," not in first:
        stamps = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if stamps.isna().sum() == texts.isna().sum():
            start = pd.Timestamp(first).to_pydatetime(warn=False)
            return Clock(name, (stamps - stamps.dropna().iloc[0]).dt.total_seconds().to_numpy(), True, start=start)
    if not CLOCK.search(first):
        raise SubnyqError(f"{path} has dates in {name!r} with no time of day; give --rate")
    # Reading the time of day alone avoids guessing whether 01/02 is January or February.
    seconds = _time_of_day(texts.str.strip())
    if (bad := np.isnan(seconds) & texts.notna().to_numpy()).any():
        raise SubnyqError(f"{path} has {texts[bad].iloc[0]!r} in its time column {name!r}; correct it, or give --rate")
    known = ~np.isnan(seconds)
    day = 3600 if first.count(":") == 1 and CLOCK.fullmatch(first) and re.search("[.,]", first) else 86400
    seconds[known] = past_midnight(seconds[known], day)
    return Clock(name, np.round(seconds - seconds[known][0], 9), True)


def _simplest(rate: float, doubt: float) -> float:
    """The number with the fewest digits that is within `doubt`, a share of the rate."""
    candidates = (float(f"{rate:.{digits}g}") for digits in range(1, 13))
    return next((candidate for candidate in candidates if abs(candidate / rate - 1) <= doubt), rate)


def rate_of_step(step: float, digits: int) -> float:
    """The simplest rate whose step, in seconds, is that one to so many significant digits."""
    return _simplest(1 / step, 5 * 10.0**-digits)


def _line(positions: np.ndarray, seconds: np.ndarray) -> tuple[float, float]:
    """The slope of time against position, and the worst distance from that line."""
    centred = positions - positions.mean()
    slope = float(centred @ seconds / (centred @ centred))
    return slope, float(np.abs(seconds - seconds.mean() - slope * centred).max())


def _resolution(seconds: np.ndarray) -> float:
    """The last decimal place in which the times were written."""
    sample = seconds[:: max(len(seconds) // 200, 1)]
    return next((10.0**-p for p in range(10) if np.abs(sample * 10**p - np.rint(sample * 10**p)).max() < 0.01), 0.0)


def refuse_wild(path: Path, clock: Clock) -> None:
    """A time that lies further from its neighbours than any pause could explain."""
    rows = np.flatnonzero(~np.isnan(clock.seconds))
    steps = np.diff(clock.seconds[rows])
    if len(steps) < 3 or not (sizes := np.abs(steps)).any():
        return
    at = int(sizes.argmax())
    comes_back = at + 1 < len(steps) and abs(steps[at] + steps[at + 1]) < 0.1 * sizes[at]
    came_back = at > 0 and abs(steps[at] + steps[at - 1]) < 0.1 * sizes[at]
    rest = sizes.sum() - sizes[at] - (sizes[at + 1] if comes_back else sizes[at - 1] if came_back else 0)
    if rest > 0 and sizes[at] > (1 if comes_back or came_back else _MOST_SPARSE) * rest:
        row = rows[at + (not came_back and (at > 0 or comes_back))] + 1
        raise WildTime(
            f"{path} jumps too far in time, by {sizes[at]:.6g} s, at data row {row} of {clock.name!r}; "
            "correct that row, or split the file there"
        )


def _refuse_disorder(path: Path, clock: Clock) -> None:
    rows = np.flatnonzero(~np.isnan(clock.seconds))
    if len(rows) < 2 or clock.seconds[rows[-1]] <= 0:
        raise SubnyqError(f"{path} has too few distinct times in {clock.name!r} to show a rate; give --rate")
    if (steps := np.diff(clock.seconds[rows])).min() < -(0.1 if clock.by_host else 0):
        raise SubnyqError(
            f"{path} goes back in time after data row {rows[steps.argmin()] + 1}; sort it, or give --rate"
        )


def _unevenness(clock: Clock, rows: np.ndarray) -> float:
    """How far the times are from rising in step with `rows`, over runs of several lengths, in seconds."""
    known = ~np.isnan(clock.seconds)
    seconds, rows, total = clock.seconds[known], rows[known], 0.0
    for lag in (lag for lag in (1, 8, 64) if lag == 1 or 2 * lag < len(rows)):
        spans, counts = seconds[lag:] - seconds[:-lag], rows[lag:] - rows[:-lag]
        total += float(np.quantile(np.abs(spans - np.median(spans / counts) * counts), 0.8))
    return total


def counts_losses(counter: Counter, clock: Clock | None) -> bool:
    """Whether the counter's skips are lost rows. A clock overrules how they look, if it is clear."""
    if clock is None or not counter.skips or np.count_nonzero(~np.isnan(clock.seconds)) < 4:
        return not counter.is_shared
    counted, plain = (_unevenness(clock, rows) for rows in (counter.positions, np.arange(len(counter.positions))))
    return counted < plain / 2 if counter.is_shared else not plain < counted / 2 - 1e-9


def grid(path: Path, clock: Clock, counter: Counter | None = None) -> tuple[float, np.ndarray | None]:
    """The rate, and each row's position where rows are missing.

    The order of the times is checked as they are written. What is later made of pauses and counters cannot fail it.
    """
    refuse_wild(path, clock)
    _refuse_disorder(path, clock)
    known, counted = ~np.isnan(clock.seconds), counter.positions if counter else None
    rows, seconds = (np.arange(len(known)) if counted is None else counted)[known], clock.seconds[known]
    if len(rows) < 4 or (line := _line(rows, seconds))[1] <= 0.1 * line[0]:
        return _steady_grid(path, clock, counted, None)
    (lost, drift), resolution = np.zeros((2, len(known))), _resolution(seconds)
    lost[known], drift[known] = pauses.find(rows, seconds, resolution, clock.by_host)
    steady = clock.seconds - np.cumsum(lost + drift)
    if _line(rows, steady[known])[0] <= 0 or steady[known][-1] <= 0:  # nothing but pauses, so they are its steps
        return _steady_grid(path, clock, counted, resolution)
    if drift.any():
        first, last = np.flatnonzero(drift)[[0, -1]] + [0, 1]
        warn(
            f"the times of data rows {first} to {last} of {path} run {np.abs(drift).sum():.3g} s off the pace of the "
            "others, so rows may be missing there, and later times may be off by that much"
        )
    rate, positions = _steady_grid(path, replace(clock, seconds=steady), counted, resolution)
    skipped = np.rint(lost * rate)
    if (
        counter and (cycle := counter.wraps_at) >= 64
    ):  # it knows a pause better than the clock does, but for whole turns
        turns = np.rint(skipped / cycle) * cycle
        skipped = np.where(np.abs(turns - skipped) < cycle / 8, turns, skipped)
    if not skipped.any():
        return rate, positions
    return rate, (np.arange(len(known)) if positions is None else positions) + np.cumsum(skipped).astype(np.int64)


def _steady_grid(
    path: Path, clock: Clock, counted: np.ndarray | None, resolution: float | None
) -> tuple[float, np.ndarray | None]:
    """The same, for times without a pause."""
    known = ~np.isnan(clock.seconds)
    rows, seconds = (np.arange(len(known)) if counted is None else counted)[known], clock.seconds[known]
    steps = np.diff(seconds)
    resolution = _resolution(seconds) if resolution is None else resolution
    period, error = _line(rows, seconds)

    def rate() -> float:
        rounding = min(0.5 * resolution / period, _CRYSTAL)  # a logger may add one rounded step again and again
        return _simplest(
            1 / period, min(max(2 * error / seconds[-1], rounding, 1e-11), 1e-3 if error > period else 0.02)
        )

    if error <= 0.1 * period:
        return rate(), counted
    if counted is None and known.all() and steps.min() > 0:
        for guess in (np.median(steps), steps.min())[: 2 - clock.by_host]:  # a host's shortest step is a batch's
            single = steps[np.abs(steps / guess - 1) < 0.4]
            multiples = np.rint(steps / (single.mean() if len(single) else guess))
            if multiples.min() >= 1 and 1 < multiples.mean() < _MOST_SPARSE:
                positions = np.append(0, np.cumsum(multiples)).astype(np.int64)
                spacing, miss = _line(positions, seconds)
                # Times rounded to a step near the period alternate between two multiples of that step.
                rounded = error <= 0.6 * resolution and multiples.mean() > 1.02
                if miss <= max(0.05 * spacing, min(0.6 * resolution, 0.4 * spacing)) and not rounded:
                    period, error = spacing, miss
                    return rate(), positions
    if not (clock.by_host or counted is not None or error <= 0.6 * resolution or np.mean(steps <= 0) > 0.05):
        raise Irregular(
            f"{path} has irregular times in {clock.name!r}; rebuild it on a grid with: "
            f'subnyq recover "{path}" --rate {_simplest(1 / period, 0.03):g} -o "{path.stem}-even.edf"'
        )
    if error > max(0.25, 20 * period, resolution):
        warn(
            f"the times in {path} stray up to {error:.3g} s from a steady rate, so rows may be missing; "
            "check it, or give --rate"
        )
        lateness = seconds - period * rows  # a stall makes a few rows very late, and would tilt the line
        usual = np.abs(lateness - np.median(lateness)) <= 5 * np.median(np.abs(lateness - np.median(lateness)))
        period = _line(rows[usual], seconds[usual])[0] if usual.sum() > 3 else period
        period = period if period > 0 else seconds[-1] / (rows[-1] - rows[0])
    return rate(), counted


def place(path: Path, rows: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
    """Spreads rows out to their positions, with NaN between."""
    if positions is None or positions[-1] == len(rows) - 1:
        return rows
    if positions[-1] > _MOST_SPARSE * len(rows) or (np.diff(positions) < 1).any():
        steps = np.diff(positions)
        cause, at = ("goes back", steps.argmin()) if steps.min() < 1 else ("jumps too far", steps.argmax())
        raise WildTime(f"{path} {cause} in time at data row {at + 2}; split it there")
    limits.check(path, int(positions[-1]), rows[0].size)
    spread = np.full((positions[-1] + 1, *rows.shape[1:]), np.nan)
    spread[positions] = rows
    return spread
