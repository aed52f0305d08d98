"""Turns a clock and a counter into a rate, and a grid position for each row."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq import limits
from subnyq.errors import SubnyqError, warn
from subnyq.formats import pauses
from subnyq.formats.clocks import Clock
from subnyq.formats.counters import Counter

_MOST_SPARSE = 1000  # grid points for each row, past which the times are taken for irregular
_CRYSTAL = 2e-5  # the usual tolerance of a logger's clock
_SHORTEST_CYCLE, _CYCLE_TOLERANCE = 64, 1 / 8  # counts; and how near a pause must be to whole cycles, in cycles


class Irregular(SubnyqError):
    pass


class WildTime(SubnyqError):
    """No rate can make sense of it."""


def time_on_grid(time: float, stamps: np.ndarray, on_grid: np.ndarray) -> float:
    """An event's time by the grid, from its time by the clock that stamped the rows."""
    return float(np.interp(time, stamps, on_grid) + min(time - stamps[0], 0) + max(time - stamps[-1], 0))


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
    # A counter that wraps times a pause better than the clock does, but cannot count its own whole cycles.
    if counter and (cycle := counter.wraps_at) >= _SHORTEST_CYCLE:
        turns = np.rint(skipped / cycle) * cycle
        skipped = np.where(np.abs(turns - skipped) < _CYCLE_TOLERANCE * cycle, turns, skipped)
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
