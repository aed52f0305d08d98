"""Fits a steady clock to time stamps, and finds the rows that are missing among them.

The model is `stamp = start + period * position + delay`, with rising whole positions. Rounding, batches, jitter and
stalls are all delay, which comes and goes. Missing rows make every later stamp late for good, so they are steps in the
floor of the lateness, `stamp - period * row`. From a guess at the gaps, the period and the gaps are fitted in turn.

A step is the time from one stamp to the next, for each row between them. A gap is a step in which rows were lost, and
a run is the stamps between two gaps. With n stamps, `steps` and the mask `gaps` have the shape (n - 1,).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

LONGEST_DELAY = 0.25  # seconds; a busy host is this late without losing rows
FASTEST_HOST_STEP = 2e-4  # seconds; rows that a host stamped closer together arrived in one batch
ROUNDING_MARGIN = 1.05  # on the stamps' resolution, for the errors of floating point
_WINDOWS_TICK = 1 / 64  # seconds
_DRIFT = 1e-4  # how far a crystal may stray from its mean rate, as a share of the time that has passed
_SLOPE_TOLERANCE = 0.01  # a run whose period is off by this share was stamped by a host that had misjudged the rate
_JITTER = 0.15  # periods, RMS; an instrument whose own stamps scatter more did not sample evenly
_FEW = 5  # so many steps may be accidents, and more are a property of the clock
_TRIAL_GAPS = 1000  # so many gaps refute a bad guess, and quickly
_MOST_ROUNDS = 4  # of fitting the period and the gaps in turn


@dataclass(frozen=True)
class Fit:
    """A steady clock that was fitted to n stamps."""

    period: float  # seconds
    lost: np.ndarray  # (n - 1,): the seconds that are missing in each step
    fitted: np.ndarray  # the indices of the stamps that the clock was fitted to
    residuals: np.ndarray  # of those stamps, in seconds


def _robust_maximum(values: np.ndarray) -> float:
    """Returns the largest magnitude that more than a few of the values reach, or 0 if there are none."""
    if not len(values):
        return 0.0
    rank = min(_FEW, len(values) // 10) + 1
    return float(np.sort(np.abs(values))[-rank])


def _batch_ends(steps: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Returns the index of the last stamp of each batch or tick, which has waited least.

    The last batch of a run may have been cut short, so it is left out unless it is the run's only one.
    """
    is_long = steps > steps[~gaps].mean() / 2
    ends = np.flatnonzero(np.append(is_long | gaps, True))
    if len(ends) > 0.75 * len(steps):  # the rows did not come in batches
        return ends
    ends_run = np.append(gaps, True)[ends]
    starts_run = np.append(True, ends_run[:-1])
    return ends[~ends_run | starts_run]


def _centred(values: np.ndarray, run_starts: np.ndarray, run_lengths: np.ndarray) -> np.ndarray:
    """Subtracts from each value the mean of its run."""
    means = np.add.reduceat(values, run_starts) / run_lengths
    return values - np.repeat(means, run_lengths)


def _parallel_lines(rows: np.ndarray, seconds: np.ndarray, run_starts: np.ndarray) -> tuple[float, np.ndarray]:
    """Fits least-squares lines with one slope, and an offset for each run. Returns the slope and the residuals."""
    run_lengths = np.diff(run_starts, append=len(rows))
    x = _centred(rows, run_starts, run_lengths)
    y = _centred(seconds, run_starts, run_lengths)
    xx = np.add.reduceat(x * x, run_starts)
    xy = np.add.reduceat(x * y, run_starts)
    yy = np.add.reduceat(y * y, run_starts)
    if not xx.any():
        return 0.0, y
    slopes = xy / np.maximum(xx, 0.5)
    # A run is left out if its own slope is far from the median, by eight times its scatter over its length.
    median_slope = np.quantile(slopes, 0.5, weights=run_lengths - 1, method="inverted_cdf")
    scatter = np.sqrt(np.abs(yy - slopes * xy) / run_lengths)
    spans = np.sqrt(12 * xx / run_lengths + 1)  # in rows
    uncertainty = 8 * (scatter + abs(median_slope)) / spans
    agrees = np.abs(slopes - median_slope) <= np.maximum(_SLOPE_TOLERANCE * abs(median_slope), uncertainty)
    period = float(xy[agrees].sum() / xx[agrees].sum())
    return period, y - period * x


