"""Thins a full-rate recording one way, recovers it, and measures the error and the cost, in flat memory.

A long recording cannot be recovered in full in every way. Interpolation can, so it says where
the error lies. Each method then recovers a few of the real recovery's own stretches, drawn in proportion
to that error, and a ratio estimator scales their error up to the whole. Where the stretches disagree, more are drawn.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from subnyq.capture.calibration import digitise, fit_channels
from subnyq.capture.layout import Channel
from subnyq.capture.sizes import capture_bytes
from subnyq.formats.spool import Spool
from subnyq.model.recording import Recording, Streamed, extremes
from subnyq.recovery.blocks import draw
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.metrics import Trial
from subnyq.recovery.options import STRETCH, RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.recovery.rival import SLOWER_ADC, SlowerAdc
from subnyq.recovery.stretches import Stretches
from subnyq.recovery.whole import fill
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.plans import Plan, plan_for
from subnyq.support.errors import SubnyqError

_DRAWN = 8  # stretches; a recording that is no longer than these is recovered whole, as one block
_MOST_DRAWN, _STANDARD_ERROR = 32, 0.07  # of a squared error's estimate, as a share of it; a PRDN's is half that
_BLOCK = 4 * STRETCH  # points of a longer one that are in memory at once


class _Thinning:
    """One plan's samples of a recording, any block of which can be had again."""

    def __init__(self, truth: Spool, plan: Plan, channels: Sequence[Channel], size: int) -> None:
        self._truth, self._plan, self._channels, self._size = truth, plan, channels, size
        first = [plan.first_state(c) for c in range(plan.channels)] if isinstance(plan, Rule) else []
        self._states = {0: first}  # an adaptive rule's, at the start of each block that has been reached

    def block(self, start: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The grid with NaN off the kept samples, and each channel's codes. Earlier blocks come first."""
        data, plan = self._truth.rows(start, start + self._size), self._plan
        codes = digitise(data, self._channels)
        if isinstance(plan, Rule):
            walks = [plan.choose(c, state, codes[:, c]) for c, state in enumerate(self._states[start])]
            mask, self._states[start + self._size] = np.zeros(data.shape, bool), [walk.state for walk in walks]
            for c, walk in enumerate(walks):
                mask[walk.kept, c] = True
        else:
            mask = plan.mask(start, start + len(data))
        return np.where(mask, data, np.nan), [column[kept] for column, kept in zip(codes.T, mask.T, strict=True)]

    def rows(self, start: int, stop: int) -> np.ndarray:
        first = start // self._size * self._size
        return np.concatenate([self.block(at)[0] for at in range(first, stop, self._size)])[
            start - first : stop - first
        ]

    def grid(self) -> Iterator[np.ndarray]:
        return (self.block(start)[0] for start in range(0, self._truth.length, self._size))


class Trials:
    """Holds a copy of the recording, or of its first `points`, in a temporary file until it is closed."""

    def __init__(self, source: Recording, *, stagger: bool, profile: Profile | None, points: int | None = None) -> None:
        about = source.about
        self._rate, self._stagger, self._profile = about.rate, stagger, profile
        self._truth = truth = Spool(len(about.channels))
        length = len(range(about.length)[:points])
        for piece in source.grid():
            truth.append(piece[: length - truth.length])
            if truth.length == length:
                break
        copy = Streamed(lambda: replace(about, length=length), truth.grid)
        self._moving = np.less(*extremes(copy)) if length else np.zeros(1, bool)
        if not self._moving.any():
            self.close()
            raise SubnyqError("the signal is constant, so it has no PRDN; give a recording with the signal in it")
        self._channels, self._long = fit_channels(copy), length > _DRAWN * STRETCH
        self._size = _BLOCK if self._long else length
        sums = np.sum([(np.nansum(piece, axis=0), np.sum(~np.isnan(piece), axis=0)) for piece in truth.grid()], axis=0)
        self._energy = sum(np.nansum((piece - sums[0] / np.maximum(sums[1], 1)) ** 2, axis=0) for piece in truth.grid())

    def close(self) -> None:
        self._truth.close()

    def _prdn(self, lost: np.ndarray) -> float:
        """Of the worst channel, from each one's squared error."""
        return 100 * float(np.sqrt(lost[self._moving] / np.asarray(self._energy)[self._moving]).max())

    def slower_adc(self, ratios: Sequence[float]) -> list[Trial]:
        lost, sizes = np.zeros((len(ratios), len(self._channels))), [0] * len(ratios)
        for start in range(0, self._truth.length, self._size):
            rival = SlowerAdc(self._truth.rows(start, start + self._size), mirrored=self._long)
            for at, ratio in enumerate(ratios):
                codes = digitise(rival.samples(ratio), self._channels)
                sizes[at] += capture_bytes(list(codes.T), len(codes), ratio * self._rate, headers=not start)
                lost[at] += rival.squared_error(ratio)
        each = zip(ratios, lost, sizes, strict=True)
        return [Trial(ratio, SLOWER_ADC, "filter", self._prdn(own), ratio, size) for ratio, own, size in each]

    def run(
        self, ratio: float, scheme: str, methods: Sequence[str], *, whole: bool = False, jobs: int | None = 1
    ) -> list[Trial]:
        plan = plan_for(scheme, ratio, stagger=self._stagger, rate=self._rate, gains=[c.gain for c in self._channels])
        thinning, adaptive = _Thinning(self._truth, plan, self._channels, self._size), isinstance(plan, Rule)
        estimated, conversions, size, rough = self._long and not whole, 0, 0, []
        for start in range(0, self._truth.length, self._size):
            kept, codes = thinning.block(start)
            conversions += sum(map(len, codes))
            size += capture_bytes(codes, len(kept), self._rate, adaptive=adaptive, headers=not start)
            rough += [self._rough_errors(start, kept)] if estimated else []
        spent = conversions / (self._truth.length * plan.channels) if adaptive else ratio
        trials = []
        for method in methods:
            options = RecoveryOptions(method=method, profile=self._profile if method == "auto" else None, jobs=jobs)
            if estimated:
                lost = self._estimate(thinning, np.concatenate(rough), options)
            else:
                lost = np.sum(
                    [self._squared_error(p.start, p.data) for p in recover_pieces(thinning.grid(), options)], 0
                )
            trials.append(Trial(ratio, scheme, method, self._prdn(lost), spent, size, estimated))
        return trials

    def _squared_error(self, start: int, estimate: np.ndarray) -> np.ndarray:
        return np.nansum((estimate - self._truth.rows(start, start + len(estimate))) ** 2, axis=0)

    def _rough_errors(self, start: int, kept: np.ndarray) -> np.ndarray:
        """The better interpolation's squared error in each stretch of a block: (stretches, channels)."""
        data, edges = self._truth.rows(start, start + len(kept)), np.arange(0, len(kept), STRETCH)
        usable = np.where(np.isnan(kept).all(axis=0), data, kept)
        usable = np.where(np.isnan(usable).all(axis=0), 0, usable)
        rough = (fill(usable, RecoveryOptions(method=method, jobs=1)).data for method in ("linear", "spline"))
        return np.min([np.add.reduceat(np.nan_to_num(each - data) ** 2, edges) for each in rough], axis=0)

    def _estimate(self, thinning: _Thinning, rough: np.ndarray, options: RecoveryOptions) -> np.ndarray:
        """Each channel's squared error over the whole recording, from stretches drawn by their `rough` errors."""
        rough = rough + 1e-12 * self._energy + 1e-300
        shares, known, count = rough / rough.sum(axis=0), dict[int, np.ndarray](), _DRAWN
        importance = shares[:, self._moving].mean(axis=1)
        while True:
            chosen, times = draw(importance, count)
            starts = STRETCH * np.setdiff1d(chosen, list(known)).astype(int)
            pieces = Stretches(options).recover_alone(thinning.rows, self._truth.length, starts)
            known |= {start // STRETCH: self._squared_error(start, p) for start, p in zip(starts, pieces, strict=True)}
            errors, weights = np.array([known[at] for at in chosen]), (times / importance[chosen])[:, None]
            weights = weights / (weights * shares[chosen]).sum(axis=0)
            total = (weights * errors).sum(axis=0)
            # The ratio estimator's variance. A stretch that stands only for itself adds none.
            variance = (weights * np.maximum(weights - 1, 0) * (errors - total * shares[chosen]) ** 2).sum(axis=0)
            if count >= _MOST_DRAWN or (variance <= (_STANDARD_ERROR * total) ** 2)[self._moving].all():
                return total
            count *= 2
