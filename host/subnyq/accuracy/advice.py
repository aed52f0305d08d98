"""Chooses among the trials of an evaluation, and says how to record in the way that was chosen."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

from subnyq.accuracy.trials import Trial
from subnyq.board import presets
from subnyq.board.options import HIGHEST_GRID_HZ, LOWEST_GRID_HZ
from subnyq.model.description import Description
from subnyq.recovery.rival import SLOWER_ADC
from subnyq.support.errors import printable
from subnyq.support.processes import quoted

_BOARD_CHANNELS = 4
BYTES = "bytes"
CONVERSIONS = "conversions"


@dataclass(frozen=True)
class Advice:
    """What meets the target with the fewest bytes or conversions. At worst it is to keep every point, with no loss."""

    scheme: str  # may be "slower-adc", for conversions
    ratio: float
    spent: float  # conversions, as a share of the grid
    prdn: float
    rate_hz: float  # to record at: a round number, at which a slower ADC's `prdn` was measured
    corner_hz: float  # of the anti-alias filter
    commands: list[str]  # empty if no board has such a grid
    max_error: float | None = None  # in the channels' unit
    bytes: int = 0  # of a board's capture of the recording that was evaluated


def meeting(trials: Sequence[Trial], target_prdn: float) -> list[Trial]:
    """Returns the trials that meet the target.

    One that is not rounded counts only if every higher ratio of the same scheme and method meets the target too.
    """

    def meets_target(trial: Trial) -> bool:
        if trial.max_error is not None:
            return trial.prdn <= target_prdn
        same_way = [other for other in trials if other.scheme == trial.scheme and other.method == trial.method]
        higher = [other for other in same_way if other.ratio >= trial.ratio and other.max_error is None]
        return all(other.prdn <= target_prdn for other in higher)

    return list(filter(meets_target, trials))


def cheapest_meeting(trials: Sequence[Trial], target_prdn: float, minimise: str = CONVERSIONS) -> Trial | None:
    """Returns the trial that meets the target with the fewest conversions or bytes, if any does."""

    def cost(trial: Trial) -> tuple[float, float]:
        return trial.bytes if minimise == BYTES else trial.spent, trial.prdn

    return min(meeting(trials, target_prdn), key=cost, default=None)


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
    if trial.scheme == SLOWER_ADC or trial.ratio == 1:
        record["ratio"] = "1"
    else:
        record |= {"scheme": trial.scheme, "ratio": f"{trial.ratio:g}", "stagger": bool(stagger)}
        recover["method"] = trial.method
        if trial.method == "auto" and isinstance(profile, str | os.PathLike):
            recover["profile"] = quoted(profile)
    if trial.max_error is not None:
        record["max-error"] = f"{trial.max_error:g}"
    return [_command_line("record", record, "x.snq"), _command_line("recover x.snq", recover, "x.edf")]


def advise(winner: Trial, about: Description, stagger: bool, profile: object) -> Advice:
    """Says how to record in the way of a trial."""
    rate = _rate_to_set(winner, about.rate)
    return Advice(
        scheme=winner.scheme,
        ratio=winner.ratio,
        spent=winner.spent,
        prdn=winner.prdn,
        rate_hz=rate,
        corner_hz=rate / 2,
        commands=commands_for(winner, about, stagger, profile),
        max_error=winner.max_error,
        bytes=winner.bytes,
    )


def preset_for(advice: Advice, about: Description) -> str:
    """Writes the advice as a preset. It has no channels, since a recording does not say how its sensor is wired."""
    is_every_point = advice.scheme == SLOWER_ADC or advice.ratio == 1
    keys: dict[str, object] = {"version": presets.VERSION, "rate": advice.rate_hz}
    if not is_every_point:
        keys["scheme"] = advice.scheme
    keys["ratio"] = 1 if is_every_point else advice.ratio
    if advice.max_error is not None:
        keys["max_error"] = advice.max_error
        if len(set(about.units)) == 1:
            keys["max_error_unit"] = printable(about.units[0])
    lines = [f"# From subnyq evaluate, which measured a PRDN of {advice.prdn:.3g}% with these settings."]
    if advice.scheme == SLOWER_ADC:
        lines.append(f"# They need a steep anti-alias filter whose corner is at {advice.corner_hz:.10g} Hz.")
    lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
    lines.append('# For a board, name the sensor with a line such as preset = "adxl335", or add its [[channels]].')
    return "\n".join(lines) + "\n"
