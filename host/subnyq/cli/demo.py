from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output

_LONGEST_REAL_TIME_S = 10


@options.reads_files
def run(
    reading: options.Reading,
    source: Annotated[
        Path | None, Argument(metavar="[INPUT]", help="A real recording; by default a simulated swallow.")
    ] = None,
    folder: Annotated[
        Path, Option("-o", "--output", help="The folder for the results, which replace an earlier demo's.")
    ] = Path("out"),
    scheme: options.Scheme = "jittered",
    ratio: options.Ratio = 0.5,
) -> None:
    """Record from the virtual board, recover, and show the result.

    \b
    Example:
      subnyq demo
    """
    from contextlib import ExitStack

    import numpy as np

    from subnyq import formats
    from subnyq.board import session
    from subnyq.capture.file import Capture
    from subnyq.cli import recording
    from subnyq.recovery import metrics
    from subnyq.recovery.whole import fill
    from subnyq.signal import Signal, select
    from subnyq.vibration import simulation
    from subnyq.views.recovery import draw_recovery
    from subnyq.views.report import write_report

    request = session.Request(scheme=scheme, ratio=ratio)
    original = reading.load(source) if source else simulation.swallow()
    if len(original.labels) > 4:
        output.say("A board has four channels, so the first four are used; --channels chooses others.")
        original = select(original, range(4))
    folder.mkdir(parents=True, exist_ok=True)
    snq, edf, picture, page = (folder / f"demo.{suffix}" for suffix in ("snq", "edf", "png", "html"))
    options.check_outputs(True, snq, edf, picture, page, inputs=(source,))
    with ExitStack() as stack:
        ready = session.prepare(stack, request, played=original, fast=original.duration > _LONGEST_REAL_TIME_S)
        recording.record(ready, snq, overwrite=True)
    capture = Capture(snq)
    kept = np.concatenate(list(capture.grid()))
    result = fill(kept)
    formats.write(edf, Signal(result.data, capture.rate, capture.labels, capture.units, capture.markers))
    name = source.name if source else "Simulated swallow"
    title = f"{name}: {ratio:.0%} of a {capture.rate:g} Hz grid, {scheme}, from the virtual board"
    draw_recovery(picture, title, original, kept, result)
    write_report(page, capture, {"method": "auto"}, original)
    errors = metrics.compare(original, result.data)
    print(title)
    output.print_table(
        ["channel", "CC (%)", "PRDN (%)"], zip(original.labels, errors["cc"], errors["prdn"], strict=True)
    )
    print(f"Wrote {edf}, {picture} and {page}.")
