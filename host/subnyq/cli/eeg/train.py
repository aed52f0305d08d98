"""subnyq eeg train: a codec from a recording."""

from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.eeg.inputs import Method, Ratio, Source
from subnyq.cli.helping import group


@options.reads_files
@group("The codec's shape", "measurements method segment atoms bits seed")
def run(
    reading: options.Reading,
    source: Source,
    target: Annotated[Path, Option("-o", "--output", help="The codec to write.")],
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
    from subnyq.codec import passband
    from subnyq.eeg.codec_files import train_and_write

    with output.progress("training"):
        codec, signal = train_and_write(
            source,
            target,
            reading=reading,
            length=segment,
            measurements=measurements,
            ratio=ratio,
            method=method,
            sample_bits=bits,
            atoms=atoms,
            seed=seed,
            force=force,
        )
    output.show(
        f"Wrote {target}: {len(signal.labels)} channel(s) at {signal.rate:g} Hz, {codec.measurements} measurements "
        f"for {segment} samples, {codec.ratio:.2f}:1 against {bits}-bit samples.",
        passband.in_words(codec, signal.rate),
    )
