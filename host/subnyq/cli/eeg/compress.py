from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.eeg.inputs import Source
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_capture_name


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
    from subnyq import files
    from subnyq.codec import passband
    from subnyq.codec.compression import compress
    from subnyq.codec.storage import read_codec

    check_capture_name(capture)
    with Outputs(force, [source, codec]) as outputs:
        target = outputs.reserve(capture)
        made, signal = read_codec(codec), files.load(source, reading)
        compress(target, signal, made)
    output.show(
        f"Wrote {capture}: projections at {made.ratio:.2f}:1. With its markers, framing and copy of the codec, "
        f"the file is {signal.data.size * made.sample_bits / 8 / capture.stat().st_size:.2f}:1.",
        passband.in_words(made, signal.rate),
    )
