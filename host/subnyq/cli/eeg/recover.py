from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output


def run(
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
    from subnyq import formats
    from subnyq.cli.recovering import write_recovery
    from subnyq.eeg.captures import Compressed
    from subnyq.eeg.storage import read_codec
    from subnyq.recovery.pieces import recovered

    formats.check_writable(target)
    options.check_outputs(force, target, inputs=(source, codec))
    capture = Compressed(source, read_codec(codec) if codec else None)
    with output.progress("decoding", capture.reader.scan().length) as advance:
        summary = write_recovery(target, recovered(capture.grid()), capture, None, advance)
    print(summary)
