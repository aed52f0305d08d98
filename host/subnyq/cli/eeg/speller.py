from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.eeg.inputs import Method, Ratio
from subnyq.cli.helping import group
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs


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
    from subnyq import eeg, files
    from subnyq.codec import segments
    from subnyq.eeg import comparison, competition, flashes, training
    from subnyq.formats.pictures import reserve_picture
    from subnyq.formats.tables import decoding
    from subnyq.formats.tables.writer import write_table

    if (labels or text) and not test:
        raise SubnyqError(f"{'--labels are' if labels else '--text is'} for a test file; name it with --test")
    if labels and text:
        raise SubnyqError("--text and --labels say the same thing; give one")
    if test and any(run.exists() and test.exists() and run.samefile(test) for run in source):
        warn(f"{test} is also training data, so its figures are too good; test on another run")
    with Outputs(force, [*source, test, labels, codec]) as outputs:
        table_file = outputs.reserve(table)
        picture = reserve_picture(outputs, plot)
        runs = flashes.joined([files.load(run, reading) for run in source])
        first, second = (runs, files.load(test, reading)) if test else flashes.split(runs, train_share)
        if meant := decoding.utf8(labels, None).decode() if labels else text:
            second = competition.labelled(second, meant)
        if plot and not flashes.flashes(second, "test data", need_targets=False).labelled:
            raise SubnyqError("the plot needs to know the targets; give the true characters with --text")
        with output.progress("running the speller"):
            versions: dict[str, Any] = comparison.versions(first, second) if paper else {}
            if codec:
                versions["recovered"] = eeg.read_codec(codec)
            elif not paper:
                versions["recovered"] = eeg.train(
                    segments.training_segments(first.data, training.SEGMENT), ratio=ratio, method=method
                )
            result = eeg.speller(first, second, versions)
        if picture:
            from subnyq.eeg.plots import draw_speller

            draw_speller(picture, ", ".join(run.name for run in source), result)
        for found in result["signals"].values():
            del found["roc"], found["response"]
        headings, rows, notes = _table(result, comparison.PUBLISHED if paper else None)
        if table_file:
            write_table(table_file, headings, rows)
    output.report(result, headings, rows, as_json, notes)


def _table(result: dict[str, Any], published: dict[str, Any] | None) -> tuple[list[str], list[list[Any]], list[str]]:
    rows = []
    for name, found in result["signals"].items():
        row = {"signal": name, "ratio": round(found["ratio"] or 0, 2) or ""}
        row |= {"PRD": round(found["prd"], 2), "PRDN": round(found["prdn"], 2)}
        if found["auc"] is not None:
            row["AUC"] = round(found["auc"], 3)
            row |= {f"x{count}": round(right) for count, right in enumerate(found["character_accuracy"], 1)}
        if published:
            row |= zip(("paper's PRDN", "paper's x15"), published.get(name, ("", "")), strict=True)
        rows.append(row | ({"text": found["text"]} if found["text"] else {}))
    notes = [f"xN: percent of characters right after N repetitions. The matrices are {result['matrices']}."]
    notes = notes if "AUC" in rows[0] else ["Give the true characters with --text for the accuracy by repetitions."]
    notes += ["The paper's figures are for the competition's subject B."] * bool(published)
    return list(rows[0]), [list(row.values()) for row in rows], notes
