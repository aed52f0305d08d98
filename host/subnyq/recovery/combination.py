"""The default method, `auto`: runs independent estimators, cross-validates them, and combines them.

Only this module decides which estimate is used where. To add a model, write its file in `estimators/`
and list it below. docs/internals/method.md explains each step.
"""

from functools import partial

import numpy as np

from subnyq.recovery import aliasing, blocks, bounds, calibration, stacking, validation
from subnyq.recovery.estimators import (
    beats,
    cosets,
    interpolation,
    lines,
    lowpass,
    profile,
    smooth,
    stationary,
    time_varying,
)
from subnyq.recovery.gaussian import gaps, joint
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.interpolation import linear, rough_variance
from subnyq.recovery.memory import Memory
from subnyq.recovery.segments import Segments
from subnyq.recovery.validation import Row
from subnyq.recovery.window import Estimator, Window, hold_out, moments
from subnyq.recovery.workers import share_out

# In the order of `Row`.
BASELINES: tuple[Estimator, ...] = (interpolation.level, interpolation.cubic, smooth.estimate, lowpass.estimate)
# An excerpt is too short for these, so each returns at once if a window holds nothing for it. The first
# gets the whole window, even where only its end is wanted, and may remember earlier ones.
LONG_TERM: Estimator = lines.estimate
UNSCREENED: tuple[Estimator, ...] = (beats.estimate, cosets.estimate)
# These are costly, so each must first win on an excerpt, by so many standard errors. A spectrum that is fitted
# block by block has the freedom to win by luck.
SCREENED: dict[Estimator, float] = {stationary.estimate: 0, time_varying.slow: 1, time_varying.fast: 1}

_FEWEST_SAMPLES = 8  # with fewer, nothing can be cross-validated
_CONTEXT, _ENOUGH_TO_LEARN = 256, 1024  # samples before the wanted points, and in all, past which a window is cut
_EXCERPT_RUNS, _RUN_SAMPLES = 2, 192
_EXCERPT_EFFORT = 0.4  # the share of its usual rounds of fitting that an estimator gets on an excerpt
_WORTH_AN_EXCERPT = 6  # excerpts that a window must hold. A shorter one is screened on all of its samples.
_OUTCLASSED = 2.0  # times the error of lines or beats, past which beating the baselines is no use
_PROFILE_MARGIN = 1.05  # times the smooth estimate's error, up to which a profile leads


