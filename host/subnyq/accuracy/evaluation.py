"""Finds how few bytes or conversions meet a target error, by trying each scheme, bounds and a slower ADC."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from subnyq import files
from subnyq.accuracy import fewest_bytes
from subnyq.accuracy.advice import (
    BYTES,
    CONVERSIONS,
    Advice,
    advise,
    cheapest_meeting,
    commands_for,
    meeting,
    preset_for,
    round_rates,
)
from subnyq.accuracy.trials import Trial, Trials
from subnyq.board import presets
from subnyq.files.captures import refuse_thinned_capture
from subnyq.files.profiles import profile_for
from subnyq.formats.pictures import reserve_picture
from subnyq.model.recording import Recording
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.rival import SLOWER_ADC
from subnyq.recovery.threads import sharing_cores
from subnyq.sampling.adaptive import ADAPTIVE, LOWEST_RATIO
from subnyq.sampling.fixed import check_ratio
from subnyq.sampling.plans import SCHEMES
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs
from subnyq.support.progress import Progress, ignore

RATIOS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_MOST_VALUES_FOR_EVERY_RATIO = 40_000  # of a recording. A longer one is tried only at the ratios that a search needs.
_RATIOS_PAST_THE_LOWEST = 2  # that a search also tries, which leave error to spare for rounding


@dataclass(frozen=True, repr=False)
class Evaluation:
    """The result of `evaluate`."""

    trials: list[Trial]
    rival: list[Trial]  # the slower ADC, at each ratio
    best: Trial | None  # of subnyq's own schemes, the fewest conversions that meet the target
    commands: list[str]  # which record and recover that way
    advice: Advice
    # The slower ADC again, with the conversions that the adaptive scheme really spent at each ratio.
    matched: list[Trial] = field(default_factory=list)
    bounded: list[Trial] = field(default_factory=list)  # every point without loss, and then each way that rounds
    bounded_rival: Trial | None = None  # the slower ADC that meets the target in the fewest bytes, once it is rounded

    def __repr__(self) -> str:
        advice = f"{self.advice.scheme} at {self.advice.ratio:.3g}"
        if self.advice.max_error is not None:
            advice += f" within {self.advice.max_error:g}"
        return f"<Evaluation: {len(self.trials)} trials; advice: {advice}, with a PRDN of {self.advice.prdn:.3g}%>"


def _can_sample(ratio: float, scheme: str) -> bool:
    """Tells whether the scheme is one of subnyq's own, and works at that ratio."""
    if scheme == ADAPTIVE:
        return ratio >= LOWEST_RATIO
    return scheme != SLOWER_ADC


class _Sweep:
    """Tries schemes at ratios, with no rounding, and counts the trials for a progress bar."""

    def __init__(self, runner: Trials, methods: Sequence[str], progress: Progress) -> None:
        self._runner = runner
        self._methods = methods
        self._progress = progress
        self._trials: list[Trial] = []
        self._expected = 0

    def _try(self, scheme: str, ratio: float) -> list[Trial]:
        trials = self._runner.run(ratio, scheme, self._methods)
        self._trials += trials
        self._progress(len(self._trials), max(self._expected, len(self._trials)))
        return trials

    def _in_order(self, schemes: Sequence[str]) -> list[Trial]:
        self._progress(len(self._trials), len(self._trials))
        return sorted(self._trials, key=lambda trial: (trial.ratio, schemes.index(trial.scheme)))

    def every_ratio(self, ratios: Sequence[float], schemes: Sequence[str], pool: Executor) -> list[Trial]:
        """Returns a trial of each ratio, scheme and method."""
        ways = [(scheme, ratio) for ratio in ratios for scheme in schemes if _can_sample(ratio, scheme)]
        self._expected = len(ways) * len(self._methods)
        for tried in [pool.submit(self._try, scheme, ratio) for scheme, ratio in ways]:
            tried.result()
        return self._in_order(schemes)

    def _bisect(self, target_prdn: float, scheme: str) -> None:
        """Finds the lowest of the usual ratios at which a scheme meets the target, and tries the next few too."""
        tried = set()
        low = 0
        high = len(RATIOS)
        while low < high:
            middle = (low + high) // 2
            tried.add(RATIOS[middle])
            if any(trial.prdn <= target_prdn for trial in self._try(scheme, RATIOS[middle])):
                high = middle
            else:
                low = middle + 1
        for ratio in RATIOS[low : low + 1 + _RATIOS_PAST_THE_LOWEST]:
            if ratio not in tried:
                self._try(scheme, ratio)

    def around_target(self, target_prdn: float, schemes: Sequence[str], pool: Executor) -> list[Trial]:
        """Returns trials of each scheme and method at the few ratios that show where it meets the target."""
        own_schemes = [scheme for scheme in schemes if scheme != SLOWER_ADC]
        tries = len(RATIOS).bit_length() + _RATIOS_PAST_THE_LOWEST
        self._expected = len(own_schemes) * tries * len(self._methods)
        list(pool.map(partial(self._bisect, target_prdn), own_schemes))
        return self._in_order(schemes)


