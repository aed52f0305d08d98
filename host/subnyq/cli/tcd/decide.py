from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.tcd.inputs import Events, Source, Trigger, with_markers
from subnyq.paths import check_outputs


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
    from subnyq import tcd

    check_outputs(force, table, plot, inputs=(source, events, classifier))
    model = tcd.read_classifier(classifier)
    decisions = tcd.decide(model, with_markers(source, reading, trigger, events)[0], every_s=every)
    if plot:
        from subnyq.tcd.plots import draw_decisions

        draw_decisions(plot, source.name, decisions, model.length_s, model.task)
    output.report([decision._asdict() for decision in decisions], decisions[0]._fields, decisions, table, as_json)
