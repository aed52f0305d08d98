"""Thins a full-rate recording one way, recovers it, and measures the error and the cost, in constant memory.

A long recording takes too long to recover in full in every way, so its error is estimated by importance sampling.
Interpolation is fast enough for all of it, and shows where the error lies. Each method then recovers a few of the real
recovery's own stretches, drawn in proportion to that error, and a ratio estimator scales their error up to the whole.
Where the stretches disagree, more are drawn.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subnyq.capture.calibration import digitise, fit_channels
from subnyq.capture.layout import Channel
from subnyq.capture.sizes import capture_bytes
from subnyq.formats.spool import Spool
from subnyq.model.recording import Recording, Streamed, extremes
from subnyq.recovery.blocks import draw
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.options import STRETCH, RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.recovery.rival import SLOWER_ADC, SlowerAdc
from subnyq.recovery.stretches import Stretches
from subnyq.recovery.whole import fill
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.plans import Plan, plan_for
from subnyq.support.errors import SubnyqError

_FIRST_DRAW = 8  # stretches; a recording that is no longer than these is recovered whole, as one block
_LARGEST_DRAW = 32
_STANDARD_ERROR = 0.07  # that a squared error's estimate aims for, as a share of it; a PRDN's is half that
_BLOCK = 4 * STRETCH  # points of a long recording that are in memory at once


class Trial(NamedTuple):
    """One way to sample and recover a signal, and its error."""

    ratio: float
    scheme: str
    method: str
    prdn: float  # of the worst channel
    spent: float  # conversions, as a share of the grid
    bytes: int  # of a board's capture
    estimated: bool = False  # the PRDN is from a sample of the recording's stretches


class _Thinning:
    """The samples that one plan keeps of a recording. Any block of them can be computed again."""

    def __init__(self, truth: Spool, plan: Plan, channels: Sequence[Channel], block_size: int) -> None:
        self._truth = truth
        self._plan = plan
        self._channels = channels
        self._block_size = block_size
        # The adaptive rule's state in each channel, at the start of each block that has been reached.
        self._states = {}
        if isinstance(plan, Rule):
            self._states[0] = [plan.first_state(channel) for channel in range(plan.channels)]

    def block(self, start: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Returns a block (points, channels) with NaN off the kept samples, and each channel's kept ADC codes.

        The block before it must have been asked for already.
        """
        data = self._truth.rows(start, start + self._block_size)
        codes = digitise(data, self._channels)
        if isinstance(self._plan, Rule):
            is_kept = self._follow_rule(self._plan, start, codes)
        else:
            is_kept = self._plan.mask(start, start + len(data))
        kept_codes = [codes[is_kept[:, channel], channel] for channel in range(len(self._channels))]
        return np.where(is_kept, data, np.nan), kept_codes

    def _follow_rule(self, rule: Rule, start: int, codes: np.ndarray) -> np.ndarray:
        """Returns which of a block's codes (points, channels) the adaptive rule keeps, and stores its next state."""
        is_kept = np.zeros(codes.shape, bool)
        next_states = []
        for channel, state in enumerate(self._states[start]):
            choice = rule.choose(channel, state, codes[:, channel])
            is_kept[choice.kept, channel] = True
            next_states.append(choice.state)
        self._states[start + self._block_size] = next_states
        return is_kept

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Returns those rows of the grid, with NaN off the kept samples."""
        first = start // self._block_size * self._block_size
        blocks = np.concatenate(list(self._blocks_between(first, stop)))
        return blocks[start - first : stop - first]

    def grid(self) -> Iterator[np.ndarray]:
        """Yields every block, with NaN off the kept samples."""
        return self._blocks_between(0, self._truth.length)

    def _blocks_between(self, first: int, stop: int) -> Iterator[np.ndarray]:
        for start in range(first, stop, self._block_size):
            yield self.block(start)[0]


def _copy_to_spool(source: Recording, length: int) -> Spool:
    """Copies the first `length` points of a recording into a temporary file."""
    spool = Spool(len(source.about.channels))
    for piece in source.grid():
        spool.append(piece[: length - spool.length])
        if spool.length == length:
            break
    return spool


def _centred_energy(truth: Spool) -> np.ndarray:
    """Returns each channel's sum of squares about its mean: (channels,)."""
    sums_and_counts = [(np.nansum(piece, axis=0), np.sum(~np.isnan(piece), axis=0)) for piece in truth.grid()]
    total, count = np.sum(sums_and_counts, axis=0)
    mean = total / np.maximum(count, 1)
    return np.asarray(sum(np.nansum((piece - mean) ** 2, axis=0) for piece in truth.grid()))