def _slower_adc_matching_adaptive(runner: Trials, trials: Sequence[Trial]) -> list[Trial]:
    """Tries a slower ADC with the conversions that the adaptive scheme spent at each ratio."""
    spent = {trial.ratio: trial.spent for trial in trials if trial.scheme == ADAPTIVE}
    if not spent:
        return []
    return runner.slower_adc(list(spent.values()))


def _slowest_round_rate(runner: Trials, tried: Sequence[Trial], rate: float, target_prdn: float) -> Trial | None:
    """Takes the slowest ADC of those `tried` that meets the target, and tries the round rates beside its own."""
    slowest = cheapest_meeting(tried, target_prdn)
    if slowest is None:
        return None
    ratios = [rounded / rate for rounded in round_rates(slowest.ratio * rate) if rounded < rate]
    return cheapest_meeting(runner.slower_adc(ratios), target_prdn)


def _measure_best(
    runner: Trials, trials: list[Trial], target_prdn: float, minimise: str, jobs: int | None
) -> Trial | None:
    """Returns the cheapest trial that meets the target, with an error that is measured and not estimated.

    A measurement replaces its estimate in `trials`. It may miss the target, and the next cheapest is then measured.
    """
    best = cheapest_meeting(trials, target_prdn, minimise)
    while best is not None and best.estimated:
        [measured] = runner.run(best.ratio, best.scheme, [best.method], max_error=best.max_error, whole=True, jobs=jobs)
        trials[trials.index(best)] = measured
        best = cheapest_meeting(trials, target_prdn, minimise)
    return best


def _smallest_rounded_adc(runner: Trials, rival: Sequence[Trial], target_prdn: float) -> Trial | None:
    """Returns the slower ADC that meets the target in the fewest bytes, once its samples are rounded too."""
    ratios = [trial.ratio for trial in meeting(rival, target_prdn)][: 1 + _RATIOS_PAST_THE_LOWEST]
    return cheapest_meeting(runner.slower_adc(ratios, target_prdn), target_prdn, BYTES) if ratios else None


def _check_choices(target_prdn: float, minimise: str, ratios: Sequence[float], *others: Sequence[str]) -> None:
    if not 0 <= target_prdn < math.inf:
        raise SubnyqError(f"`target_prdn` is {target_prdn}; give a percentage, such as 5")
    if minimise not in (BYTES, CONVERSIONS):
        raise SubnyqError(f"`minimise` is {minimise!r}; use {BYTES} or {CONVERSIONS}")
    if not (ratios and all(others)):
        raise SubnyqError("there is nothing to try; give at least one ratio, scheme and method")
    for ratio in ratios:
        check_ratio(ratio)


def _open_truth(signal: files.Source) -> Recording:
    """Opens a recording to measure errors against, and warns if it has errors of its own."""
    stored = files.open(signal)
    refuse_thinned_capture(stored, "evaluated")
    source = files.recovered(stored)
    source.about.warn_if_recovered("the truth to evaluate against")
    if any(sampling.max_error for sampling in source.about.samplings):
        warn("the recording was itself rounded, and no figure here counts that error; record one without `max_error`")
    return source


