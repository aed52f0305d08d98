from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.eeg.inputs import Method, Ratio, Source
from subnyq.cli.helping import group
from subnyq.support.outputs import Outputs


@options.reads_files
@group("The codec's shape", "measurements method segment atoms bits seed")
def run(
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
    from subnyq import files
    from subnyq.codec import passband
    from subnyq.codec.segments import training_segments
    from subnyq.codec.storage import write_codec
    from subnyq.eeg import training
    from subnyq.model.signal import without_gaps

    with Outputs(force, [source]) as outputs:
        target = outputs.reserve(codec)
        signal = files.load(source, reading)
        segments = training_segments(without_gaps(signal), segment)
        with output.progress("training"):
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
        write_codec(target, made)
    output.show(
        f"Wrote {codec}: {len(signal.labels)} channel(s) at {signal.rate:g} Hz, {made.measurements} measurements for "
        f"{segment} "
        f"samples, {made.ratio:.2f}:1 against {bits}-bit samples.",
        passband.in_words(made, signal.rate),
    )