def _gap_lengths(lateness: np.ndarray, run_starts: np.ndarray, period: float) -> np.ndarray:
    """Returns how many seconds later each run is than the one before. Stamps that jitter are averaged on each side."""
    edges = run_starts[1:]
    jitter = _robust_maximum(np.delete(np.diff(lateness), edges - 1)) if len(edges) else 0.0
    most_averaged = 1 if jitter < period / 2 else 100
    counts = np.minimum(np.diff(run_starts, append=len(lateness)), most_averaged)
    sums = np.append(0, np.cumsum(lateness))
    mean_after = (sums[edges + counts[1:]] - sums[edges]) / counts[1:]
    mean_before = (sums[edges] - sums[edges - counts[:-1]]) / counts[:-1]
    lengths = mean_after - mean_before
    return np.where(lengths > jitter / 2, lengths, 0)


def _are_evenly_spaced(skips: np.ndarray) -> bool:
    """Tests whether more runs between `skips`, a mask, are of the longest length than random losses would leave.

    Random losses give geometric lengths. This is a binomial test at 3 in 1000.
    """
    from scipy.special import bdtrc

    lengths = np.diff(np.flatnonzero(skips))
    longest = lengths.max()
    kept_share = 1 - skips.mean()
    chance = kept_share ** max(longest - 2, 0) - kept_share**longest
    near_longest = np.count_nonzero(lengths >= longest - 1)
    return bool(bdtrc(near_longest - 2, len(lengths) - 1, chance) < 0.003)


