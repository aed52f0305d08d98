"""Measures the laterality index of a file, and writes its table and its picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from subnyq import files
from subnyq.formats.pictures import COLOURS, GREY, picture, reserve_picture
from subnyq.formats.tables.writer import write_table
from subnyq.support.outputs import Output, Outputs
from subnyq.tcd.lateralisation import laterality
from subnyq.tcd.sessions import load_session

TRIAL_COLUMNS = ("time_s", "left", "right", "index", "reason")


def trial_rows(result: dict[str, Any]) -> list[list[Any]]:
    """Returns the `TRIAL_COLUMNS` of every trial, in order of time. One that was rejected has only its reason."""
    trials = sorted(result["trials"] + result["rejected"], key=lambda trial: trial["time_s"])
    return [[trial.get(column, "") for column in TRIAL_COLUMNS] for trial in trials]


def _draw_curves(plot: Any, result: dict[str, Any]) -> None:
    curves = result["curves"]
    time_s = curves["time_s"]
    plot.axvspan(*result["baseline"], color=GREY, alpha=0.15, label="baseline")
    plot.axvspan(*result["period"], color=COLOURS[4], alpha=0.15, label="period")
    plot.plot(time_s, curves["left"], color=COLOURS[0], label="left")
    plot.plot(time_s, curves["right"], color=COLOURS[1], label="right")
    plot.plot(time_s, curves["difference"], color=COLOURS[6], label="left − right")
    plot.fill_between(time_s, curves["difference_low"], curves["difference_high"], color=COLOURS[6], alpha=0.2, lw=0)
    plot.axhline(0, color=GREY, lw=0.8)
    plot.set(title="Mean of the trials", xlabel="time from the marker (s)", ylabel="change of velocity (%)")
    plot.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=5)


def _draw_trials(plot: Any, result: dict[str, Any]) -> None:
    trials = result["trials"]
    plot.plot([trial["time_s"] for trial in trials], [trial["index"] for trial in trials], "o", label="trial")
    plot.axhline(result["index"], color=COLOURS[6], label="index")
    if len(trials) > 1:
        plot.axhspan(result["index_low"], result["index_high"], color=COLOURS[6], alpha=0.2, label="95% interval")
    rejected_s = [trial["time_s"] for trial in result["rejected"]]
    if rejected_s:
        heights = [0.03] * len(rejected_s)
        plot.plot(rejected_s, heights, "x", color=COLOURS[1], transform=plot.get_xaxis_transform(), label="rejected")
    plot.axhline(0, color=GREY, lw=0.8)
    plot.set(title="Each trial", xlabel="marker's time (s)", ylabel="left − right (%)")
    plot.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4)


def _draw(output: Output, name: str, result: dict[str, Any]) -> None:
    title = f"{name}: laterality index {result['index']:.2f}%, from {len(result['trials'])} trial(s)"
    with picture(output, 1, 2, (11, 4.4), title) as axes:
        _draw_curves(axes[0, 0], result)
        _draw_trials(axes[0, 1], result)


def measure_and_write(
    source: Path,
    *,
    reading: files.ReadOptions,
    trigger: str | None,
    events: Path | None,
    baseline: Sequence[float],
    period: Sequence[float],
    marker: str | None,
    table: Path | None,
    plot: Path | None,
    force: bool,
) -> dict[str, Any]:
    """Returns the result of `laterality` for a file, whose markers may be those of a `trigger` or an `events` file."""
    with Outputs(force, [source, events]) as outputs:
        table_file = outputs.reserve(table)
        picture_file = reserve_picture(outputs, plot)
        signal, _ = load_session(source, reading, trigger, events)
        result = laterality(signal, baseline=baseline, period=period, marker=marker)
        if table_file:
            write_table(table_file, TRIAL_COLUMNS, trial_rows(result))
        if picture_file:
            _draw(picture_file, source.name, result)
    return result
