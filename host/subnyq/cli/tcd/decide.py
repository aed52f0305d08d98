from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.tcd.inputs import Events, Source, Trigger, with_markers
from subnyq.errors import SubnyqError

if TYPE_CHECKING:
    from subnyq.capture.file import Capture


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

    options.check_outputs(force, table, plot, inputs=(source, events, classifier))
    model = tcd.read_classifier(classifier)
    decisions = tcd.decide(model, with_markers(source, reading, trigger, events)[0], every_s=every)
    if plot:
        from subnyq.tcd.plots import draw_decisions

        draw_decisions(plot, source.name, decisions, model.length_s, model.task)
    output.report([decision._asdict() for decision in decisions], decisions[0]._fields, decisions, table, as_json)


def live_decisions(
    classifier: Path, every: float | None, channels: int, rate: float, settings: dict[str, Any]
) -> Callable[..., None]:
    """A follower for `record`, which prints each decision within a second or two after its state ends."""
    import numpy as np

    from subnyq import tcd
    from subnyq.recovery.pieces import live_stretch, recovered
    from subnyq.tcd.classifier import Decider

    if channels != 2:
        raise SubnyqError(
            f"the classifier needs two channels, left then right, and has {channels}; record with --channels 2"
        )
    decider = Decider(tcd.read_classifier(classifier), rate, every)

    def follow(capture: "Capture", growing: Callable[[], bool]) -> None:
        for piece in recovered(capture.grid(growing), stretch=live_stretch(rate), **settings):
            for start, stop in capture.gaps:
                piece.data[max(start - piece.start, 0) : max(stop - piece.start, 0)] = np.nan
            for start_s, state, score in decider.push(piece.data, capture.markers):
                print(f"{start_s:.2f} s: {output.printable(state)} (score {score:.2f})", flush=True)

    return follow