def evaluate(
    signal: files.Source,
    target_prdn: float = 10.0,
    *,
    minimise: str = BYTES,
    ratios: Sequence[float] | None = None,
    schemes: Sequence[str] = (*SCHEMES, SLOWER_ADC),
    methods: Sequence[str] = ("auto", "mp", "spline"),
    points: int | None = None,
    stagger: bool = False,
    profile: Profile | str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    plot: str | os.PathLike[str] | None = None,
    save_preset: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    force: bool = False,
) -> Evaluation:
    """Finds the cheapest way to meet a target, by thinning, rounding and recovering a full-rate signal.

    Parameters
    ----------
    signal : Signal or path
        At the full rate. A thinned capture is refused, because its recovery is not the truth.
    target_prdn : float
        The largest error to accept in any channel, in percent of its standard deviation.
    minimise : {"bytes", "conversions"}
        What the advice saves. For bytes it searches scheme, ratio and `max_error` together, for the first of the
        `methods`. For conversions it weighs a slower ADC too, whether or not `schemes` lists "slower-adc".
    ratios, schemes, methods : sequence
        What to try. By default the ratios run from 0.02 to 0.9, and over 40,000 values only those near the target
        are tried.
    points : int, optional
        Use only this many samples of each channel, from the start.
    stagger, profile, jobs
        As for `sample` and `recover_file`.
    plot : path, optional
        A PNG, SVG or PDF file for the curves.
    save_preset : path, optional
        A TOML file for the advice, which `record` takes as its `preset`.
    progress : callable, optional
        Called with the trials done and the total.
    force : bool
        Whether a file that exists may be replaced. An input never is.

    Returns
    -------
    Evaluation
        `advice` has the winner's `scheme`, `ratio`, `max_error`, `prdn` and `bytes`. `trials` has the error and cost
        of each way that does not round, and `best` is the one of those that meets the target with the fewest
        conversions. `bounded` has the ways that round. `rival` is the slower ADC at each ratio, `matched` at what
        the adaptive scheme really spent, and `bounded_rival` at its fewest bytes. A long signal's errors are
        estimated, but those of `best` and `advice` are measured.

    Examples
    --------
    >>> subnyq.evaluate("swallow.wav", 20, ratios=[0.3, 0.5], schemes=["jittered"], methods=["auto"]).best.scheme
    'jittered'
    """
    tried_ratios = sorted(set(RATIOS if ratios is None else ratios))
    _check_choices(target_prdn, minimise, tried_ratios, schemes, methods)
    if save_preset is not None and not presets.is_file(os.fspath(save_preset)):
        raise SubnyqError(f"{os.fspath(save_preset)} would not be taken for a preset's file; end the name with .toml")
    threads = RecoveryOptions(jobs=jobs).threads

    with Outputs(force, [signal, profile]) as outputs:
        picture = reserve_picture(outputs, plot)
        preset_file = outputs.reserve(save_preset)
        source = _open_truth(signal)
        about = source.about
        runner = Trials(source, stagger=stagger, profile=profile_for(profile, about.rate), points=points)
        with closing(runner):
            with sharing_cores(), ThreadPoolExecutor(threads) as pool:
                slower_adc = pool.submit(runner.slower_adc, tried_ratios)
                sweep = _Sweep(runner, methods, progress or ignore)
                if ratios is None and runner.values > _MOST_VALUES_FOR_EVERY_RATIO:
                    trials = sweep.around_target(target_prdn, schemes, pool)
                else:
                    trials = sweep.every_ratio(tried_ratios, schemes, pool)
                bounded = fewest_bytes.search(runner, trials, target_prdn, methods[0], pool)
            rival = slower_adc.result()
            matched = _slower_adc_matching_adaptive(runner, trials)
            bounded_rival = _smallest_rounded_adc(runner, rival, target_prdn)
            best = _measure_best(runner, trials, target_prdn, CONVERSIONS, jobs)
            if minimise == BYTES:
                candidates = bounded + [trial for trial in trials if trial.method == methods[0]]
                winner = _measure_best(runner, candidates, target_prdn, BYTES, jobs)
                bounded = candidates[: len(bounded)]
            else:
                slowest_adc = _slowest_round_rate(runner, rival + matched, about.rate, target_prdn)
                candidates = [trial for trial in (best, slowest_adc, bounded[0]) if trial is not None]
                winner = cheapest_meeting(candidates, target_prdn)
        assert winner is not None  # since every point, without loss, meets any target
        advice = advise(winner, about, stagger, profile)

        if preset_file:
            with preset_file.writing() as temporary:
                temporary.write_text(preset_for(advice, about), encoding="utf-8")
        if picture:
            from subnyq.accuracy.plots import draw_sweep

            title = Path(signal).name if isinstance(signal, str | os.PathLike) else ""
            draw_sweep(picture, title, trials, bounded, rival, winner, target_prdn)

    return Evaluation(
        trials=trials + rival if SLOWER_ADC in schemes else trials,
        rival=rival,
        best=best,
        commands=commands_for(best, about, stagger, profile) if best else [],
        advice=advice,
        matched=matched,
        bounded=bounded,
        bounded_rival=bounded_rival,
    )
