"""Chooses among the trials of an evaluation, and says how to record in the way that was chosen."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

from subnyq.accuracy.trials import Trial
from subnyq.board.options import HIGHEST_GRID_HZ, LOWEST_GRID_HZ
from subnyq.model.description import Description
from subnyq.recovery.rival import SLOWER_ADC
from subnyq.support.processes import quoted

_BOARD_CHANNELS = 4
_EVERY_POINT = Trial(ratio=1.0, scheme="uniform", method="auto", prdn=0.0, spent=1.0, bytes=0)


@dataclass(frozen=True)
class Advice:
    """What meets the target with the fewest conversions. Where nothing does, it is to convert every point."""

    scheme: str  # may be "slower-adc"
    ratio: float
    spent: float  # conversions, as a share of the grid
    prdn: float
    rate_hz: float  # to record at: a round number, at which a slower ADC's `prdn` was measured
    corner_hz: float  # of the anti-alias filter
    commands: list[str]  # empty if no board has such a grid


def _cost(trial: Trial) -> tuple[float, float]:
    """Orders trials by their conversions, and then by their error."""
    return trial.spent, trial.prdn


def cheapest_meeting(trials: Sequence[Trial], target_prdn: float) -> Trial | None:
    """Returns the trial that meets the target with the fewest conversions, if any does.

    A trial counts only if every higher ratio of the same scheme and method meets the target too.
    """

    def meets_target(trial: Trial) -> bool:
        same_way = [other for other in trials if other.scheme == trial.scheme and other.method == trial.method]
        return all(other.prdn <= target_prdn for other in same_way if other.ratio >= trial.ratio)

    return min(filter(meets_target, trials), key=_cost, default=None)


def round_rates(rate: float) -> list[float]:
    """Returns the nearest rate on each side that is a whole number of Hz, with two significant digits."""
    step = 10 ** max(math.floor(math.log10(rate)) - 1, 0)
    steps = round(rate / step, 9)  # so that 0.07 * 10000 is 700
    below = max(math.floor(steps), 1) * step
    above = max(math.ceil(steps), 1) * step
    return sorted({below, above})


def _rate_to_set(trial: Trial, rate: float) -> float:
    """Returns the grid rate in Hz to record at, for a trial on a recording of `rate`.

    That `rate` may have been fitted to a clock, such as 99.987 Hz, so it is rounded, by 0.5% at most.
    """
    if trial.scheme == SLOWER_ADC:
        return float(round(trial.ratio * rate))
    if rate >= 100:
        return float(round(rate))
    return float(f"{rate:.3g}")


def _command_line(command: str, options: dict[str, str | bool], output: str) -> str:
    """Writes out a subnyq command from its options' names and values. A switch is True or False."""
    words = ["subnyq", command]
    for name, value in options.items():
        if value is True:
            words.append(f"--{name}")
        elif value is not False:
            words.append(f"--{name} {value}")
    return " ".join([*words, "-o", output])


def commands_for(trial: Trial, about: Description, stagger: bool, profile: object) -> list[str]:
    """Returns the command lines that record and recover as the trial did, or none if no board has such a grid."""
    rate = _rate_to_set(trial, about.rate)
    if not LOWEST_GRID_HZ <= rate <= HIGHEST_GRID_HZ:
        return []
    channels = min(len(about.labels), _BOARD_CHANNELS)
    record: dict[str, str | bool] = {"rate": f"{rate:.10g}", "channels": str(channels)}
    recover: dict[str, str | bool] = {}
    if trial.scheme == SLOWER_ADC:
        record["ratio"] = "1"
    else:
        record |= {"scheme": trial.scheme, "ratio": f"{trial.ratio:g}", "stagger": bool(stagger)}
        recover["method"] = trial.method
        if trial.method == "auto" and isinstance(profile, str | os.PathLike):
            recover["profile"] = quoted(profile)
    return [_command_line("record", record, "x.snq"), _command_line("recover x.snq", recover, "x.edf")]


def advise(candidates: Sequence[Trial], about: Description, stagger: bool, profile: object) -> Advice:
    """Advises the cheapest of the candidates, which all meet the target, or else converting every point."""
    winner = min([*candidates, _EVERY_POINT], key=_cost)
    rate = _rate_to_set(winner, about.rate)
    return Advice(
        scheme=winner.scheme,
        ratio=winner.ratio,
        spent=winner.spent,
        prdn=winner.prdn,
        rate_hz=rate,
        corner_hz=rate / 2,
        commands=commands_for(winner, about, stagger, profile),
    )
