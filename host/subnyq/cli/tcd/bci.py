"""subnyq tcd bci: how well mental tasks can be told from rest."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.helping import group
from subnyq.cli.tcd.inputs import Events, Source, Trigger


def _notes(result: dict[str, Any], shuffles: int, *, has_belt: bool) -> list[str]:
    """Returns the lines under the table: each task's states and p-value, and then what was compared."""
    notes = []
    for task, outcome in result["tasks"].items():
        states = outcome["states"]
        notes.append(
            f"{task}: {states['active']} active and {states['rest']} rest states. "
            f"Three features against {shuffles} shuffles of the labels: permutation p = {outcome['permutation_p']:.2g}."
        )
    design = f"States of {result['length_s']:g} s: {result['design']}."
    if not has_belt:
        design += " No --respiration channel, so no such control."
    return [*notes, design]


@options.reads_files
@group("Markers and states", "trigger events rest length offset rest_offset")
@group("Cross-validation", "respiration runs shuffles seed")
def run(
    reading: options.Reading,
    source: Source,
    trigger: Trigger = None,
    events: Events = None,
    rest: Annotated[
        str, Option(help="The markers' name for rest. If none has it, rest is the stretch before each.")
    ] = "rest",
    length: Annotated[
        float | None, Option(metavar="SEC", help="Of a state.  [default: 45, or what fits between markers]")
    ] = None,
    offset: Annotated[float, Option(metavar="SEC", help="From a marker to its state.")] = 0,
    rest_offset: Annotated[
        float | None, Option(metavar="SEC", help="From a marker to the rest before it.  [default: -length]")
    ] = None,
    respiration: Annotated[str | None, Option(help="A respiration belt's channel, for the control.")] = None,
    runs: Annotated[int, Option(min=2, help="Of five-fold cross-validation.")] = 20,
    shuffles: Annotated[int, Option(min=2, help="Of the labels, for chance.")] = 100,
    seed: Annotated[int, Option(min=0, help="Of the folds and shuffles.")] = 0,
    save: Annotated[Path | None, Option(help="Also train on every state, and save the classifier here.")] = None,
    task: Annotated[str | None, Option(help="The task to save a classifier for, if there are several.")] = None,
    table: options.Table = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Test how well mental tasks can be told from rest.

    \b
    Example:
      subnyq tcd bci session.exp --length 15 --plot bci.png --save word.classifier
    """
    from subnyq.tcd.bci_report import accuracy_table, evaluate_and_write
    from subnyq.tcd.states import StateOptions

    with output.progress("cross-validating"):
        result = evaluate_and_write(
            source,
            StateOptions(length_s=length, offset_s=offset, rest_offset_s=rest_offset, rest=rest),
            reading=reading,
            trigger=trigger,
            events=events,
            respiration=respiration,
            runs=runs,
            shuffles=shuffles,
            seed=seed,
            task=task,
            save=save,
            table=table,
            plot=plot,
            force=force,
        )
    headings, rows = accuracy_table(result)
    output.report(result, headings, rows, as_json, _notes(result, shuffles, has_belt=bool(respiration)))
