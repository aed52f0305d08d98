"""Puts rows on a grid by their time stamps and their counter, or says why that cannot be done.

A row's position is its index on the grid. Positions skip where rows were lost.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from subnyq.formats.clocks import Clock
from subnyq.formats.kinds import TEXT
from subnyq.formats.options import ReadOptions
from subnyq.formats.stamps import FASTEST_HOST_STEP, LONGEST_DELAY, ROUNDING_MARGIN, Fit, Stamps
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

AGREE = 0.02  # two rates that differ by less than this share are the same
_MOST_SPARSE = 1000  # grid points for each row, past which a time is taken for a mistake
_CRYSTAL = 2e-5  # the usual tolerance of a logger's clock
_FURTHEST_BACK = 0.1  # seconds, by which a host's stamp may precede the one before
_SHORTEST_CYCLE = 64  # counts, of a counter that can time a pause


class _BestFit(NamedTuple):
    """The fit that explains a clock best."""

    fit: Fit | None
    clock: Clock  # without its counter, if the times contradict that
    is_steady: bool


def simplest(rate: float, tolerance: float) -> float:
    """Returns the number with the fewest digits that is within `tolerance`, a share of the rate."""
    for digits in range(1, 13):
        rounded = float(f"{rate:.{digits}g}")
        if abs(rounded / rate - 1) <= tolerance:
            return rounded
    return rate


def repeats(seconds: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Masks the rows that were logged twice. `seconds` is (rows,), and `data` is (rows, channels).

    Such a row has the time and the values of the one before. They must be too many for chance, and under half of all.
    """
    none = np.zeros(len(seconds), bool)
    same_time = np.diff(seconds) == 0
    if not same_time.any():
        return none
    both_missing = np.isnan(data[1:]) & np.isnan(data[:-1])
    same_values = ((data[1:] == data[:-1]) | both_missing).all(axis=1)
    # The most often that rows at different times are alike, by the rule of three.
    chance = (np.count_nonzero(same_values & ~same_time) + 3) / (np.count_nonzero(~same_time) + 3)
    is_repeat = same_values & same_time
    if same_values[same_time].mean() > 2 * chance and is_repeat.mean() < 0.5:
        return np.append(False, is_repeat)
    return none


def _check_jumps(path: Path, steps: np.ndarray, usual_step: float) -> None:
    """Refuses steps from row to row that are far longer than any pause could explain."""
    if steps.sum() > _MOST_SPARSE * usual_step * (len(steps) + 1) > 0:
        raise SubnyqError(
            f"{path} has a time in data row {steps.argmax() + 2} that jumps too far; correct it, or split it there"
        )


def _best_fit(clock: Clock) -> _BestFit:
    """Returns the first steady fit, with the counter or else without it. Failing that, returns the closest."""
    candidates = [clock]
    if clock.counter and clock.counter.skips:
        candidates.append(replace(clock, counter=None))
    unsteady = []
    for candidate in candidates:
        known = candidate.known
        stamps = Stamps(candidate.rows[known], candidate.seconds[known], candidate.resolution, candidate.by_host)
        for fit in stamps.fits():
            if stamps.is_steady(fit):
                return _BestFit(fit, candidate, is_steady=True)
            if candidate is clock:
                unsteady.append(fit)
    closest = min(unsteady, key=lambda fit: np.std(fit.residuals), default=None)
    return _BestFit(closest, clock, is_steady=False)


def sample_times(path: Path, clock: Clock) -> np.ndarray | None:
    """Returns when each row was sampled, in seconds.

    Returns None if the times only say when the rows arrived, as a host's do, or ones that several rows share.
    """
    steps = np.diff(clock.seconds[clock.known])
    is_tied = np.abs(steps) <= (FASTEST_HOST_STEP if clock.by_host else 0)
    if not len(steps) or np.isnan(clock.seconds).any() or is_tied.mean() > 0.05:
        return None
    _check_jumps(path, steps, float(np.median(steps)))
    if steps.min() >= 0:
        fit, _, is_steady = _best_fit(clock)
    else:
        fit = None
        is_steady = clock.by_host
    if is_steady and is_tied.any():
        return None
    if clock.by_host and (is_steady or clock.counter):
        return None
    seconds = clock.seconds.copy()
    if fit and len(fit.fitted) == len(clock.known) and np.ptp(fit.residuals) <= ROUNDING_MARGIN * clock.resolution:
        seconds[clock.known] -= fit.residuals - fit.residuals[0]  # which are only rounding
    return seconds


def _remedy(path: Path, clock: Clock, rate: float, options: ReadOptions) -> str:
    """Says what to do about irregular times, whose mean rate is `rate`."""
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


def _why_unusable(clock: Clock, steps: np.ndarray) -> str | None:
    """Says why the times can show no rate at all, if that is so."""
    furthest_back = _FURTHEST_BACK if clock.by_host else 0
    if steps.min(initial=0) < -furthest_back:
        return f"goes back in time after data row {clock.known[steps.argmin()] + 1} of {clock.name!r}"
    if steps.sum() <= 0:
        return f"has too few distinct times in {clock.name!r} to show a rate"
    return None


