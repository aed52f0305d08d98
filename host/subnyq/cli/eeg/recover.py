from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.support.outputs import Outputs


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
    from subnyq.codec.captures import Compressed
    from subnyq.eeg import read_codec
    from subnyq.files import ReadOptions
    from subnyq.files.captures import CaptureInput
    from subnyq.files.recovering import recover_into
    from subnyq.files.recovery_input import input_of_capture
    from subnyq.recovery.options import RecoveryOptions

    with Outputs(force, [source, codec]) as outputs, output.progress("decoding") as advance:
        file = formats.reserve(outputs, target)
        capture = Compressed(source, read_codec(codec) if codec else None)
        opened = input_of_capture(CaptureInput(capture, ReadOptions()))
        result = recover_into(file, opened, RecoveryOptions(), progress=advance)
    output.print_recovered(result)
    output.show(*opened.notes)
