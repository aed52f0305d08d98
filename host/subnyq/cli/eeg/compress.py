"""subnyq eeg compress: a recording as a capture of a codec's projections."""

from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.eeg.inputs import Source


@options.reads_files
def run(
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
    from subnyq.codec import passband
    from subnyq.eeg.codec_files import compress_file

    done = compress_file(source, capture, codec, reading=reading, force=force)
    output.show(
        f"Wrote {capture}: projections at {done.codec.ratio:.2f}:1. With its markers, framing and copy of the codec, "
        f"the file is {done.file_ratio:.2f}:1.",
        passband.in_words(done.codec, done.rate),
    )
