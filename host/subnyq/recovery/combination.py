"""The default method, `auto`: makes several estimates, cross-validates them, and combines them.

One call to the C core, in csrc/auto, makes and combines the four baselines. A costlier estimator is tried only while
the best estimate's errors hold something that it could predict. To add a model, write its file in `estimators/` and
list it below. docs/internals/method.md explains each step.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from subnyq.recovery import blocks, native_auto, outliers
from subnyq.recovery.estimators import beats, cokriging, cosets, lines, profile, stationary, time_varying
from subnyq.recovery.gaussian import gaps, joint
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.interpolation import linear, rough_variance
from subnyq.recovery.memory import Memory
from subnyq.recovery.native_auto import Misfit, Row
from subnyq.recovery.window import Estimator, Window, hold_out, moments
from subnyq.recovery.workers import share_out

# An estimator is tried past these. They are in the units of `Misfit`, and were set on the corpus and older recordings.
_STEADY = 5.0
_LOCAL = 3.0
_LOCAL_IF_POOR = 1.0  # where there is much to gain
_POOR_ERROR = 0.3
_LEAST_ERROR_OF_BEATS = 0.1

_CONTEXT = 256  # samples before the wanted points,
_ENOUGH_TO_LEARN = 1024  # and in all, past which a window is cut
_PROFILE_MARGIN = 1.05  # times the smooth estimate's error, up to which a profile leads
# Under a periodic schedule the reference fits aliases as signal, and underestimates its own variance.
_PERIODIC_LEAD_POWER = 9


def _may_have_beats(misfit: Misfit) -> bool:
    return misfit.error > _LEAST_ERROR_OF_BEATS


def _may_have_lines(misfit: Misfit) -> bool:
    """Lines that are too many and too faint for the test leave the signal looking like noise."""
    return _has_steady_spectrum(misfit) or misfit.error**2 > lines.TOO_FAST


def _has_steady_spectrum(misfit: Misfit) -> bool:
    return misfit.steady > _STEADY


def _has_changing_spectrum(misfit: Misfit) -> bool:
    return misfit.local > (_LOCAL_IF_POOR if misfit.error > _POOR_ERROR else _LOCAL)


class Costly(NamedTuple):
    """An estimator that does not always run."""

    estimate: Estimator
    is_promising: Callable[[Misfit], bool]
    is_long_term: bool = False  # it gets the whole window, even where only its end is wanted
    follows_the_reference: bool = False  # its promise is judged by the reference's misfit, and not by the best one's


COSTLY = (
    Costly(beats.estimate, _may_have_beats),
    Costly(lines.estimate, _may_have_lines, is_long_term=True),
    Costly(cosets.estimate, _may_have_lines),
    # It is tried even if lines leave white errors, since those ring at a window's ends, which the test cannot see.
    Costly(stationary.estimate, _has_steady_spectrum, follows_the_reference=True),
    Costly(time_varying.estimate, _has_changing_spectrum),
)


class _Stack:
    """The estimates of a group of channels, each (2, channels, length), and the misfit of the best."""

    def __init__(self, window: Window) -> None:
        self._window = window
        found = [native_auto.recover(*channel) for channel in zip(window.samples, window.held, strict=True)]
        self._baselines = found
        self._more: list[np.ndarray] = []
        self._reference: np.ndarray | None = None  # if it is not the baselines' own
        self._latest: np.ndarray | None = None  # the mean of the last costly estimate to join
        self._aliases_known = False
        self.misfit = Misfit(*np.max([own.misfit for own in found], axis=0))

    def _baseline(self, row: Row) -> np.ndarray:
        if row == Row.REFERENCE and self._reference is not None:
            return self._reference
        rows = [own.estimates[row, :, np.newaxis] for own in self._baselines]
        return rows[0] if len(rows) == 1 else np.hstack(rows)

    def _filled(self, estimate: np.ndarray) -> np.ndarray:
        """Lets the cubic stand in where an estimator cannot say."""
        is_known = np.isfinite(estimate[0] + estimate[1])
        return estimate if is_known.all() else np.where(is_known, estimate, self._baseline(Row.CUBIC))

    def _errors(self, mean: np.ndarray, which: np.ndarray) -> np.ndarray:
        return np.abs(self._window.samples[which] - mean[which])

    def _test_whiteness(self, estimate: np.ndarray) -> None:
        channels = zip(self._window.samples, self._window.held, estimate[0], strict=True)
        self.misfit = Misfit(*np.max([native_auto.test_whiteness(*channel) for channel in channels], axis=0))

    def replace_reference(self, estimate: np.ndarray) -> None:
        self._reference = self._filled(estimate)
        self._test_whiteness(self._reference)

    def add_profiles(self, estimate: np.ndarray) -> None:
        """A profile knows what no sample can test, such as which alias is the signal. So it leads unless it loses."""
        informed = self._filled(estimate)
        blind = self._baseline(Row.REFERENCE)
        is_kept = ~np.isnan(self._window.samples)
        ratio = self._errors(informed[0], is_kept).sum() / (self._errors(blind[0], is_kept).sum() + 1e-300)
        self._aliases_known = bool(ratio < _PROFILE_MARGIN)
        self._more.append(blind if self._aliases_known else informed)
        if self._aliases_known:
            self._reference = informed

    def best_mean(self) -> np.ndarray:
        """Returns the mean (channels, length) that is best on the held-out samples. A costly one had to be, to join."""
        if self._latest is not None:
            return self._latest
        held = self._window.held
        return min((self._baseline(row)[0] for row in Row), key=lambda mean: self._errors(mean, held).sum())

    def add(self, estimate: np.ndarray) -> None:
        self._more.append(self._filled(estimate))
        self._latest = self._more[-1][0]
        self._test_whiteness(self._more[-1])

    def combined(self, channel: int) -> np.ndarray:
        """Returns one channel's mean and variance: (2, length)."""
        own = self._baselines[channel]
        if self._reference is None and not self._more:
            return own.result
        estimates = np.array([*own.estimates, *(each[:, channel] for each in self._more)])
        if self._reference is not None:
            estimates[Row.REFERENCE] = self._reference[:, channel]
        is_periodic = blocks.is_periodic(self._window.kept[channel])
        return native_auto.combine(
            self._window.samples[channel],
            self._window.held[channel],
            estimates,
            aliases_known=self._aliases_known,
            lead_power=_PERIODIC_LEAD_POWER if is_periodic else native_auto.LEAD_POWER,
        )


