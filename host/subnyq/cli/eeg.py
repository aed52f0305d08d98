from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from subnyq.cli import options, output
from subnyq.errors import SubnyqError

app = Typer(
    help="EEG: compress by projection, recover, and test the P300 speller.\n\n\b\nExample:\n  subnyq eeg speller "
    "p300.mat --ratio 10"
)
Source = Annotated[Path, Argument(metavar="INPUT", help="An EEG recording.")]
Ratio = Annotated[float | None, Option(help="Compression ratio, in bits.  [default: 5]")]
Method = Annotated[str, Option(help="learned, or the paper's bernoulli, gaussian or optimised.")]


@app.command()
@options.reads_files
def train(
    reading: options.Reading,
    source: Source,
    codec: Annotated[Path, Option("-o", "--output", help="The codec to write.")],
    ratio: Ratio = None,
    measurements: Annotated[int | None, Option(help="Fix the count of numbers for each segment.")] = None,
    method: Method = "learned",
    segment: Annotated[int, Option(min=16, max=1024, help="Samples in a segment; a board takes up to 256.")] = 240,
    atoms: Annotated[int, Option(help="In the paper's dictionary.")] = 192,
    bits: Annotated[int, Option(help="Of an original sample, for counting the ratio.")] = 12,
    seed: Annotated[int, Option(min=0, help="Of the paper's dictionary and matrices.")] = 0,
    force: options.Force = False,
) -> None:
    """Learn a codec from a recording.

    \b
    Example:
      subnyq eeg train session1.edf --ratio 10 -o eeg.codec
    """
    from subnyq.analysis.eeg import training, transport
    from subnyq.files.codec import write_codec
    from subnyq.signal import without_gaps

    options.check_outputs(force, codec, inputs=(source,))
    signal = reading.load(source)
    segments = transport.training_segments(without_gaps(signal), segment)
    with output.progress("training", None):
        made = training.train(
            segments,
            measurements,
            ratio=ratio,
            method=method,
            sample_bits=bits,
            atoms=atoms,
            rate=signal.rate,
            seed=seed,
        )
    write_codec(codec, made)
    print(
        f"Wrote {codec}: {len(signal.labels)} channel(s) at {signal.rate:g} Hz, {made.measurements} measurements for "
        f"{segment} "
        f"samples, {made.ratio:.2f}:1 against {bits}-bit samples."
    )


@app.command()
@options.reads_files
def compress(
    reading: options.Reading,
    source: Source,
    codec: Annotated[Path, Option(help="From subnyq eeg train.")],
    capture: Annotated[Path, Option("-o", "--output", help="The .snq file to write.")],
    force: options.Force = False,
) -> None:
    """Project a recording into a capture.

    \b
    Example:
      subnyq eeg compress session2.edf --codec eeg.codec -o x.snq
    """
    from subnyq.analysis.eeg import transport
    from subnyq.files.codec import read_codec

    options.check_capture_name(capture)
    options.check_outputs(force, capture, inputs=(source, codec))
    made, signal = read_codec(codec), reading.load(source)
    transport.compress(capture, signal, made)
    print(
        f"Wrote {capture}: projections at {made.ratio:.2f}:1. With its markers, framing and copy of the codec, "
        f"the file is {signal.data.size * made.sample_bits / 8 / capture.stat().st_size:.2f}:1."
    )


@app.command()
def recover(
    source: Annotated[Path, Argument(metavar="CAPTURE", help="From eeg compress or record --codec.")],
    target: Annotated[Path, Option("-o", "--output", help="A .wav, .edf, .bdf, .csv, .npy, .npz or .mat file.")],
    codec: Annotated[Path | None, Option(help="Needed only if the capture's own copy is damaged.")] = None,
    force: options.Force = False,
) -> None:
    """Decode a compressed capture.

    \b
    Example:
      subnyq eeg recover x.snq -o x.edf
    """
    from subnyq import files
    from subnyq.analysis.eeg.transport import open_compressed
    from subnyq.cli.recovering import write_recovery
    from subnyq.files.codec import read_codec
    from subnyq.files.snq import recovered

    files.check_writable(target)
    options.check_outputs(force, target, inputs=(source, codec))
    capture = open_compressed(source, read_codec(codec) if codec else None)
    with output.progress("decoding", capture.reader.scan().length) as advance:
        summary = write_recovery(target, recovered(capture.grid()), capture, None, advance)
    print(summary)


@app.command()
@options.reads_files
def speller(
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
    from subnyq.analysis.eeg import comparison, flashes, training, transport
    from subnyq.files import competition, decoding

    options.check_outputs(force, table, plot, inputs=(source, test, labels, codec))
    if labels and not test:
        raise SubnyqError("--labels are for a test file; name it with --test")
    first, second = (
        (reading.load(source), reading.load(test)) if test else flashes.split(reading.load(source), train_share)
    )
    if labels:
        second = competition.labelled(second, decoding.utf8(labels, None).decode())
    with output.progress("running the speller", None):
        versions: dict[str, Any] = comparison.versions(first, second) if paper else {}
        if codec:
            versions["recovered"] = eeg.read_codec(codec)
        elif not paper:
            versions["recovered"] = eeg.train(
                transport.training_segments(first.data, training.SEGMENT), ratio=ratio, method=method
            )
        result = eeg.speller(first, second, versions)
    if plot:
        from subnyq.views.eeg import draw_speller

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