def _ratio_estimate(errors: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the ratio estimator of each channel's total squared error, and its variance: (channels,) each.

    `errors` and `shares` are (drawn stretches, channels): the method's squared error, and the stretch's share of
    interpolation's total. `weights` is (drawn stretches, 1): the inverse of each one's chance of being drawn.
    """
    weights = weights / (weights * shares).sum(axis=0)
    total = (weights * errors).sum(axis=0)
    residuals = errors - total * shares
    # A stretch of weight 1 stands only for itself, and adds no variance.
    variance = (weights * np.maximum(weights - 1, 0) * residuals**2).sum(axis=0)
    return total, variance


class Trials:
    """Runs trials on a recording, or on its first `points`. It holds a copy in a temporary file until it is closed."""

    def __init__(self, source: Recording, *, stagger: bool, profile: Profile | None, points: int | None = None) -> None:
        about = source.about
        self._rate = about.rate
        self._stagger = stagger
        self._profile = profile
        length = len(range(about.length)[:points])
        self._truth = _copy_to_spool(source, length)
        copy = Streamed(lambda: replace(about, length=length), self._truth.grid)
        self._varies = np.zeros(len(about.channels), bool)  # a constant channel has no PRDN
        if length:
            lowest, highest = extremes(copy)
            self._varies = lowest < highest
        if not self._varies.any():
            self.close()
            raise SubnyqError("the signal is constant, so it has no PRDN; give a recording with the signal in it")
        self._channels = fit_channels(copy)
        self._is_long = length > _FIRST_DRAW * STRETCH
        self._block_size = _BLOCK if self._is_long else length
        self._block_starts = range(0, length, self._block_size)
        self._energy = _centred_energy(self._truth)

    def close(self) -> None:
        self._truth.close()

    def slower_adc(self, ratios: Sequence[float]) -> list[Trial]:
        """Tries an ADC behind an ideal anti-alias filter, at each of those shares of the recording's rate."""
        squared_errors = np.zeros((len(ratios), len(self._channels)))
        sizes = [0] * len(ratios)
        for start in self._block_starts:
            adc = SlowerAdc(self._truth.rows(start, start + self._block_size), mirrored=self._is_long)
            for index, ratio in enumerate(ratios):
                codes = digitise(adc.samples(ratio), self._channels)
                sizes[index] += capture_bytes(list(codes.T), len(codes), ratio * self._rate, headers=start == 0)
                squared_errors[index] += adc.squared_error(ratio)
        return [
            Trial(ratio, SLOWER_ADC, "filter", prdn=self._worst_prdn(squared_error), spent=ratio, bytes=size)
            for ratio, squared_error, size in zip(ratios, squared_errors, sizes, strict=True)
        ]

    def run(
        self, ratio: float, scheme: str, methods: Sequence[str], *, whole: bool = False, jobs: int | None = 1
    ) -> list[Trial]:
        """Samples the recording in one way, and returns a trial of each method.

        A long recording's error is estimated, unless `whole` asks for all of it to be recovered.
        """
        gains = [channel.gain for channel in self._channels]
        plan = plan_for(scheme, ratio, stagger=self._stagger, rate=self._rate, gains=gains)
        thinning = _Thinning(self._truth, plan, self._channels, self._block_size)
        adaptive = isinstance(plan, Rule)
        estimated = self._is_long and not whole

        conversions = 0
        size = 0
        interpolation_errors = []
        for start in self._block_starts:
            kept, codes = thinning.block(start)
            conversions += sum(len(own_codes) for own_codes in codes)
            size += capture_bytes(codes, len(kept), self._rate, adaptive=adaptive, headers=start == 0)
            if estimated:
                interpolation_errors.append(self._interpolation_errors(start, kept))
        spent = conversions / (self._truth.length * plan.channels) if adaptive else ratio

        trials = []
        for method in methods:
            options = RecoveryOptions(method=method, profile=self._profile if method == "auto" else None, jobs=jobs)
            if estimated:
                squared_error = self._estimate_error(thinning, np.concatenate(interpolation_errors), options)
            else:
                squared_error = self._measure_error(thinning, options)
            prdn = self._worst_prdn(squared_error)
            trials.append(Trial(ratio, scheme, method, prdn=prdn, spent=spent, bytes=size, estimated=estimated))
        return trials

    def _worst_prdn(self, squared_error: np.ndarray) -> float:
        """Returns the PRDN of the worst channel, in percent, from each one's total squared error."""
        relative = squared_error[self._varies] / self._energy[self._varies]
        return 100 * float(np.sqrt(relative).max())

    def _squared_error(self, start: int, estimate: np.ndarray) -> np.ndarray:
        """Returns each channel's total squared error in the rows (points, channels) that begin at `start`."""
        truth = self._truth.rows(start, start + len(estimate))
        return np.nansum((estimate - truth) ** 2, axis=0)

    def _measure_error(self, thinning: _Thinning, options: RecoveryOptions) -> np.ndarray:
        """Recovers the whole recording, and returns each channel's total squared error."""
        pieces = recover_pieces(thinning.grid(), options)
        return np.sum([self._squared_error(piece.start, piece.data) for piece in pieces], axis=0)

    def _interpolation_errors(self, start: int, kept: np.ndarray) -> np.ndarray:
        """Returns the better interpolation's squared error in each stretch of a block: (stretches, channels)."""
        truth = self._truth.rows(start, start + len(kept))
        # Interpolation needs a sample in each channel. One that has none here is given the truth, or else zeros.
        samples = np.where(np.isnan(kept).all(axis=0), truth, kept)
        samples = np.where(np.isnan(samples).all(axis=0), 0, samples)
        stretch_starts = np.arange(0, len(kept), STRETCH)
        errors = []
        for method in ("linear", "spline"):
            estimate = fill(samples, RecoveryOptions(method=method, jobs=1)).data
            errors.append(np.add.reduceat(np.nan_to_num(estimate - truth) ** 2, stretch_starts))
        return np.min(errors, axis=0)

    def _estimate_error(
        self, thinning: _Thinning, interpolation_errors: np.ndarray, options: RecoveryOptions
    ) -> np.ndarray:
        """Estimates each channel's total squared error from a few stretches.

        They are drawn in proportion to `interpolation_errors`, which is (stretches, channels).
        """
        floored = interpolation_errors + 1e-12 * self._energy + 1e-300  # so that any stretch can be drawn
        shares = floored / floored.sum(axis=0)
        importance = shares[:, self._varies].mean(axis=1)
        measured: dict[int, np.ndarray] = {}  # each recovered stretch's squared error, by its number
        count = _FIRST_DRAW
        while True:
            drawn, times_drawn = draw(importance, count)
            new_starts = STRETCH * np.setdiff1d(drawn, list(measured)).astype(int)
            recoveries = Stretches(options).recover_alone(thinning.rows, self._truth.length, new_starts)
            for start, estimate in zip(new_starts, recoveries, strict=True):
                measured[start // STRETCH] = self._squared_error(start, estimate)

            errors = np.array([measured[stretch] for stretch in drawn])
            weights = (times_drawn / importance[drawn])[:, None]
            total, variance = _ratio_estimate(errors, shares[drawn], weights)
            is_precise = variance <= (_STANDARD_ERROR * total) ** 2
            if count >= _LARGEST_DRAW or is_precise[self._varies].all():
                return total
            count *= 2