def _steady_rate(path: Path, clock: Clock, fit: Fit, steps: np.ndarray) -> float:
    """Returns a steady fit's rate with no more digits than the stamps support, and warns of stamps that stray."""
    error = np.abs(fit.residuals).max()
    duration = steps.sum() - fit.lost.sum()
    rounding = min(0.5 * clock.resolution / fit.period, _CRYSTAL)  # a logger may add one rounded step again and again
    uncertainty = max(2 * error / duration, rounding, 1e-11)
    widest_tolerance = 1e-3 if error > fit.period else AGREE
    strays = np.abs(fit.residuals) > max(LONGEST_DELAY / 2, 10 * fit.period)
    if strays.any():
        rows = clock.known[fit.fitted[strays]] + 1
        warn(f"the times of data rows {rows[0]} to {rows[-1]} of {path} stray {error:.3g} s from a steady rate")
    return simplest(1 / fit.period, min(uncertainty, widest_tolerance))


def _pauses(fit: Fit | None, steps: np.ndarray) -> np.ndarray:
    """Returns the seconds lost in each step, counting only long pauses. Among irregular times, nothing else is sure."""
    if fit is None:
        return np.zeros(len(steps))
    return np.where(fit.lost > max(LONGEST_DELAY, 10 * np.median(steps)), fit.lost, 0)


def _mean_rate(clock: Clock, steps: np.ndarray) -> float:
    """Returns the rate of the least-squares line through irregular times, which advance by `steps`."""
    seconds = np.append(0, np.cumsum(steps))
    period = np.polyfit(clock.rows[clock.known], seconds, 1)[0]
    return simplest(1 / abs(period), 1e-3)


def _positions(clock: Clock, lost: np.ndarray, rate: float) -> np.ndarray:
    """Returns each row's position, given the seconds that were `lost` in each step between known times."""
    is_gap = lost > 0
    skipped = np.zeros(len(clock.seconds), np.int64)
    skipped[clock.known[1:][is_gap]] = np.rint(lost[is_gap] * rate).clip(max=2**40)
    # A counter that wraps times a pause better than the clock does, but cannot count its own whole cycles.
    cycle = clock.counter.wraps_at if clock.counter else 0
    if cycle >= _SHORTEST_CYCLE:
        whole_cycles = np.rint(skipped / cycle).astype(np.int64) * cycle
        skipped = np.where(np.abs(whole_cycles - skipped) < cycle / 8, whole_cycles, skipped)
    return clock.rows + np.cumsum(skipped)


def grid(path: Path, clock: Clock, options: ReadOptions, stated: float | None = None) -> tuple[float, np.ndarray]:
    """Returns the rate in Hz that the stamps show, or 0 if they show none, and each row's position.

    Stamps that fit no steady clock are refused, unless a rate is `stated` or given, or a counter numbers the rows.
    """
    steps = np.diff(clock.seconds[clock.known])
    rate_is_known = bool(stated or options.rate)
    cause = _why_unusable(clock, steps)
    if cause:
        if not rate_is_known:
            raise SubnyqError(f"{path} {cause}; correct that, or give `rate` to take the rows as they come")
        warn(f"{path} {cause}, so its times were ignored")
        return 0.0, clock.rows
    fit, clock, is_steady = _best_fit(clock)
    if fit and is_steady:
        rate = _steady_rate(path, clock, fit, steps)
        return rate, _positions(clock, fit.lost, rate)
    lost = _pauses(fit, steps)
    rate = _mean_rate(clock, steps - lost)
    if not (rate_is_known or clock.counter):
        raise SubnyqError(f"{path} has irregular times in {clock.name!r}; {_remedy(path, clock, rate, options)}")
    counter_suffices = fit and clock.counter and np.ptp(fit.residuals) < LONGEST_DELAY
    if not counter_suffices:
        warn(f"{path} has irregular times in {clock.name!r}, so between pauses its rows were taken as even")
    return rate, _positions(clock, lost, rate)


def on_grid(
    path: Path, clock: Clock, data: np.ndarray, options: ReadOptions, stated: float | None = None
) -> tuple[float, np.ndarray, np.ndarray]:
    """Returns the rate and positions of `grid`, and `data`, which is (rows, channels), spread out on that grid.

    A row that is left out or repeated gets the position of its time, which need not be whole.
    """
    is_repeat = repeats(clock.seconds, data)
    if is_repeat.any():
        warn(f"{path} has {is_repeat.sum()} rows that repeat the one before, which were left out")
    kept = ~(is_repeat | clock.left_out)
    rate, positions = grid(path, replace(clock, left_out=~kept), options, stated)
    if kept.all():
        return rate, positions, place(path, data, positions)
    has_all_times = rate and not np.isnan(clock.seconds).any()
    times = clock.seconds if has_all_times else np.arange(len(data))
    interpolated = np.interp(times, times[kept], positions[kept])
    return rate, np.where(kept, positions, interpolated), place(path, data[kept], positions[kept])


def agreed(path: Path, stated: float | None, measured: float, options: ReadOptions) -> float:
    """Returns the file's rate. One that it states must agree with its times, unless the user has given the rate."""
    if measured and options.rate:
        if abs(measured / options.rate - 1) > AGREE:
            warn(f"the times in {path} imply {measured:g} Hz, but {options.rate:g} Hz was given and is used")
    elif measured and stated and abs(measured / stated - 1) > AGREE:
        raise SubnyqError(f"{path} states {stated:g} Hz, but its times imply {measured:g} Hz; say which with `rate`")
    return options.rate_of(path, stated or measured or None)


def place(path: Path, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Spreads rows out to their positions, with NaN between."""
    last = int(positions[-1])
    if last == len(rows) - 1:
        return rows
    _check_jumps(path, np.diff(positions), usual_step=1)
    limits.check(path, last, rows[0].size)
    warn(f"{path} skips {last + 1 - len(rows)} rows, which are now missing samples")
    spread = np.full((last + 1, *rows.shape[1:]), np.nan)
    spread[positions] = rows
    return spread
