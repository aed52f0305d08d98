"""Three ways to estimate the power density of one stretch of scattered samples.

An estimate of the waveform shrinks, so its own spectrum is too low. The kept samples show how much power it lacks,
and a model of its error says where. Frequencies are in cycles a sample.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.optimize import brentq

from subnyq.model.description import Sampling
from subnyq.recovery.blocks import is_adaptive
from subnyq.recovery.estimators import lines
from subnyq.recovery.interpolation import neighbour_misses
from subnyq.recovery.memory import Memory
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.whole import fill
from subnyq.vibration import maximum_likelihood
from subnyq.vibration.periodograms import Periodogram, expected_periodogram

_PARTS = 32  # of a stretch, whose powers are compared
_MIN_EVENNESS = 0.8  # of those powers, for a stationary model to follow them. Noise has nearly 1.
_SMOOTHING_BINS = 17  # of the spectrum of a recovery
_LOG_NOISE_RANGE = (-60, 40)  # in which the natural logarithm of a Wiener filter's noise density is sought


class Stretch(NamedTuple):
    """One channel between two gaps, and how its density is wanted."""

    samples: np.ndarray  # (points,), at zero mean and unit variance; NaN where there is no sample
    segment: int  # points; the density has `segment // 2 + 1` bins
    periodogram: Periodogram  # for a signal that has every point
    memory: Memory  # what the channel's earlier stretches showed


class StretchDensity(NamedTuple):
    """The two-sided density of a stretch, and its errors. Each is (bins,), or one number for all bins."""

    power: np.ndarray
    alias_noise: np.ndarray | float = 0.0  # the density that the missing points add to each segment's periodogram
    bias: np.ndarray | float = 0.0  # a standard error that averaging does not lower, shared by neighbouring bins
    model_error: np.ndarray | float = 0.0  # another such standard error, which differs from bin to bin
    evenness: float = 1.0  # the share of the segments that hold the alias noise, and so average it


Estimator = Callable[[Stretch], StretchDensity]


def _evenness(powers: np.ndarray, parts: int) -> float:
    """Returns the share of so many equal parts of `powers` (points,) that holds the energy, by Kish's effective count.

    It is 1 for a steady signal, and 1 / parts for a single impact.
    """
    parts = min(parts, len(powers))
    starts = np.arange(parts) * len(powers) // parts
    energies = np.add.reduceat(powers, starts)
    if not energies.any():
        return 1.0
    return float(energies.sum() ** 2 / (parts * energies @ energies))


def by_lag_products(stretch: Stretch) -> StretchDensity:
    """Estimates the density from the mean product of the samples at each lag.

    It is noisy, but assumes nothing and takes any resolution.
    """
    samples = stretch.samples
    is_kept = ~np.isnan(samples)
    size = fft.next_fast_len(len(samples) + stretch.segment, real=True)
    transforms = fft.rfft([np.nan_to_num(samples), is_kept], size)
    product_sums, pair_counts = fft.irfft(np.abs(transforms) ** 2, size)[:, : stretch.segment]
    autocovariance = np.where(pair_counts > 0.5, product_sums / np.maximum(pair_counts, 1), 0)
    return StretchDensity(
        power=expected_periodogram(autocovariance),
        alias_noise=1 / is_kept.mean() - 1,
        evenness=_evenness(np.abs(samples[is_kept]), _PARTS),  # an envelope's samples are powers already
    )


def _wiener_shortfall(estimate_power: np.ndarray, error_variance: float) -> np.ndarray:
    """Returns the density (bins,) that a Wiener estimate lacks, given its own density `estimate_power` (bins,).

    The estimate has the density S^2 / (S + N), where the signal has S and white noise has N. That is solved for S,
    with the N at which the mean of the shortfall is `error_variance`.
    """

    def shortfall(log_noise: float) -> np.ndarray:
        noise = np.exp(log_noise)
        return 2 / (1 / noise + np.sqrt(np.exp(-2 * log_noise) + 4 / estimate_power / noise))

    lowest, highest = _LOG_NOISE_RANGE
    target = np.clip(error_variance, shortfall(lowest).mean(), shortfall(highest).mean())
    log_noise = brentq(lambda trial: shortfall(trial).mean() - target, lowest, highest, xtol=0.01)
    return shortfall(log_noise)


def by_recovery(stretch: Stretch) -> StretchDensity:
    """Estimates the density as that of the recovered waveform, plus what a Wiener estimate with its error lacks."""
    recovery = fill(stretch.samples[:, None], RecoveryOptions(jobs=1))
    estimate = recovery.data[:, 0] - recovery.data.mean()
    error_variance = float(np.mean(recovery.std**2))

    size = 2 * fft.next_fast_len(len(estimate), real=True)
    raw_power = np.abs(fft.rfft(estimate, size)) ** 2 / len(estimate)
    estimate_power = np.abs(uniform_filter1d(raw_power, _SMOOTHING_BINS, mode="mirror")) + 1e-30
    shortfall_autocovariance = fft.irfft(_wiener_shortfall(estimate_power, error_variance))[: stretch.segment]
    shortfall = np.abs(expected_periodogram(shortfall_autocovariance))

    # Where the recovery fails, it may put its error at any frequency, and the same mistake may recur.
    error = np.maximum(shortfall, error_variance)
    return StretchDensity(
        power=stretch.periodogram(estimate, stretch.segment) + shortfall,
        alias_noise=error,
        bias=0.5 * error,
        model_error=error,
        evenness=_evenness(recovery.std[:, 0] ** 2, len(estimate) // stretch.segment),
    )


def _by_maximum_likelihood(stretch: Stretch, ratio: float) -> StretchDensity:
    """Estimates the density under a stationary Gaussian model. `ratio` is the share of the points that was kept."""
    estimate, error_draws = maximum_likelihood.posterior(stretch.samples, stretch.memory)
    error_variance = max(1 - estimate.var(), 0.5 * error_draws.var())
    error_power = stretch.periodogram(error_draws, stretch.segment).mean(axis=0)
    shortfall = error_power * error_variance / error_draws.var()
    power = stretch.periodogram(estimate, stretch.segment) + shortfall
    alias_noise = error_variance / ratio
    # Far under the aliases, the iterations have hardly moved a band from where it started.
    relative_bias = 0.15 + 0.5 / (1 + 5 * power / alias_noise)
    return StretchDensity(power=power, alias_noise=alias_noise, bias=shortfall * relative_bias)


def by_model(stretch: Stretch) -> StretchDensity:
    """Estimates the density by maximum likelihood if the signal is steady and too fast to interpolate.

    Any other signal goes through its recovery.
    """
    kept = np.flatnonzero(~np.isnan(stretch.samples))
    values = stretch.samples[kept]
    interpolation_error = np.mean(neighbour_misses(kept, values) ** 2)
    if (
        interpolation_error <= lines.TOO_FAST
        or _evenness(values**2, _PARTS) < _MIN_EVENNESS
        or not lines.aliases_are_noise(kept, len(stretch.samples))
        or is_adaptive(kept)
    ):
        return by_recovery(stretch)
    return _by_maximum_likelihood(stretch, ratio=len(kept) / len(stretch.samples))


def estimators_for(samplings: Sequence[Sampling]) -> list[Estimator]:
    """Chooses each channel's estimator.

    The likelihood takes the schedule to be independent of the signal, and an adaptive one is not.
    """
    return [by_recovery if sampling.scheme == "adaptive" else by_model for sampling in samplings]