def _recover_group(whole: Window, start: int) -> np.ndarray:
    """Returns the mean and variance (2, channels, points from `start`) of channels that help each other."""
    first = blocks.context_start(whole.samples, start, _CONTEXT, _ENOUGH_TO_LEARN) if start else 0
    window = whole.since(first)
    stack = _Stack(window)
    if len(window.samples) > 1 and (together := cokriging.estimate(window)) is not None:
        stack.replace_reference(together)
    if (informed := profile.estimate(window)) is not None:
        stack.add_profiles(informed)
    of_reference = stack.misfit
    for costly in COSTLY:
        if not costly.is_promising(of_reference if costly.follows_the_reference else stack.misfit):
            continue
        window.rival = stack.best_mean()
        if first:
            whole.rival = np.pad(window.rival, ((0, 0), (first, 0)), constant_values=np.nan)
        estimate = costly.estimate(whole if costly.is_long_term else window)
        if estimate is not None:
            stack.add(estimate[:, :, first:] if costly.is_long_term else estimate)

    results = [stack.combined(channel) for channel in range(len(window.samples))]
    for samples, kept, (mean, variance) in zip(window.samples, window.kept, results, strict=True):
        gaps.bridge_any(samples, kept, mean, variance)
    return np.stack(results, axis=1)[:, :, start - first :]


def _recover_tame(samples: np.ndarray, start: int, memories: list[Memory], profile: Profile | None) -> np.ndarray:
    """Does `recover` for channels that have enough samples, and no wild one."""
    groups = joint.groups(samples)
    calls = []
    for group in groups:
        held = np.array([hold_out(samples[channel]) for channel in group])
        window = Window(samples[group], held, [memories[channel] for channel in group], profile)
        calls.append(partial(_recover_group, window, start))
    result = np.empty((2, len(samples), samples.shape[1] - start))
    for group, found in zip(groups, share_out(calls), strict=True):
        result[:, group] = found
    return result


def _recover_without(
    wild: list[np.ndarray], samples: np.ndarray, start: int, memories: list[Memory], profile: Profile | None
) -> np.ndarray:
    """Does `recover` with each channel's `wild` points hidden from the estimators, and then puts them back."""
    tame = samples.copy()
    for channel, points in zip(tame, wild, strict=True):
        channel[points] = np.nan
    level, spread = np.array([moments(channel) for channel in tame]).T[:, :, np.newaxis]
    result = np.zeros((2, *samples.shape))
    moving = np.flatnonzero(spread[:, 0] > 0)
    for channel in moving:
        memories[channel].unit *= spread[channel, 0]
    scaled = (tame[moving] - level[moving]) / spread[moving]
    result[:, moving] = _recover_tame(scaled, 0, [memories[channel] for channel in moving], profile)
    result = np.array([level + spread * result[0], spread**2 * result[1]])
    for channel, points in enumerate(wild):
        outliers.restore(samples[channel], points, *result[:, channel])
    return result[:, :, start:]


def recover(samples: np.ndarray, start: int, memories: list[Memory], profile: Profile | None) -> np.ndarray:
    """Returns the mean and variance (2, channels, points from `start`) of channels at unit variance."""
    result = np.empty((2, len(samples), samples.shape[1] - start))
    wild = {}
    for position, channel in enumerate(samples):
        kept = np.flatnonzero(~np.isnan(channel))
        if len(kept) >= native_auto.FEWEST_SAMPLES:
            wild[position] = kept[outliers.find(channel[kept])]
        else:
            mean = linear(channel)
            result[:, position] = mean[start:], rough_variance(channel, mean)[start:]
    usable = list(wild)
    arguments = samples[usable], start, [memories[position] for position in usable], profile
    if any(len(points) for points in wild.values()):
        result[:, usable] = _recover_without(list(wild.values()), *arguments)
    else:
        result[:, usable] = _recover_tame(*arguments)
    return result
