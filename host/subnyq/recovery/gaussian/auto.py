"""The default method. A signal is what recurs plus what is local; docs/recovery.md gives the steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from subnyq.recovery.gaussian import bank, fallback, gaps, holdout, joint, recurring, steps
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.gaussian.recurring import Recurring
from subnyq.recovery.gaussian.spectra import UNKNOWN
from subnyq.recovery.memory import Memory

_LONG_BLOCK = 256  # resolves the lines of a window that is too short for the long view
_PURE = 0.01  # of the variance; lines that leave less are pure tones, which the blocks alone follow more closely
_TIMING = 0.3  # of the doubt about a beat's timing; the blocks see the rest in what is left


@dataclass(frozen=True)
class Estimate:
    """Row 0 of each is for the held-out points, without them. Row 1 is for the missing points, from every sample."""

    mean: np.ndarray  # (2, channels, length)
    variance: np.ndarray


def _block_size(samples: np.ndarray, *, adaptive: bool, rough: bool) -> int:
    """About 20 to 40 kept samples in a block. An adaptive schedule's quiet stretches need longer blocks for that."""
    occupied = (~np.isnan(samples)).any(axis=0)
    apart = np.diff(np.flatnonzero(occupied))
    longest = np.quantile(apart, 0.99 if adaptive else 0.5) if len(apart) else 0
    typical = apart[apart <= 8 * longest].mean() if len(apart) else 1  # gaps do not count
    density = np.count_nonzero(~np.isnan(samples)) / occupied.sum() / typical
    if rough and samples.shape[1] <= recurring.SHORT_WINDOW and len(samples) == 1:
        return int(np.clip(2 ** np.ceil(np.log2(12 / density)), _LONG_BLOCK, 1024))
    least = 32 if density >= 0.7 else 128 if adaptive and density < 0.4 and len(samples) == 1 else 64
    return int(np.clip(2 ** np.ceil(np.log2((24 if rough else 12) / density)), least, 1024))


def _by_blocks(
    models: Sequence[bank.Bank | None], size: int, samples: np.ndarray, held: np.ndarray, wanted: np.ndarray
) -> Estimate:
    """`models` and `samples` have the two rows of an Estimate."""
    mean, variance = np.full((2, *samples.shape), np.nan)
    if models[0] and models[1]:
        mean[0], variance[0] = bank.estimate(models[0], np.where(held, np.nan, samples[0]), held.sum(axis=0) > 0)
        mean[1], variance[1] = bank.estimate(models[1], samples[1], wanted & np.isnan(samples[1]).any(axis=0))
    for channel, its_mean, its_variance in zip(samples[1], mean[1], variance[1], strict=True):
        known = ~np.isnan(channel)
        its_mean[~wanted], its_variance[~wanted | known] = 0, 0
        its_mean[known] = channel[known]
        gaps.bridge(channel, its_mean, its_variance, size // 2)
    return Estimate(mean, variance)


def _blend(estimate: Estimate, other: Estimate, samples: np.ndarray, held: np.ndarray, expected: float) -> None:
    """Moves each channel, in place, as far towards `other` as its held-out samples advise."""
    for c, towards in enumerate((other.mean - estimate.mean).swapaxes(0, 1)):
        judges = held[c] & ~np.isnan(towards[0])
        error = (estimate.mean[0, c] - samples[c])[judges]
        share = holdout.share(error, error + towards[0, judges], expected)
        estimate.mean[:, c] += share * towards
        estimate.variance[:, c] += share * (other.variance - estimate.variance)[:, c]


def _learned(samples: np.ndarray, held: np.ndarray, wanted: np.ndarray, found: Recurring) -> Estimate:
    adaptive, rest = [steps.follow_the_signal(channel) for channel in samples], samples - found.part
    size = _block_size(samples, adaptive=any(adaptive), rough=found.rough)
    learn = partial(bank.learn, size=size, hint=found.spectrum, centred=not found.rough)
    # A rough signal's spectrum is easily overfitted, and the held-out samples must be able to tell.
    models = [learn(np.where(held, np.nan, rest[0]) if found.rough else rest[1])] * 2
    if found.rough and len(wanted) <= recurring.SHORT_WINDOW:
        models[1] = learn(rest[1])
    estimate = _by_blocks(models, size, rest, held, wanted)
    for c in range(len(samples)):
        if adaptive[c] and not found.rough:
            steps.restrain(rest[1, c], estimate.mean[1, c], estimate.variance[1, c])
        fallback.shrink(estimate.mean[:, c], estimate.variance[:, c], rest[0, c], held[c], found, size)
    return Estimate(estimate.mean + found.part, estimate.variance + _TIMING * found.doubt)


def _recover_group(
    samples: np.ndarray, wanted: np.ndarray, profile: Profile | None, memories: list[Memory]
) -> np.ndarray:
    held = np.array([holdout.choose(channel) for channel in samples])
    found = recurring.find(samples, held, memories)
    if profile is not None and (model := bank.with_profile(samples, profile)) is not None:
        estimate = _by_blocks([model] * 2, model.size, np.array([samples, samples]), held, wanted)
        if found.part.any():
            _blend(estimate, _learned(samples, held, wanted, found), samples, held, 0.5)
    else:
        estimate = _learned(samples, held, wanted, found)
        pure = found.spectrum is not None and np.sum((samples - found.part[0])[held] ** 2) < _PURE * held.sum()
        if pure or (not found.rough and recurring.may_hide_lines(samples)):
            plain = replace(found, part=0 * found.part, spectrum=UNKNOWN, rough=True)
            long_blocks = _learned(samples, held, wanted, plain)
            _blend(estimate, long_blocks, samples, held, 0.5)
    (guess, mean), (claimed, variance), missing = estimate.mean, estimate.variance, np.isnan(samples)
    variance *= missing & wanted
    for c, judges in enumerate(held & ~np.isnan(guess)):
        holdout.calibrate(samples[c], variance[c], judges, (guess[c] - samples[c])[judges], claimed[c, judges])
    return np.array([np.where(missing, mean, samples), variance])


def recover(samples: np.ndarray, wanted: slice, memories: list[Memory], profile: Profile | None) -> np.ndarray:
    """Mean and variance (2, channels, length) of channels at unit variance. Only `wanted` is worked out."""
    mask = np.zeros(samples.shape[1], bool)
    mask[wanted] = True
    result = np.empty((2, *samples.shape))
    for group in joint.groups(samples):
        result[:, group] = _recover_group(samples[group], mask, profile, [memories[c] for c in group])
    return result
