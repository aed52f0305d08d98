from pathlib import Path
from typing import Annotated, Any

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.eeg.inputs import Method, Ratio, Source
from subnyq.cli.helping import group
from subnyq.errors import SubnyqError
from subnyq.paths import check_outputs


@options.reads_files
@group("The codec", "ratio method codec paper")
def run(
    reading: options.Reading,
    source: Source,
    test: Annotated[
        Path | None, Option(help="A second recording to test on; by default the later part of INPUT.")
    ] = None,
    labels: Annotated[Path | None, Option(help="The characters spelled in a competition's --test file.")] = None,
    train_share: Annotated[float, Option(help="Of INPUT's flashes, without --test.")] = 0.5,
    ratio: Ratio = None,
    method: Method = "learned",
    codec: Annotated[Path | None, Option(help="Use this codec, which must not have seen the test data.")] = None,
    paper: Annotated[
        bool, Option("--paper", help="The paper's whole table: every matrix at 5:1, 10:1 and 12:1.")
    ] = False,
    table: options.Table = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Run the P300 speller on the original and on the recovered signal.

    \b
    Example:
      subnyq eeg speller p300.mat --ratio 10 --plot speller.png
      subnyq eeg speller Subject_B_Train.mat --test Subject_B_Test.mat --labels true_labels_b.txt --paper
    """
    from subnyq import eeg
    from subnyq.eeg import comparison, competition, flashes, segments, training
    from subnyq.formats.tables import decoding

    check_outputs(force, table, plot, inputs=(source, test, labels, codec))
    if labels and not test:
        raise SubnyqError("--labels are for a test file; name it with --test")
    first, second = (
        (reading.load(source), reading.load(test)) if test else flashes.split(reading.load(source), train_share)
    )
    if labels:
        second = competition.labelled(second, decoding.utf8(labels, None).decode())
    with output.progress("running the speller"):
        versions: dict[str, Any] = comparison.versions(first, second) if paper else {}
        if codec:
            versions["recovered"] = eeg.read_codec(codec)
        elif not paper:
            versions["recovered"] = eeg.train(
                segments.training_segments(first.data, training.SEGMENT), ratio=ratio, method=method
            )
        result = eeg.speller(first, second, versions)
    if plot:
        from subnyq.eeg.plots import draw_speller

        draw_speller(plot, source.name, result)
    rows = []
    for name, found in result["signals"].items():
        del found["roc"], found["response"]
        figures = [
            round(found["ratio"] or 0, 2) or "",
            round(found["prd"], 2),
            round(found["prdn"], 2),
            round(found["auc"], 3),
        ]
        rows.append(
            [
                name,
                *figures,
                *found["character_accuracy"].round().astype(int),
                *comparison.PUBLISHED.get(name, ("", "")) * paper,
            ]
        )
    repetitions = [f"x{count + 1}" for count in range(len(found["character_accuracy"]))]
    headings = ["signal", "ratio", "PRD", "PRDN", "AUC", *repetitions, *["paper's PRDN", "paper's x15"] * paper]
    notes = [f"xN: percent of characters right after N repetitions. The matrices are {result['matrices']}."]
    output.report(
        result,
        headings,
        rows,
        table,
        as_json,
        notes + ["The paper's figures are for the competition's subject B."] * paper,
    )
