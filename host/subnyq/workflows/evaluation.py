"""How low can a signal's ratio go? Thins it, recovers it and measures the error."""

import os
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from subnyq.errors import SubnyqError
from subnyq.progress import Progress, ignore
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.metrics import Trial, compare
from subnyq.recovery.whole import fill
from subnyq.sampling.fixed import Schedule
from subnyq.signal import Signal
from subnyq.workflows.profiles import profile_for
from subnyq.workflows.reading import as_signal

RATIOS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True)
class Evaluation:
    trials: list[Trial]
    best: Trial | None  # the lowest ratio that meets the target
    commands: list[str]  # which record and recover that way


def sweep(
    signal: Signal,
    ratios: Sequence[float],
    schemes: Sequence[str],
    methods: Sequence[str],
    *,
    stagger: bool = False,
    profile: Profile | None = None,
    jobs: int | None = None,
) -> Iterator[Trial]:
    if not (np.fmax.reduce(signal.data) > np.fmin.reduce(signal.data)).any():
        raise SubnyqError("the signal is constant, so it has no PRDN; give a recording with the signal in it")
    for ratio, scheme in product(ratios, schemes):
        plan = Schedule.from_ratio(ratio, scheme, 0, signal.data.shape[1], stagger)
        kept = np.where(plan.mask(0, len(signal.data)), signal.data, np.nan)
        for method in methods:
            result = fill(kept, method=method, profile=profile if method == "auto" else None, jobs=jobs)
            yield Trial(ratio, scheme, method, float(np.nanmax(compare(signal, result.data)["prdn"])))


def lowest_meeting(trials: Sequence[Trial], target_prdn: float) -> Trial | None:
    """The lowest ratio that meets the target, as every higher one does with the same scheme and method."""

    def holds(trial: Trial) -> bool:
        return all(
            other.prdn <= target_prdn for other in trials if other[1:3] == trial[1:3] and other.ratio >= trial.ratio
        )

    return min(filter(holds, trials), key=lambda trial: (trial.ratio, trial.prdn), default=None)


def evaluate(
    signal: Signal | str | os.PathLike[str],
    target_prdn: float = 10.0,
    *,
    ratios: Sequence[float] = RATIOS,
    schemes: Sequence[str] = ("uniform", "jittered", "random"),
    methods: Sequence[str] = ("auto", "mp", "spline"),
    points: int = 65536,
    stagger: bool = False,
    profile: Profile | str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Thins and recovers the first `points` of a full-rate signal in every way, and draws the errors into `plot`."""
    title, signal = Path(signal).name if isinstance(signal, str | os.PathLike) else "", as_signal(signal)
    signal, ratios, trials = replace(signal, data=signal.data[:points]), sorted(set(ratios)), []
    for trial in sweep(
        signal, ratios, schemes, methods, stagger=stagger, profile=profile_for(profile, signal.rate), jobs=jobs
    ):
        trials.append(trial)
        (progress or ignore)(len(trials), len(ratios) * len(schemes) * len(methods))
    if plot:
        from subnyq.views.recovery import draw_sweep

        draw_sweep(Path(plot), title, trials, target_prdn)
    best, commands = lowest_meeting(trials, target_prdn), []
    if best is not None:
        named = best.method == "auto" and isinstance(profile, str | os.PathLike)
        commands = [
            f"subnyq record --rate {signal.rate:g} --channels {min(len(signal.labels), 4)} --scheme {best.scheme} "
            f"--ratio {best.ratio:g}" + " --stagger" * stagger + " -o x.snq",
            f"subnyq recover x.snq --method {best.method}"
            + f" --profile {shlex.quote(str(profile))}" * named
            + " -o x.edf",
        ]
    return Evaluation(trials, best, commands)
