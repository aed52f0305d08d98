"""subnyq tcd decide: a saved classifier's decision on each state of a recording."""

from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.tcd.inputs import Events, Source, Trigger


@options.reads_files
def run(
    reading: options.Reading,
    source: Source,
    classifier: Annotated[Path, Option(help="From subnyq tcd bci --save.")],
    trigger: Trigger = None,
    events: Events = None,
    every: options.Every = None,
    table: options.Table = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Apply a classifier to a new recording. For a running board, use record --classifier.

    \b
    Example:
      subnyq tcd decide tomorrow.exp --classifier word.classifier
    """
    from subnyq.tcd.bci_report import decide_and_write
    from subnyq.tcd.classifier import Decision

    decisions = decide_and_write(
        source,
        classifier,
        reading=reading,
        trigger=trigger,
        events=events,
        every_s=every,
        table=table,
        plot=plot,
        force=force,
    )
    records = [decision._asdict() for decision in decisions]
    output.report(records, Decision._fields, decisions, as_json)