@dataclass(frozen=True)
class Stamps:
    """The time stamps of n rows."""

    rows: np.ndarray  # (n,): each one's position, if no more rows are missing
    seconds: np.ndarray  # (n,)
    resolution: float  # the seconds to which they are rounded, or 0
    by_host: bool  # they say when a computer received the rows, not when those were sampled

    def fits(self) -> Iterator[Fit]:
        """Yields each way to read the stamps, the likeliest first."""
        line = self._fit_without_gaps()
        if line:
            yield line
        steps = np.diff(self.seconds) / np.diff(self.rows)
        for gaps in self._guesses(steps):
            gap_indices = np.flatnonzero(gaps)
            if len(gap_indices) >= _TRIAL_GAPS:
                stop = gap_indices[_TRIAL_GAPS - 1]
                if not self._fit(steps[:stop], gaps[:stop]):
                    continue
            fit = self._fit(steps, gaps)
            if fit:
                yield fit

    def _fit_without_gaps(self) -> Fit | None:
        """Fits one line to all the stamps. Returns None if they stray further from it than rounding explains."""
        count = len(self.rows)
        centred = self.rows - self.rows.mean()
        period = float(centred @ self.seconds / (centred @ centred))
        residuals = self.seconds - self.seconds.mean() - period * centred
        tolerance = 0.2 * period
        skips_often = (period - self.resolution) * count > _FEW * self.resolution  # too often for chance to align
        rounding = ROUNDING_MARGIN * self.resolution if skips_often else 0
        if np.ptp(residuals) <= max(tolerance, rounding):
            return Fit(period, lost=np.zeros(count - 1), fitted=np.arange(count), residuals=residuals)
        return None

    def _guesses(self, steps: np.ndarray) -> Iterator[np.ndarray]:
        """Yields masks of the gaps, each for another guess at the ordinary step.

        The guesses are the median step, those that end ever larger batches, the few longest, and the shortest.
        """
        ordered = np.sort(steps)
        rounding = ROUNDING_MARGIN * self.resolution
        middle = len(steps) // 2
        batch_ranks = [len(steps) // 8**power for power in range(1, 8) if len(steps) // 8**power > _FEW]
        longest_ranks = range(min(_FEW, middle), -1, -1)
        longest_delay = max(LONGEST_DELAY, rounding, 10 * ordered[middle])
        tried = set()
        for rank in [middle, *batch_ranks, *longest_ranks, len(steps) - 1]:  # from the longest step, which is 0
            step = ordered[-1 - rank]
            threshold = np.clip(step + rounding, 1.25 * step, 1.6 * step)
            ordinary_count = np.searchsorted(ordered, threshold, "right")
            within_batches = ordered[: np.searchsorted(ordered, max(step / 4, ordered[0]), "right")]
            ends_batches = rank >= _FEW and within_batches.mean() < FASTEST_HOST_STEP
            if step > 0 and ordinary_count not in tried and (step <= longest_delay or ends_batches):
                tried.add(ordinary_count)
                yield steps > threshold

    def _find_gaps(self, lateness: np.ndarray, period: float, batch_size: float) -> np.ndarray:
        """Masks the steps that add more lateness than delays do elsewhere, and that no later stamp makes up for."""
        from scipy.ndimage import minimum_filter1d

        reach = int(max(250, 4 * batch_size))
        floor = minimum_filter1d(lateness, 2 * reach + 1, mode="nearest", origin=-reach)  # from each stamp onwards
        stride = 1 if len(floor) < 10**5 else 13
        usual_delay = np.quantile((lateness - floor)[::stride], 0.99)
        rises = np.diff(lateness)
        # Half a period decides whether a row is missing. Precise stamps show a smaller slip, which would tilt the line.
        noise = max(4 * _robust_maximum(rises), ROUNDING_MARGIN * self.resolution)
        least_rise = np.clip(noise, period / 4, period / 2)
        is_large = rises > max(least_rise, 1.5 * usual_delay - period / 4)
        is_lasting = floor[1:] - lateness[:-1] > period / 4
        return is_large & is_lasting

    def _fit(self, steps: np.ndarray, gaps: np.ndarray) -> Fit | None:
        """Refines a guess at the gaps among `steps`, which may be only the first ones. None if no gaps are real."""
        rows = self.rows[: len(steps) + 1]
        seconds = self.seconds[: len(steps) + 1]
        for rounds_done in range(1, _MOST_ROUNDS + 1):
            fitted = _batch_ends(steps, gaps)
            run_starts = np.searchsorted(fitted, np.flatnonzero(np.append(True, gaps)))
            period, residuals = _parallel_lines(rows[fitted], seconds[fitted], run_starts)
            if period <= 0:
                return None
            lateness = seconds - period * rows
            found = self._find_gaps(lateness, period, batch_size=len(rows) / len(fitted))
            if rounds_done == _MOST_ROUNDS or found.all() or np.array_equal(found, gaps):
                break
            gaps = found
        lengths = _gap_lengths(lateness[fitted], run_starts, period)
        is_short = lengths < max(LONGEST_DELAY, 10 * period)
        if len(lengths) > 2 and self._are_delays(steps, gaps, lengths, is_short, period, float(np.ptp(residuals))):
            return None
        if is_short.sum() > _FEW:  # short gaps are counted exactly, so one line runs through them
            skipped = np.where(is_short, np.rint(lengths / period), 0)
            skipped_before_run = np.append(0, np.cumsum(skipped))
            positions = rows[fitted] + np.repeat(skipped_before_run, np.diff(run_starts, append=len(fitted)))
            period, residuals = _parallel_lines(positions, seconds[fitted], run_starts[np.append(True, ~is_short)])
            lengths = np.where(is_short, skipped * period, lengths)
        lost = np.zeros(len(steps))
        lost[gaps] = lengths
        return Fit(period, lost=lost, fitted=fitted, residuals=residuals)

    def _are_delays(
        self,
        steps: np.ndarray,
        gaps: np.ndarray,
        lengths: np.ndarray,
        is_short: np.ndarray,
        period: float,
        spread: float,
    ) -> bool:
        """Tests whether the supposed gaps come from how the rows were stamped, and so hold no rows.

        `lengths`, in seconds, and `is_short` have an entry for each gap. `spread` is the range of the residuals.
        """
        periods_lost = lengths[is_short] / period
        rows_lost = np.rint(periods_lost)
        median_length = np.median(lengths)
        # Any stamps lie on the grid of their own tick, but then they skip it evenly, or more often than not.
        period_is_tick = period < 1.5 * self.resolution or abs(period / _WINDOWS_TICK - 1) < 1e-3
        is_polled = self.by_host and spread > max(2 * self.resolution, period / 100)
        tick = max(self.resolution, period) if period_is_tick or is_polled else self.resolution
        if abs(median_length - tick) < tick / 2 and _are_evenly_spaced(gaps[gaps | (steps > period / 2)]):
            return True
        if period_is_tick:
            _, gaps_of_each_length = np.unique(rows_lost, return_counts=True)
            if gaps_of_each_length.max(initial=0) > 1.5 * np.count_nonzero(~gaps):
                return True
        # A host's batches are brief runs between longer waits.
        mean_run = steps[~gaps].sum() / len(lengths)  # seconds
        is_brief = is_short.mean() > 0.5 or (period < FASTEST_HOST_STEP and mean_run < LONGEST_DELAY)
        if self.by_host and len(lengths) > _FEW and is_brief and mean_run < median_length:
            return True
        # Lost rows take whole periods, and a tick that is the period has no two rows.
        if len(periods_lost) <= _FEW:
            return False
        is_off_grid = np.median(np.abs(periods_lost - rows_lost)) > _JITTER + self.resolution / period / 2
        shares_a_tick = period_is_tick and steps.min() < period / 2
        return bool(is_off_grid or shares_a_tick)

    def is_steady(self, fit: Fit) -> bool:
        """Tests whether a fit's residuals are delay alone, so that no rows can be missing but those that it found."""
        spread = np.ptp(fit.residuals)
        rounding = ROUNDING_MARGIN * min(self.resolution, fit.period)
        if spread <= max(rounding, 0.2 * fit.period):
            return True
        across_gaps = np.searchsorted(fit.fitted, np.flatnonzero(fit.lost), "right") - 1
        changes = np.delete(np.diff(fit.residuals), across_gaps)
        duration = np.ptp(self.seconds) - fit.lost.sum()
        wander = min(2 * LONGEST_DELAY, 0.05 * duration)  # a host's clock may, if no step of it could hide a row
        if self.by_host and np.abs(changes).max() < fit.period / 2 and spread < wander:
            return True
        variance = np.mean(changes**2) + 1e-30
        is_batched = self.by_host or np.mean(np.diff(self.seconds) < fit.period / 10) > 0.05
        if not is_batched and variance / 2 > (_JITTER * fit.period) ** 2 + rounding**2 / 8:
            return False
        # The floor of the residuals, a block at a time, must neither step nor wander by more than delays explain.
        block_size = int(np.clip(len(fit.residuals) // 32, 1, 256))
        floor = _floor(fit.residuals, block_size)
        # Kish's effective sample size, since a batch shares one delay.
        effective_size = block_size * np.abs(changes).mean() ** 2 / variance
        floor_noise = 2 * _robust_maximum(changes) / np.clip(effective_size, 2, 32) ** 0.5
        allowed = max(0.6 * fit.period, rounding, floor_noise)
        largest_step = np.abs(floor[2:] - floor[:-2]).max(initial=0)  # over two blocks, since it may fall inside one
        return bool(largest_step <= allowed and np.ptp(floor) <= allowed + _DRIFT * duration)


def _floor(residuals: np.ndarray, block_size: int) -> np.ndarray:
    """Returns the mean of the lower half of each whole block of residuals. The upper half may have stalled."""
    whole_length = len(residuals) // block_size * block_size
    blocks = np.sort(residuals[:whole_length].reshape(-1, block_size))
    return blocks[:, : (block_size + 1) // 2].mean(axis=1)
