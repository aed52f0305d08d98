"""Finds how few conversions meet a target error, by trying each scheme and a slower ADC."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from subnyq import files
from subnyq.accuracy.advice import Advice, advise, cheapest_meeting, commands_for, round_rates
from subnyq.accuracy.trials import Trial, Trials
from subnyq.files.captures import refuse_thinned_capture
from subnyq.files.profiles import profile_for
from subnyq.formats.pictures import reserve_picture
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.rival import SLOWER_ADC
from subnyq.recovery.threads import sharing_cores
from subnyq.sampling.adaptive import ADAPTIVE, LOWEST_RATIO
from subnyq.sampling.fixed import check_ratio
from subnyq.sampling.plans import SCHEMES
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.progress import Progress, ignore

RATIOS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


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

    def __repr__(self) -> str:
        advice = f"{self.advice.scheme} at {self.advice.ratio:.3g}, with a PRDN of {self.advice.prdn:.3g}%"
        return f"<Evaluation: {len(self.trials)} trials; advice: {advice}>"


def _can_sample(ratio: float, scheme: str) -> bool:
    """Tells whether the scheme is one of subnyq's own, and works at that ratio."""
    if scheme == ADAPTIVE:
        return ratio >= LOWEST_RATIO
    return scheme != SLOWER_ADC


def _sweep(
    runner: Trials,
    ratios: Sequence[float],
    schemes: Sequence[str],
    methods: Sequence[str],
    threads: int,
    progress: Progress,
) -> tuple[list[Trial], list[Trial]]:
    """Returns a trial of each ratio, scheme and method, and one of a slower ADC at each ratio."""
    samplings = [(ratio, scheme) for ratio, scheme in product(ratios, schemes) if _can_sample(ratio, scheme)]

    def try_methods(sampling: tuple[float, str]) -> list[Trial]:
        ratio, scheme = sampling
        return runner.run(ratio, scheme, methods)

    trials: list[Trial] = []
    with sharing_cores(), ThreadPoolExecutor(threads) as pool:
        slower_adc = pool.submit(runner.slower_adc, ratios)
        for done in pool.map(try_methods, samplings):
            trials += done
            progress(len(trials), len(samplings) * len(methods))
    return trials, slower_adc.result()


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


def _measure_best(runner: Trials, trials: list[Trial], target_prdn: float, jobs: int | None) -> Trial | None:
    """Returns the cheapest trial that meets the target, with an error that is measured and not estimated.

    A measurement replaces its estimate in `trials`. It may miss the target, and the next cheapest is then measured.
    """
    best = cheapest_meeting(trials, target_prdn)
    while best is not None and best.estimated:
        [measured] = runner.run(best.ratio, best.scheme, [best.method], whole=True, jobs=jobs)
        trials[trials.index(best)] = measured
        best = cheapest_meeting(trials, target_prdn)
    return best


def evaluate(
    signal: files.Source,
    target_prdn: float = 10.0,
    *,
    ratios: Sequence[float] = RATIOS,
    schemes: Sequence[str] = (*SCHEMES, SLOWER_ADC),
    methods: Sequence[str] = ("auto", "mp", "spline"),
    points: int | None = None,
    stagger: bool = False,
    profile: Profile | str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    force: bool = False,
) -> Evaluation:
    """Finds the fewest conversions that meet a target, by thinning and recovering a full-rate signal in every way.

    Parameters
    ----------
    signal : Signal or path
        At the full rate. A thinned capture is refused, because its recovery is not the truth.
    target_prdn : float
        The largest error to accept in any channel, in percent of its standard deviation.
    ratios, schemes, methods : sequence
        What to try. The advice weighs a slower ADC whether or not `schemes` lists "slower-adc".
    points : int, optional
        Use only this many samples of each channel, from the start.
    stagger, profile, jobs
        As for `sample` and `recover_file`.
    plot : path, optional
        A PNG, SVG or PDF file for the curves.
    progress : callable, optional
        Called with the trials done and the total.
    force : bool
        Whether a file that exists may be replaced. An input never is.

    Returns
    -------
    Evaluation
        `trials` has each way's error and cost, and `best` is the one of subnyq's that meets the target with the
        fewest conversions. `rival` is the slower ADC at each ratio, and `matched` at what the adaptive scheme
        really spent. `advice` is the best of all. A long signal's errors are estimated, but `best` is measured.

    Examples
    --------
    >>> subnyq.evaluate("swallow.wav", 20, ratios=[0.3, 0.5], schemes=["jittered"], methods=["auto"]).best.scheme
    'jittered'
    """
    with Outputs(force, [signal, profile]) as outputs:
        picture = reserve_picture(outputs, plot)
        stored = files.open(signal)
        refuse_thinned_capture(stored, "evaluated")
        source = files.recovered(stored)
        about = source.about
        about.warn_if_recovered("the truth to evaluate against")

        ratios = sorted(set(ratios))
        if not (ratios and schemes and methods):
            raise SubnyqError("there is nothing to try; give at least one ratio, scheme and method")
        for ratio in ratios:
            check_ratio(ratio)
        threads = RecoveryOptions(jobs=jobs).threads

        runner = Trials(source, stagger=stagger, profile=profile_for(profile, about.rate), points=points)
        with closing(runner):
            trials, rival = _sweep(runner, ratios, schemes, methods, threads, progress or ignore)
            matched = _slower_adc_matching_adaptive(runner, trials)
            slowest_adc = _slowest_round_rate(runner, rival + matched, about.rate, target_prdn)
            best = _measure_best(runner, trials, target_prdn, jobs)

        if picture:
            from subnyq.accuracy.plots import draw_sweep

            title = Path(signal).name if isinstance(signal, str | os.PathLike) else ""
            draw_sweep(picture, title, trials, rival, target_prdn)

    candidates = [trial for trial in (best, slowest_adc) if trial is not None]
    return Evaluation(
        trials=trials + rival if SLOWER_ADC in schemes else trials,
        rival=rival,
        best=best,
        commands=commands_for(best, about, stagger, profile) if best else [],
        advice=advise(candidates, about, stagger, profile),
        matched=matched,
    )
