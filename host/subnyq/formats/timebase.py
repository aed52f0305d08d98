"""Puts rows on a grid by their stamps and their counter, or says why that cannot be done."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq.formats.clocks import Clock
from subnyq.formats.kinds import TEXT
from subnyq.formats.options import ReadOptions
from subnyq.formats.stamps import FASTEST_HOST_STEP, LONGEST_DELAY, Fit, Stamps
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

AGREE = 0.02  # two rates that differ by less than this share are the same
_MOST_SPARSE = 1000  # grid points for each row, past which a time is taken for a mistake
_CRYSTAL = 2e-5  # the usual tolerance of a logger's clock
_FURTHEST_BACK = 0.1  # seconds, by which a host's stamp may precede the one before
_SHORTEST_CYCLE = 64  # counts, of a counter that can time a pause


def simplest(rate: float, doubt: float) -> float:
    """The number with the fewest digits that is within `doubt`, a share of the rate."""
    candidates = (float(f"{rate:.{digits}g}") for digits in range(1, 13))
    return next((candidate for candidate in candidates if abs(candidate / rate - 1) <= doubt), rate)


def repeats(seconds: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Rows with the time and values of the one before, if they are too many for chance and too few for a habit."""
    tied = np.diff(seconds) == 0
    if not tied.any():
        return np.zeros(len(seconds), bool)
    alike = ((data[1:] == data[:-1]) | (np.isnan(data[1:]) & np.isnan(data[:-1]))).all(axis=1)
    chance = (np.count_nonzero(alike & ~tied) + 3) / (np.count_nonzero(~tied) + 3)  # the most, by the rule of three
    return np.append(False, alike & tied & (alike[tied].mean() > 2 * chance and np.mean(alike & tied) < 0.5))


def _refuse_wild(path: Path, steps: np.ndarray, usual: float) -> None:
    """Refuses steps from row to row that are far longer than any pause could explain."""
    if steps.sum() > _MOST_SPARSE * usual * (len(steps) + 1) > 0:
        raise SubnyqError(
            f"{path} has a time in data row {steps.argmax() + 2} that jumps too far; correct it, or split it there"
        )


def _best_fit(clock: Clock) -> tuple[Fit | None, Clock, bool]:
    """The first steady fit, or else the closest; the clock, less a counter that it belies; and whether it is steady."""
    unsteady = []
    for each in [clock, replace(clock, counter=None)] if clock.counter and clock.counter.skips else [clock]:
        stamps = Stamps(each.rows[each.known], each.seconds[each.known], each.quantum, each.by_host)
        for fit in stamps.fits():
            if stamps.is_steady(fit):
                return fit, each, True
            unsteady += [fit] if each is clock else []
    return min(unsteady, key=lambda fit: np.std(fit.residuals), default=None), clock, False


def sample_times(path: Path, clock: Clock) -> np.ndarray | None:
    """When each row was sampled. None if the times only say when rows arrived, as a host's or tied ones do."""
    steps = np.diff(clock.seconds[clock.known])
    tied = np.abs(steps) <= (FASTEST_HOST_STEP if clock.by_host else 0)
    if not len(steps) or np.isnan(clock.seconds).any() or tied.mean() > 0.05:
        return None
    _refuse_wild(path, steps, float(np.median(steps)))
    fit, _, is_steady = _best_fit(clock) if steps.min() >= 0 else (None, clock, clock.by_host)
    if (is_steady and tied.any()) or (clock.by_host and (is_steady or clock.counter)):
        return None
    seconds = clock.seconds.copy()
    if fit and len(fit.prompt) == len(clock.known) and np.ptp(fit.residuals) <= 1.05 * clock.quantum:
        seconds[clock.known] -= fit.residuals - fit.residuals[0]  # which are only rounding
    return seconds


def _remedy(path: Path, clock: Clock, rate: float, options: ReadOptions) -> str:
    """What to do about irregular times, whose mean rate is `rate`."""
    if path.suffix.lower() not in TEXT or sample_times(path, clock) is None:
        return f"they cannot show where rows are missing, and `rate={rate:.4g}` takes the rows as evenly spaced"
    words = [f'subnyq recover "{path}"', f"`rate={simplest(rate, 0.03):g}`"]
    given = {"time_unit": options.time_unit, "decimal": options.decimal, "encoding": options.encoding}
    for name, value in given.items():
        if value:
            words.append(f"`{name}={value!r}`")
    stem = re.sub(r"[^\w.-]+", "_", path.stem)  # so that a shell needs no quotation marks around it
    words.append(f"`output='{stem}-even.edf'`")
    return f"rebuild it on a grid with: {' '.join(words)}"


