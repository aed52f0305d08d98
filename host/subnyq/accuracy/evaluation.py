"""How few conversions meet a target? Tries each scheme and a slower ADC, and advises."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from subnyq import files
from subnyq.accuracy.trials import Trials
from subnyq.board.options import HIGHEST_GRID_HZ, LOWEST_GRID_HZ
from subnyq.files.captures import refuse_thinned_capture
from subnyq.files.profiles import profile_for
from subnyq.formats.pictures import reserve_picture
from subnyq.model.description import Description
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.metrics import Trial
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.rival import SLOWER_ADC
from subnyq.recovery.threads import sharing_cores
from subnyq.sampling.adaptive import ADAPTIVE, LOWEST_RATIO
from subnyq.sampling.fixed import check_ratio
from subnyq.sampling.plans import SCHEMES
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.processes import quoted
from subnyq.support.progress import Progress, ignore

RATIOS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True)
class Advice:
    """What meets the target with the fewest conversions. Where nothing does, it is to convert every point."""

    scheme: str  # may be "slower-adc"
    ratio: float
    spent: float
    prdn: float
    rate_hz: float  # to record at: a round number, at which a slower ADC's `prdn` was measured
    corner_hz: float  # of the anti-alias filter
    commands: list[str]  # empty if no board has such a grid


@dataclass(frozen=True, repr=False)
class Evaluation:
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


def fewest_meeting(trials: Sequence[Trial], target_prdn: float) -> Trial | None:
    """The fewest conversions that meet the target, as every higher ratio does with the same scheme and method."""

    def holds(trial: Trial) -> bool:
        return all(
            other.prdn <= target_prdn for other in trials if other[1:3] == trial[1:3] and other.ratio >= trial.ratio
        )

    return min(filter(holds, trials), key=lambda trial: (trial.spent, trial.prdn), default=None)


def _round_rates(rate: float) -> list[float]:
    """The nearest on each side that are a whole number of Hz, with two significant digits."""
    step = 10 ** max(math.floor(math.log10(rate)) - 1, 0)
    steps = round(rate / step, 9)  # so that 0.07 * 10000 is 700
    return sorted({max(side(steps), 1) * step for side in (math.floor, math.ceil)})


def _slower_at_a_round_rate(bench: Trials, tried: Sequence[Trial], rate: float, target_prdn: float) -> Trial | None:
    """The slowest ADC of those `tried` that meets the target, tried again at the round rates beside its own."""
    slowest = fewest_meeting(tried, target_prdn)
    if slowest is None:
        return None
    ratios = [each / rate for each in _round_rates(slowest.ratio * rate) if each < rate]
    return fewest_meeting(bench.slower_adc(ratios), target_prdn)


def _rate_to_set(trial: Trial, rate: float) -> float:
    """A recording's own `rate` may be fitted to its clock, such as 99.987 Hz, so it is rounded, by 0.5% at most."""
    if trial.scheme == SLOWER_ADC:
        return float(round(trial.ratio * rate))
    return float(round(rate)) if rate >= 100 else float(f"{rate:.3g}")


def _commands(trial: Trial, signal: Description, stagger: bool, profile: object) -> list[str]:
    """Empty if no board has such a grid."""
    rate = _rate_to_set(trial, signal.rate)
    if not LOWEST_GRID_HZ <= rate <= HIGHEST_GRID_HZ:
        return []
    channels = f"--channels {min(len(signal.labels), 4)}"
    if trial.scheme == SLOWER_ADC:
        record = f"subnyq record --rate {rate:.10g} {channels} --ratio 1 -o x.snq"
        return [record, "subnyq recover x.snq -o x.edf"]
    named = trial.method == "auto" and isinstance(profile, str | os.PathLike)
    return [
        f"subnyq record --rate {rate:.10g} {channels} --scheme {trial.scheme} --ratio {trial.ratio:g}"
        + " --stagger" * stagger
        + " -o x.snq",
        f"subnyq recover x.snq --method {trial.method}" + f" --profile {quoted(profile)}" * named + " -o x.edf",
    ]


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
        title = Path(signal).name if isinstance(signal, str | os.PathLike) else ""
        about, ratios = source.about, sorted(set(ratios))
        about.warn_if_recovered("the truth to evaluate against")
        if not (ratios and schemes and methods):
            raise SubnyqError("there is nothing to try; give at least one ratio, scheme and method")
        for ratio in ratios:
            check_ratio(ratio)
        ways = [(r, s) for r, s in product(ratios, schemes) if s != SLOWER_ADC and (s != ADAPTIVE or r >= LOWEST_RATIO)]
        trials: list[Trial] = []
        with closing(Trials(source, stagger=stagger, profile=profile_for(profile, about.rate), points=points)) as bench:
            with sharing_cores(), ThreadPoolExecutor(RecoveryOptions(jobs=jobs).threads) as pool:
                slower = pool.submit(bench.slower_adc, ratios)
                for found in pool.map(lambda way: bench.run(way[0], way[1], methods), ways):
                    trials += found
                    (progress or ignore)(len(trials), len(ways) * len(methods))
            spent = {trial.ratio: trial.spent for trial in trials if trial.scheme == ADAPTIVE}
            rival, matched = slower.result(), bench.slower_adc(list(spent.values())) if spent else []
            slowest = _slower_at_a_round_rate(bench, rival + matched, about.rate, target_prdn)
            while (best := fewest_meeting(trials, target_prdn)) and best.estimated:
                [trials[trials.index(best)]] = bench.run(best.ratio, best.scheme, [best.method], whole=True, jobs=jobs)
        if picture:
            from subnyq.accuracy.plots import draw_sweep

            draw_sweep(picture, title, trials, rival, target_prdn)
    every_point = Trial(1.0, "uniform", "auto", 0.0, 1.0, 0)
    rivals = filter(None, (best, slowest, every_point))
    winner = min(rivals, key=lambda trial: (trial.spent, trial.prdn))
    rate = _rate_to_set(winner, about.rate)
    how = _commands(winner, about, stagger, profile)
    advice = Advice(winner.scheme, winner.ratio, winner.spent, winner.prdn, rate, rate / 2, how)
    commands = _commands(best, about, stagger, profile) if best else []
    return Evaluation(trials + rival * (SLOWER_ADC in schemes), rival, best, commands, advice, matched)
