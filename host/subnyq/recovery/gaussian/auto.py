"""The default method: the bank of priors, joined by a longer view where held-out samples show that it helps."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from subnyq.recovery.gaussian import bank, gaps, joint, profiles, steps, tones
from subnyq.recovery.gaussian.profiles import Profile

_ROUNDS, _ROUNDS_FOR_LINES = 3, 12
_LONG_BLOCK, _SHORT_WINDOW = 256, 1024  # a short window looks for lines with long blocks instead
_CHECKED_POINTS, _CHECKED_RUN, _HELD_OUT_EVERY = 5120, 192, 7
_LEAST_SPREAD = 12  # held-out errors that must share the energy; with fewer the signal is bursts, not lines
_GOOD_ENOUGH = 1e-4  # error variance below which lines are not worth looking for


def _block_size(samples: np.ndarray, profile: Profile | None, adaptive: bool) -> int:
    """About 20 to 40 kept samples in a block. An adaptive schedule's quiet stretches need longer blocks for that."""
    occupied = (~np.isnan(samples)).any(axis=0)
    apart = np.diff(np.flatnonzero(occupied))
    longest = np.quantile(apart, 0.99 if adaptive else 0.5) if len(apart) else 0
    typical = apart[apart <= 8 * longest].mean() if len(apart) else 1  # gaps do not count
    density = np.count_nonzero(~np.isnan(samples)) / occupied.sum() / typical
    if profile is not None and density > 0.08:
        return profiles.SIZE
    least = 32 if density >= 0.7 else 128 if adaptive and density < 0.4 and len(samples) == 1 else 64
    return int(np.clip(2 ** np.ceil(np.log2(12 / density)), least, 1024))


def _held_out(samples: np.ndarray) -> np.ndarray:
    """Every seventh kept sample, in short runs spread over the window."""
    length = samples.shape[1]
    checked = np.arange(length) // _CHECKED_RUN % -(-length // _CHECKED_POINTS) == 0
    kept = ~np.isnan(samples)
    order = np.cumsum(kept, axis=1) + 3 * np.arange(len(samples))[:, None]
    return kept & checked & (order % _HELD_OUT_EVERY == 3)


def _is_periodic(samples: np.ndarray) -> bool:
    """Whether the pattern is near enough to uniform that aliases stay lines instead of becoming noise."""
    kept = np.flatnonzero(~np.isnan(samples))
    steps = np.diff(kept)
    return bool(
        np.mean(np.abs(steps - np.median(steps)) <= 1) > 0.9
        and len(np.unique(steps[steps < 2 * np.median(steps) + 2])) <= 2
    )


def _second_opinion(error: np.ndarray, other_error: np.ndarray) -> float:
    """The share of another estimate that minimises the held-out error, less its standard error."""
    difference = error - other_error
    energy = difference @ difference + 1e-300
    share = error @ difference / energy
    doubt = np.linalg.norm((error - share * difference) * difference) / energy
    return float(np.clip(share - doubt * (share < 0.5), 0, 1))