def _misses(samples: np.ndarray, mean: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The absolute errors at the `held` points, and zero elsewhere."""
    return np.nan_to_num(np.abs(samples - mean) * held)


def _winners(misses: np.ndarray, to_beat: np.ndarray) -> np.ndarray:
    """Whether each of SCREENED wins on some run of samples. The `_misses` are (estimators, runs, samples).

    To win, an estimator must beat every baseline by its margin, and not be outclassed by any other rival.
    The errors' square roots are compared, so that no single click decides.
    """
    margins = np.array([*SCREENED.values()])[:, None]
    gains = np.sqrt(to_beat[: len(Row), None]) - np.sqrt(misses)
    wins = (gains.sum(axis=-1) > margins * np.linalg.norm(gains, axis=-1)).all(axis=0)
    outclassed = misses.sum(axis=-1) >= _OUTCLASSED * to_beat.sum(axis=-1).min(axis=0)
    return (wins & ~outclassed).any(axis=1)


def _worth_running(window: Window, rivals: list[np.ndarray]) -> list[Estimator]:
    """Those of SCREENED that win on the held-out samples of an excerpt, drawn from where the reference errs.

    `rivals` are the means of the estimators that have run. If brief loud passages take every run of the excerpt,
    one more is drawn from the rest.
    """
    worth = np.zeros(len(SCREENED), bool)
    for c, (samples, kept) in enumerate(zip(window.samples, window.kept, strict=True)):
        runs = len(kept) // _RUN_SAMPLES
        kept = kept[: runs * _RUN_SAMPLES].reshape(runs, -1)
        energy = np.sum((samples[kept] - rivals[Row.REFERENCE][c, kept]) ** 2 * np.gradient(kept, axis=1), axis=1)
        sizes, steady = np.sqrt(energy + 1e-30), ~np.isnan(window.steady.samples[c, kept]).any(axis=1)
        drawn = blocks.draw(sizes, _EXCERPT_RUNS)[0]
        if steady.any() and not steady[drawn].any():
            drawn = np.union1d(drawn, blocks.draw(sizes * steady, 1)[0])
        kept = kept[drawn]
        points = np.concatenate([np.arange(run[0], run[-1] + 1) for run in kept])
        excerpt = Window(samples[None, points], hold_out(samples[points])[None], [Memory()], effort=_EXCERPT_EFFORT)
        held = excerpt.held[0, excerpt.kept[0]].reshape(kept.shape)
        tried = np.zeros((len(SCREENED), *kept.shape))
        for row, estimator in zip(tried, SCREENED, strict=True):
            if (found := estimator(excerpt)) is not None:
                row[:] = found[0, 0, excerpt.kept[0]].reshape(kept.shape)
        misses = _misses(samples[kept], tried, held)
        to_beat = _misses(samples[kept], np.array([rival[c, kept] for rival in rivals]), held)
        worth |= _winners(misses, to_beat)
    return [estimator for estimator, run in zip(SCREENED, worth, strict=True) if run]


def _worth_keeping(window: Window, rivals: list[np.ndarray], found: list[np.ndarray]) -> list[np.ndarray]:
    """Those of the estimates `found` by all of SCREENED that win on the window's own held-out samples."""
    worth = np.zeros(len(SCREENED), bool)
    for c, (samples, kept) in enumerate(zip(window.samples, window.kept, strict=True)):
        run = kept[None]
        held = window.held[c, run]
        misses = _misses(samples[run], np.array([each[0, c, run] for each in found]), held)
        to_beat = _misses(samples[run], np.array([rival[c, run] for rival in rivals]), held)
        worth |= _winners(misses, to_beat)
    return [estimate for estimate, wins in zip(found, worth, strict=True) if wins]


def _long_term(whole: Window, first: int) -> np.ndarray | None:
    found = LONG_TERM(whole)
    for memory in whole.memories:
        memory.close()  # the next stretch is waiting for it
    return None if found is None else found[:, :, first:]


def _estimates(whole: Window, first: int) -> tuple[np.ndarray, bool, int]:
    """(channels, estimators, 2, points from `first`), whether a profile leads, and how many are of SCREENED.

    Where an estimator cannot say, the cubic stands in for it.
    """
    window = whole.since(first)
    calls = [partial(estimator, window) for estimator in (*BASELINES, *UNSCREENED, profile.estimate)]
    long_term, *found, informed = share_out([partial(_long_term, whole, first), *calls])
    cubic = found[Row.CUBIC]
    assert cubic is not None

    def filled(estimate: np.ndarray | None) -> np.ndarray:
        if estimate is None:
            return cubic
        np.copyto(estimate, cubic, where=~np.isfinite(estimate[0] + estimate[1]))
        return estimate

    others = [each for each in (long_term, *found[len(Row) :]) if each is not None]
    estimates, profile_leads = [filled(each) for each in (*found[: len(Row)], *others)], False
    if informed is not None:
        # A profile knows what no sample can test, such as which alias is the signal. So it leads unless it loses.
        pair = [estimates[Row.REFERENCE], filled(informed)]
        own, its = (_misses(window.samples, each[0], ~np.isnan(window.samples)).sum() for each in pair)
        profile_leads = its < _PROFILE_MARGIN * own
        estimates[Row.REFERENCE], other = pair[::-1] if profile_leads else pair
        estimates.append(other)
    rivals = [each[0] for each in estimates]
    is_short = min(map(len, window.kept)) < _WORTH_AN_EXCERPT * _EXCERPT_RUNS * _RUN_SAMPLES
    chosen = list(SCREENED) if is_short else _worth_running(window, rivals)
    costly = [filled(each) for each in share_out([partial(estimator, window) for estimator in chosen])]
    if is_short:
        costly = _worth_keeping(window, rivals, costly)
    estimates += costly
    return np.array(estimates).transpose(2, 0, 1, 3), profile_leads, len(costly)


def combine(
    estimates: np.ndarray, samples: np.ndarray, held: np.ndarray, *, aliases_known: bool, screened: int
) -> np.ndarray:
    """One channel's mean and variance, from its estimates (estimators, 2, length)."""
    kept = np.flatnonzero(~np.isnan(samples))
    segments, uniformity = Segments(kept, len(samples)), aliasing.uniformity(kept)
    errors, tiers = validation.honest_errors(estimates, samples, held, segments)
    weights, doubt = stacking.weigh(
        estimates, errors, segments, tiers, uniformity, aliases_known=aliases_known, screened=screened
    )
    mean, variance = result = np.zeros((2, len(samples)))
    combined_errors = np.zeros(len(kept))
    for row in np.flatnonzero(weights.any(axis=1)):
        weight = segments.spread(weights[row])
        mean += weight * estimates[row, 0]
        variance += weight * np.sqrt(estimates[row, 1])  # errors that are fully correlated add like this
        combined_errors += weight[kept] * errors[row]
    variance *= variance
    steps = Segments(kept, len(samples), 1)
    # Calibration comes first, since no left-out sample measures the variance that is added after it.
    calibration.calibrate(variance, combined_errors, segments, steps)
    variance += segments.spread(doubt)
    bounds.to_interpolation(result, estimates[Row.CUBIC], errors[Row.CUBIC], steps)
    bounds.to_range(mean, samples[kept], steps)
    if not aliases_known and uniformity > aliasing.NEGLIGIBLE:
        np.maximum(variance, steps.spread(uniformity * aliasing.least_variance(kept, samples[kept])), out=variance)
    if not aliases_known:
        np.maximum(variance, steps.spread(aliasing.hidden_noise(kept, samples[kept], combined_errors)), out=variance)
    mean[kept], variance[kept] = samples[kept], 0
    gaps.bridge(samples, mean, variance, gaps.longest_step(kept))
    return result


def _restore(samples: np.ndarray, wild: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
    """Puts wild samples back, in place. Each may be a real click, so it reaches part of the way to its neighbours."""
    kept = np.flatnonzero(~np.isnan(samples))
    excess = np.zeros(len(samples))
    excess[wild] = samples[wild] - mean[wild]
    reach = np.interp(np.arange(len(samples)), kept, excess[kept]) / 2
    mean += reach
    variance += reach**2
    mean[kept], variance[kept] = samples[kept], 0


def _recover_tame(samples: np.ndarray, start: int, memories: list[Memory], profile: Profile | None) -> np.ndarray:
    """As `recover`, for channels that have no wild sample and any mean and variance. It may skip to `start`."""
    level, spread = np.array([moments(channel) for channel in samples]).T[:, :, None]
    result, moving = np.zeros((2, *samples.shape)), np.flatnonzero(spread[:, 0] > 0)
    scaled = (samples[moving] - level[moving]) / spread[moving]
    for group in joint.groups(scaled):
        channels, held = moving[group], np.array([hold_out(channel) for channel in scaled[group]])
        for c in channels:
            memories[c].unit *= spread[c, 0]
        first = blocks.context_start(scaled[group], start, _CONTEXT, _ENOUGH_TO_LEARN)
        window = Window(scaled[group], held, [memories[c] for c in channels], profile)
        estimates, profile_leads, screened = _estimates(window, first)
        for c, *own in zip(channels, estimates, scaled[group, first:], held[:, first:], strict=True):
            result[:, c, first:] = combine(*own, aliases_known=profile_leads, screened=screened)
    return np.array([level + spread * result[0], spread**2 * result[1]])


def recover(samples: np.ndarray, start: int, memories: list[Memory], profile: Profile | None) -> np.ndarray:
    """Mean and variance (2, channels, points from `start`) of channels at unit variance, NaN where not kept."""
    result, tame, wild = np.empty((2, *samples.shape)), samples.copy(), {}
    for c, channel in enumerate(samples):
        if len(kept := np.flatnonzero(~np.isnan(channel))) < _FEWEST_SAMPLES:
            result[0, c] = linear(channel)
            result[1, c] = rough_variance(channel, result[0, c])
        else:
            wild[c] = kept[bounds.wild(channel[kept])]
            tame[c, wild[c]] = np.nan
    if wild:
        result[:, list(wild)] = _recover_tame(tame[list(wild)], start, [memories[c] for c in wild], profile)
    for c, points in wild.items():
        if len(points):
            _restore(samples[c], points, *result[:, c])
    return result[:, :, start:]