def grid(path: Path, clock: Clock, options: ReadOptions, stated: float | None = None) -> tuple[float, np.ndarray]:
    """The rate by the stamps, or 0 if they show none, and each row's position.

    Stamps that fit no steady clock are refused, unless a rate is stated or given, or a counter numbers the rows.
    """
    known = clock.known
    steps = np.diff(clock.seconds[known])
    goes_back = steps.min(initial=0) < (-_FURTHEST_BACK if clock.by_host else 0)
    if goes_back or steps.sum() <= 0:
        cause = f"has too few distinct times in {clock.name!r} to show a rate"
        if goes_back:
            cause = f"goes back in time after data row {known[steps.argmin()] + 1} of {clock.name!r}"
        if not (stated or options.rate):
            raise SubnyqError(f"{path} {cause}; correct that, or give `rate` to take the rows as they come")
        warn(f"{path} {cause}, so its times were ignored")
        return 0.0, clock.rows
    fit, clock, is_steady = _best_fit(clock)
    lost = fit.lost if fit else np.zeros(len(steps))
    if fit and is_steady:
        error = np.abs(fit.residuals).max()
        rounding = min(0.5 * clock.quantum / fit.period, _CRYSTAL)  # a logger may add one rounded step again and again
        doubt = max(2 * error / (steps.sum() - lost.sum()), rounding, 1e-11)
        rate = simplest(1 / fit.period, min(doubt, 1e-3 if error > fit.period else AGREE))
        astray = known[fit.prompt[np.abs(fit.residuals) > max(LONGEST_DELAY / 2, 10 * fit.period)]] + 1
        if len(astray):
            warn(f"the times of data rows {astray[0]} to {astray[-1]} of {path} stray {error:.3g} s from a steady rate")
    else:
        lost = np.where(lost > max(LONGEST_DELAY, 10 * np.median(steps)), lost, 0)  # only pauses are sure
        rate = simplest(1 / abs(np.polyfit(clock.rows[known], np.append(0, np.cumsum(steps - lost)), 1)[0]), 1e-3)
        if not (stated or options.rate or clock.counter):
            raise SubnyqError(f"{path} has irregular times in {clock.name!r}; {_remedy(path, clock, rate, options)}")
        if not (fit and clock.counter and np.ptp(fit.residuals) < LONGEST_DELAY):
            warn(f"{path} has irregular times in {clock.name!r}, so between pauses its rows were taken as even")
    skipped = np.zeros(len(clock.seconds), np.int64)
    skipped[known[1:][lost > 0]] = np.rint(lost[lost > 0] * rate).clip(max=2**40)
    # A counter that wraps times a pause better than the clock does, but cannot count its own whole cycles.
    if clock.counter and (cycle := clock.counter.wraps_at) >= _SHORTEST_CYCLE:
        turns = np.rint(skipped / cycle).astype(np.int64) * cycle
        skipped = np.where(np.abs(turns - skipped) < cycle / 8, turns, skipped)
    return rate, clock.rows + np.cumsum(skipped)


def on_grid(
    path: Path, clock: Clock, data: np.ndarray, options: ReadOptions, stated: float | None = None
) -> tuple[float, np.ndarray, np.ndarray]:
    """As `grid`, and then `data` on the grid. A row that is left out or repeated gets the position of its time."""
    repeated = repeats(clock.seconds, data)
    if repeated.any():
        warn(f"{path} has {repeated.sum()} rows that repeat the one before, which were left out")
    kept = ~(repeated | clock.left_out)
    rate, positions = grid(path, replace(clock, left_out=~kept), options, stated)
    if kept.all():
        return rate, positions, place(path, data, positions)
    times = clock.seconds if rate and not np.isnan(clock.seconds).any() else np.arange(len(data))
    between = np.interp(times, times[kept], positions[kept])
    return rate, np.where(kept, positions, between), place(path, data[kept], positions[kept])


def agreed(path: Path, stated: float | None, measured: float, options: ReadOptions) -> float:
    """The file's rate. One that it states must agree with its times, unless the user has given the rate."""
    if measured and options.rate and abs(measured / options.rate - 1) > AGREE:
        warn(f"the times in {path} imply {measured:g} Hz, but {options.rate:g} Hz was given and is used")
    elif measured and stated and not options.rate and abs(measured / stated - 1) > AGREE:
        raise SubnyqError(f"{path} states {stated:g} Hz, but its times imply {measured:g} Hz; say which with `rate`")
    return options.rate_of(path, stated or measured or None)


def place(path: Path, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Spreads rows out to their positions, with NaN between."""
    if positions[-1] == len(rows) - 1:
        return rows
    _refuse_wild(path, np.diff(positions), 1)
    limits.check(path, int(positions[-1]), rows[0].size)
    warn(f"{path} skips {positions[-1] + 1 - len(rows)} rows, which are now missing samples")
    spread = np.full((positions[-1] + 1, *rows.shape[1:]), np.nan)
    spread[positions] = rows
    return spread