def _lines_by_fft(samples: np.ndarray, held: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """For one channel: the estimate of every point, and its error on the held-out samples."""
    kept = ~np.isnan(samples)
    if np.mean(error**2) < _GOOD_ENOUGH or kept.mean() > 0.9 or _is_periodic(samples):
        return None
    if np.sum(error**2) ** 2 < _LEAST_SPREAD * np.sum(error**4):
        return None
    train, estimate = np.flatnonzero(kept & ~held), tones.blank(len(samples))
    for turns, tolerated in ((3, 1.5), (8, 1.2)):
        estimate = tones.improve(train, samples[train], estimate, turns)
        its_error = estimate[: len(samples)][held] - samples[held]
        if not np.abs(its_error).sum() < tolerated * np.abs(error).sum():
            return None
    return tones.improve(np.flatnonzero(kept), samples[kept], estimate, 2)[: len(samples)], its_error


def _lines_by_long_blocks(
    samples: np.ndarray, held: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """As `_lines_by_fft`, for a window too short for the aliases to average out."""

    def fit(train: np.ndarray) -> np.ndarray:
        model = bank.learn(train[None], _LONG_BLOCK, rounds=_ROUNDS_FOR_LINES, transients=False)
        return np.nan_to_num(bank.estimate(model, train[None], np.ones(len(train), bool))[0][0]) if model else 0 * held

    if np.mean(error**2) < _GOOD_ENOUGH or np.mean(~np.isnan(samples)) > 0.7 or _is_periodic(samples):
        return None
    its_error = fit(np.where(held, np.nan, samples))[held] - samples[held]
    return (fit(samples), its_error) if _second_opinion(error, its_error) > 0 else None


def _calibrate(
    samples: np.ndarray, variance: np.ndarray, held: np.ndarray, error: np.ndarray, claimed: np.ndarray
) -> None:
    """Scales one channel's variance, in place, so that 95% of the held-out errors are within 1.96 std.

    A held-out point lies in a wider gap than its neighbours, so it is harder. The trend of the
    errors with that difficulty is carried over to the real gaps.
    """
    missing = np.isnan(samples) & (variance > 0)
    logs = np.log(np.where(missing, variance, 1))
    near = uniform_filter1d(missing.astype(float), 49)
    usual = uniform_filter1d(logs, 49) / np.maximum(near, 1e-6)
    usable = near[held] > 1e-3
    if usable.sum() < 8:
        return
    excess, difficulty = (error**2 / claimed)[usable], (np.log(claimed) - usual[held])[usable]
    centre = difficulty.mean()
    difficulty -= centre
    trend = np.clip(difficulty @ np.log(excess + 1e-3) / (difficulty @ difficulty + 10), -0.9, 0.5)
    level = np.log(np.quantile(excess / np.exp(trend * difficulty), 0.95) / 1.96**2 + 1e-12)
    factor = np.clip(level + trend * ((logs - usual)[missing] - centre), -4, 3)
    variance[missing] *= np.exp(factor * len(excess) / (len(excess) + 20))


def _recover_group(samples: np.ndarray, wanted: np.ndarray, profile: Profile | None) -> np.ndarray:
    adaptive = [steps.follow_the_signal(channel) for channel in samples]
    size = _block_size(samples, profile, any(adaptive))
    profile = profile if size == profiles.SIZE else None
    model = bank.learn(samples, size, rounds=_ROUNDS, profile=profile)
    if model is None:
        mean, variance = np.full((2, *samples.shape), np.nan)
    else:
        mean, variance = bank.estimate(model, samples, wanted & np.isnan(samples).any(axis=0))
        held = _held_out(samples)
        guess, doubt = bank.estimate(model, np.where(held, np.nan, samples), held.sum(axis=0) > 0)
        held &= ~np.isnan(guess)
        for c in np.flatnonzero(held.sum(axis=1) >= 8).tolist():
            error = (guess[c] - samples[c])[held[c]]
            look = _lines_by_long_blocks if len(wanted) <= _SHORT_WINDOW else _lines_by_fft
            if (lines := look(samples[c], held[c], error)) is not None:
                share = _second_opinion(error, lines[1])
                # The long view errs evenly in time, so it must stay out of the quiet stretches.
                local = uniform_filter1d(np.nan_to_num(variance[c]) * np.isnan(samples[c]), 4 * size)
                mean[c] += share * np.clip(4 * local / np.mean(lines[1] ** 2), 0, 1) * (lines[0] - mean[c])
                error += share * (lines[1] - error)
                adaptive[c] &= share < 0.5
            _calibrate(samples[c], variance[c], held[c], error, doubt[c, held[c]])
    missing = np.isnan(samples)
    mean, variance = (np.where(missing, np.where(wanted, mean, 0), samples), np.where(missing & wanted, variance, 0))
    for c, channel in enumerate(samples):
        gaps.bridge(channel, mean[c], variance[c], size // 2)
        if adaptive[c]:
            steps.restrain(channel, mean[c], variance[c])
    return np.array([mean, variance])


def recover(samples: np.ndarray, wanted: slice, profile: Profile | None) -> np.ndarray:
    """Mean and variance (2, channels, length) of channels at unit variance. Only `wanted` is worked out."""
    mask = np.zeros(samples.shape[1], bool)
    mask[wanted] = True
    result = np.empty((2, *samples.shape))
    for group in joint.groups(samples):
        result[:, group] = _recover_group(samples[group], mask, profile)
    return result
