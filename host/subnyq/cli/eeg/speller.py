"""subnyq eeg speller: whether a P300 speller still works after compression."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.eeg.inputs import Method, Ratio
from subnyq.cli.helping import group


@options.reads_files
@group("The codec", "ratio method codec paper")
def run(
    reading: options.Reading,
    source: Annotated[list[Path], Argument(metavar="INPUT...", help="An EEG recording, or several training runs.")],
    test: Annotated[
        Path | None, Option(help="A second recording to test on; by default the later part of INPUT.")
    ] = None,
    text: Annotated[str | None, Option(help="The characters that were meant in a competition's --test file.")] = None,
    labels: Annotated[Path | None, Option(help="The same, in a file.")] = None,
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
      subnyq eeg speller AAS010R01.mat AAS010R02.mat --test AAS012R03.mat --text HAM --ratio 10
      subnyq eeg speller Subject_B_Train.mat --test Subject_B_Test.mat --labels true_labels_b.txt --paper
    """
    from subnyq.eeg.experiment import Experiment, run_and_write

    experiment = Experiment(
        runs=source,
        test=test,
        train_share=train_share,
        text=text,
        labels=labels,
        codec=codec,
        ratio=ratio,
        method=method,
        paper=paper,
    )
    with output.progress("running the speller"):
        result, summary = run_and_write(experiment, reading=reading, table=table, plot=plot, force=force)
    output.report(result, summary.headings, summary.rows, as_json, summary.notes)
