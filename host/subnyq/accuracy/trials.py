"""Thins a full-rate recording one way, recovers it, and measures the error and the cost, in constant memory.

A long recording takes too long to recover in full in every way, so its error is estimated by importance sampling.
Interpolation is fast enough for all of it, and shows where the error lies. Each method then recovers a few of the real
recovery's own stretches, drawn in proportion to that error, and a ratio estimator scales their error up to the whole.
Where the stretches disagree, more are drawn.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subnyq.accuracy.thinning import Thinning
from subnyq.capture.adc import HIGHEST_CODE
from subnyq.capture.calibration import digitise, fit_channels, rounded_within
from subnyq.capture.layout import Header
from subnyq.capture.sizes import capture_bytes, samples_bytes
from subnyq.formats.spool import Spool
from subnyq.model.recording import Recording, Streamed, extremes
from subnyq.recovery.blocks import draw
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.options import STRETCH, RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.recovery.rival import SLOWER_ADC, SlowerAdc
from subnyq.recovery.stretches import Stretches
from subnyq.recovery.whole import fill
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.sampling.coder import Quantiser, quantise
from subnyq.sampling.plans import plan_for
from subnyq.support.errors import SubnyqError

_FIRST_DRAW = 8  # stretches; a recording that is no longer than these is recovered whole, as one block
_LARGEST_DRAW = 32
_STANDARD_ERROR = 0.07  # that a squared error's estimate aims for, as a share of it; a PRDN's is half that
_ROUNDING_SHARE = 0.95  # of the squared error that a slower ADC has to spare, at which its rounding aims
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
    max_error: float | None = None  # by which the kept samples are rounded, in their unit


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

    @property
    def values(self) -> int:
        """The count of the points in all channels."""
        return self._truth.length * len(self._channels)

    @property
    def max_errors(self) -> tuple[float, float]:
        """The bounds between which rounding changes anything: half a code, and a quarter of the ADC's range."""
        gains = np.abs([channel.gain for channel in self._channels])[self._varies]
        return float(gains.min()) / 2, float(gains.max()) * HIGHEST_CODE / 4

    def slower_adc(self, ratios: Sequence[float], target_prdn: float | None = None) -> list[Trial]:
        """Tries an ADC behind an ideal anti-alias filter, at each of those shares of the recording's rate.

        With `target_prdn`, its samples are also rounded, as coarsely as should still meet that.
        """
        lost = np.zeros((len(ratios), len(self._channels)))
        max_errors = [0.0] * len(ratios)
        if target_prdn is not None:
            for start in self._block_starts:
                adc = self._slower_adc_at(start)
                lost += [adc.squared_error(ratio) for ratio in ratios]
            spare_energy = np.maximum((target_prdn / 100) ** 2 * self._energy - lost, 0)[:, self._varies]
            max_errors = np.sqrt(3 * _ROUNDING_SHARE * spare_energy.min(axis=1) / self._truth.length).tolist()

        squared_errors = np.zeros(lost.shape)
        sizes = np.zeros(len(ratios), int)
        for start in self._block_starts:
            adc = self._slower_adc_at(start)
            for index, ratio in enumerate(ratios):
                size, rounding_error = self._coded(digitise(adc.samples(ratio), self._channels), max_errors[index])
                sizes[index] += size
                squared_errors[index] += adc.squared_error(ratio) + rounding_error / ratio

        trials = []
        for ratio, squared_error, size, max_error in zip(ratios, squared_errors, sizes, max_errors, strict=True):
            length = round(ratio * self._truth.length)
            size = capture_bytes(int(size), length, self._channels, adaptive=False)
            prdn = self._worst_prdn(squared_error)
            trials.append(
                Trial(ratio, SLOWER_ADC, "filter", prdn, spent=ratio, bytes=size, max_error=max_error or None)
            )
        return trials

    def _slower_adc_at(self, start: int) -> SlowerAdc:
        return SlowerAdc(self._truth.rows(start, start + self._block_size), mirrored=self._is_long)

    def _coded(self, codes: np.ndarray, max_error: float) -> tuple[int, np.ndarray]:
        """Rounds codes (samples, channels). Returns their bytes, and each channel's total squared error in its unit."""
        quantisers = []
        rebuilt = []
        squared_errors = []
        for own_codes, channel in zip(codes.T, self._channels, strict=True):
            step = min(int(2 * max_error / abs(channel.gain)) + 1, HIGHEST_CODE)
            quantisers.append(Quantiser.starting_at(int(own_codes[0]), step))
            rebuilt.append(quantise(quantisers[-1], own_codes)[0])
            squared_errors.append(len(own_codes) * np.var(rebuilt[-1] - own_codes) * channel.gain**2)
        return samples_bytes(rebuilt, quantisers), np.array(squared_errors)

    def _thinning(self, ratio: float, scheme: str, max_error: float | None) -> Thinning:
        gains = [channel.gain for channel in self._channels]
        plan = plan_for(scheme, ratio, stagger=self._stagger, rate=self._rate, gains=gains)
        header = Header(self._rate, plan, self._channels, "codes")
        if max_error is not None:
            header = rounded_within(header, max_error)
        return Thinning(self._truth, header, self._block_size)

    def rounding_prdn(self, ratio: float, scheme: str, max_error: float) -> float:
        """Returns the PRDN that rounding alone would give, if each sample's error held until the next. It is quick."""
        thinning = self._thinning(ratio, scheme, max_error)
        squared_error = np.zeros(len(self._channels))
        for start in self._block_starts:
            samples = thinning.block(start).samples
            errors = samples - self._truth.rows(start, start + len(samples))
            for channel, own_errors in enumerate(errors.T):
                kept = np.flatnonzero(~np.isnan(own_errors))
                squared_error[channel] += np.diff(kept, append=len(own_errors)) @ own_errors[kept] ** 2
        return self._worst_prdn(squared_error)

    def size(self, ratio: float, scheme: str, max_error: float) -> int:
        """Returns the bytes of a board's capture, with no recovery."""
        thinning = self._thinning(ratio, scheme, max_error)
        blocks = (thinning.block(start) for start in self._block_starts)
        return self._capture_bytes(sum(samples_bytes(block.numbers, block.quantisers) for block in blocks), scheme)

    def _capture_bytes(self, samples: int, scheme: str) -> int:
        return capture_bytes(samples, self._truth.length, self._channels, adaptive=scheme == ADAPTIVE)

    def run(
        self,
        ratio: float,
        scheme: str,
        methods: Sequence[str],
        *,
        max_error: float | None = None,
        whole: bool = False,
        jobs: int | None = 1,
    ) -> list[Trial]:
        """Samples the recording in one way, and returns a trial of each method.

        A long recording's error is estimated, unless `whole` asks for all of it to be recovered.
        """
        thinning = self._thinning(ratio, scheme, max_error)
        estimated = self._is_long and not whole and ratio < 1

        conversions = 0
        samples_size = 0
        interpolation_errors = []
        for start in self._block_starts:
            block = thinning.block(start)
            conversions += sum(map(len, block.numbers))
            samples_size += samples_bytes(block.numbers, block.quantisers)
            if estimated:
                interpolation_errors.append(self._interpolation_errors(start, block.samples))
        spent = conversions / self.values if scheme == ADAPTIVE else ratio
        size = self._capture_bytes(samples_size, scheme)

        trials = []
        for method in methods:
            options = RecoveryOptions(method=method, profile=self._profile if method == "auto" else None, jobs=jobs)
            if estimated:
                squared_error = self._estimate_error(thinning, np.concatenate(interpolation_errors), options)
            else:
                squared_error = self._measure_error(thinning, options)
            prdn = self._worst_prdn(squared_error)
            trials.append(Trial(ratio, scheme, method, prdn, spent, size, estimated=estimated, max_error=max_error))
        return trials

    def _worst_prdn(self, squared_error: np.ndarray) -> float:
        """Returns the PRDN of the worst channel, in percent, from each one's total squared error."""
        relative = squared_error[self._varies] / self._energy[self._varies]
        return 100 * float(np.sqrt(relative).max())

    def _squared_error(self, start: int, estimate: np.ndarray) -> np.ndarray:
        """Returns each channel's total squared error in the rows (points, channels) that begin at `start`."""
        truth = self._truth.rows(start, start + len(estimate))
        return np.nansum((estimate - truth) ** 2, axis=0)

    def _measure_error(self, thinning: Thinning, options: RecoveryOptions) -> np.ndarray:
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
        self, thinning: Thinning, interpolation_errors: np.ndarray, options: RecoveryOptions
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
