"""A window of samples, which is what every estimator of `auto` is given, and the type of an estimator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, wraps
from typing import NamedTuple

import numpy as np

from subnyq.recovery.gaussian.mixture import SILENCE
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.memory import Memory
from subnyq.recovery.native_auto import SEGMENT

_ENOUGH_HELD_OUT = 300  # samples, to measure a model's optimism
# The fewest and the most samples for each one that is held out.
_SMALLEST_STRATUM = 8
_LARGEST_STRATUM = 16
# A segment is loud past so many times this quantile of the standard deviation over time.
_LOUD_FACTOR = 3.0
_USUAL_QUANTILE = 0.95
_NEAR_ENOUGH = 2  # standard errors


def moments(channel: np.ndarray) -> tuple[float, float] | None:
    """Returns the mean and the standard deviation of a channel's kept samples, or None if there are none."""
    values = channel.compress(~np.isnan(channel))
    if not len(values):
        return None
    low = values.min()
    high = values.max()
    if low == high:
        return float(low), 0.0
    peak = max(-low, high)
    values = values / peak  # so that no square overflows or underflows
    mean = values.mean()
    values -= mean
    std = np.sqrt(np.mean(values * values))
    return float(mean * peak), float(std * peak)


@lru_cache(maxsize=256)
def _places(stratum: int, count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(1, stratum, count)


def hold_out(samples: np.ndarray) -> np.ndarray:
    """Returns a mask of the samples of one channel that are set aside for validation.

    It takes one at random from each stratum of consecutive samples, but never two neighbours or an end.
    """
    kept = np.flatnonzero(~np.isnan(samples))
    stratum = int(np.clip(len(kept) // _ENOUGH_HELD_OUT, _SMALLEST_STRATUM, _LARGEST_STRATUM))
    stratum_starts = np.arange(0, len(kept) - stratum, stratum)
    held = np.zeros(len(samples), bool)
    held[kept[stratum_starts + _places(stratum, len(stratum_starts))]] = True
    return held


def _loud_indices(channel: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Returns those of the indices `kept` that lie in segments which vary far more than is usual.

    Segments count by their duration, since an adaptive schedule crowds its samples into a knock.
    Nothing is loud if what is usual is silence.
    """
    count = len(kept) // SEGMENT
    if not count:
        return kept[:0]
    segments = kept[: count * SEGMENT].reshape(count, SEGMENT)
    variances = channel[segments].var(axis=1)
    durations = segments[:, -1] - segments[:, 0]
    order = np.argsort(variances)
    elapsed = np.cumsum(durations[order])
    usual_variance = variances[order[np.searchsorted(elapsed, _USUAL_QUANTILE * elapsed[-1])]]
    if usual_variance <= SILENCE:
        return kept[:0]
    return segments[variances > _LOUD_FACTOR**2 * usual_variance].ravel()


class Steady(NamedTuple):
    """A window's arrays without its brief loud passages, such as a knock, which would dominate a fit to all of it."""

    samples: np.ndarray
    held: np.ndarray
    training: np.ndarray
    kept: list[np.ndarray]


@dataclass
class Window:
    """The samples around one stretch, for channels that are recovered together."""

    samples: np.ndarray  # (channels, length), at zero mean and unit variance; NaN where not kept
    held: np.ndarray  # (channels, length): the samples that a model with many parameters must not be fitted to
    memories: list[Memory]  # one for each channel
    profile: Profile | None = None
    rival: np.ndarray | None = None  # (channels, length): the best estimate so far, which a costly one must beat

    def is_won_by(self, mean: np.ndarray) -> bool:
        """Tells whether a `mean` (channels, length) beats the rival by a standard error.

        A flexible fit that does not would only draw false tones.
        """
        return self._lead_of(mean) > 1

    def is_not_lost_by(self, mean: np.ndarray) -> bool:
        """Tells whether a `mean` comes near enough to the rival to add to it, as a model of another kind then does."""
        return self._lead_of(mean) > -_NEAR_ENOUGH

    def _lead_of(self, mean: np.ndarray) -> float:
        """Returns the standard errors by which a `mean` beats the rival, at the held-out samples that both reach.

        Each gain is relative, so that no click or knock decides.
        """
        if self.rival is None:
            return np.inf
        tested = self.held & ~np.isnan(mean + self.rival)
        values = self.samples[tested]
        theirs = np.abs(values - self.rival[tested])
        ours = np.abs(values - mean[tested])
        gains = (theirs - ours) / (theirs + ours + SILENCE)
        return float(gains.sum() / (np.linalg.norm(gains) + SILENCE))

    @cached_property
    def training(self) -> np.ndarray:
        """The `samples`, with NaN at those that are held out too."""
        return np.where(self.held, np.nan, self.samples)

    @cached_property
    def kept(self) -> list[np.ndarray]:
        """The indices of each channel's samples."""
        return [np.flatnonzero(~np.isnan(channel)) for channel in self.samples]

    @cached_property
    def steady(self) -> Steady:
        loud = [_loud_indices(channel, kept) for channel, kept in zip(self.samples, self.kept, strict=True)]
        if not any(len(indices) for indices in loud):
            return Steady(samples=self.samples, held=self.held, training=self.training, kept=self.kept)
        samples = self.samples.copy()
        for channel, indices in zip(samples, loud, strict=True):
            channel[indices] = np.nan
        is_kept = ~np.isnan(samples)
        return Steady(
            samples=samples,
            held=self.held & is_kept,
            training=np.where(self.held, np.nan, samples),
            kept=[np.flatnonzero(row) for row in is_kept],
        )

    @property
    def pilot_spectrum(self) -> np.ndarray | None:
        """The profile's power spectrum, if there is a profile and it has one."""
        return None if self.profile is None else self.profile.spectrum

    def since(self, first: int) -> "Window":
        """Returns the window without its points before `first`."""
        if first == 0:
            return self
        return replace(self, samples=self.samples[:, first:], held=self.held[:, first:], rival=None)

    def channel(self, index: int) -> "Window":
        """Returns a window of one channel."""
        row = slice(index, index + 1)
        rival = None if self.rival is None else self.rival[row]
        return Window(self.samples[row], self.held[row], self.memories[row], self.profile, rival)


# An estimator returns a mean and a variance, (2, channels, length). At a kept point they are the leave-one-out
# prediction, from the other samples. They are NaN where it cannot say, and it returns None if it has nothing to fit.
Estimator = Callable[[Window], np.ndarray | None]


def channel_by_channel(estimator: Estimator) -> Estimator:
    """Extends an estimator of one channel to several."""

    @wraps(estimator)
    def estimate(window: Window) -> np.ndarray | None:
        channels, length = window.samples.shape
        if channels == 1:
            return estimator(window)
        estimates = [estimator(window.channel(index)) for index in range(channels)]
        if all(each is None for each in estimates):
            return None
        rows = [np.full((2, 1, length), np.nan) if each is None else each for each in estimates]
        return np.concatenate(rows, axis=1)

    return estimate
