"""subnyq tcd laterality: which side a task drives harder."""

import math
from typing import Annotated, Any

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.helping import group
from subnyq.cli.tcd.inputs import Events, Source, Trigger


def _notes(result: dict[str, Any]) -> list[str]:
    """Returns the lines under the table of trials."""
    left, right = result["channels"]
    interval = ""
    if not math.isnan(result["index_low"]):
        interval = f" (95% interval {result['index_low']:.2f} to {result['index_high']:.2f})"
    count = len(result["trials"])
    return [
        f"Laterality index: {result['index']:.2f}%{interval}, from {count} of {count + len(result['rejected'])} "
        f"trials. Side: {result['side']}.",
        f"Around the peak at {result['peak_s']:.1f} s it is {result['peak_index']:.2f}%.",
        f"Left is {left}, and right is {right}",
        *(f"Note: {note}." for note in result["notes"]),
    ]


@options.reads_files
@group("Markers and trials", "trigger events marker baseline period")
def run(
    reading: options.Reading,
    source: Source,
    trigger: Trigger = None,
    events: Events = None,
    marker: Annotated[str | None, Option(help="The trials' markers' name.  [default: the only one but rest]")] = None,
    baseline: Annotated[str, Option(metavar="FROM,TO", help="The rest, in seconds from a marker.")] = "-10,0",
    period: Annotated[str, Option(metavar="FROM,TO", help="The period of interest, likewise.")] = "5,15",
    table: options.Table = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Measure the laterality index: left minus right during a task, by trial and overall.

    \b
    Example:
      subnyq tcd laterality session.exp --baseline=-10,0 --period 5,15 --plot laterality.png
    """
    from subnyq.tcd.laterality_report import TRIAL_COLUMNS, measure_and_write, trial_rows

    result = measure_and_write(
        source,
        reading=reading,
        trigger=trigger,
        events=events,
        baseline=options.numbers(baseline, "--baseline"),
        period=options.numbers(period, "--period"),
        marker=marker,
        table=table,
        plot=plot,
        force=force,
    )
    rows = [[round(cell, 2) if isinstance(cell, float) else cell for cell in row] for row in trial_rows(result)]
    output.report(result, [*TRIAL_COLUMNS[:-1], "rejected because"], rows, as_json, _notes(result))
