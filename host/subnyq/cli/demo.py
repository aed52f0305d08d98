"""The command `subnyq demo`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output, terminal


@options.reads_files
def run(
    reading: options.Reading,
    source: Annotated[
        Path | None, Argument(metavar="[INPUT]", help="A real recording; by default a simulated session of swallows.")
    ] = None,
    folder: Annotated[
        Path,
        Option("-o", "--output", metavar="FOLDER", help="The folder for the results, which replace an earlier demo's."),
    ] = Path("out"),
    scheme: options.Scheme = None,
    ratio: Annotated[
        float, Option(help="Share of the grid points to keep; for adaptive, a ceiling on the mean.")
    ] = 0.1,
    force: options.Force = False,
) -> None:
    """Record from the virtual board, recover, and show the result.

    \b
    Example:
      subnyq demo
    """
    from subnyq.demo.demonstration import demonstrate

    record = partial(terminal.record, scheme=scheme, ratio=ratio)
    result = demonstrate(source, reading, folder, record, force)
    output.show(result.title)
    output.print_table(["channel", *result.figures], zip(result.labels, *result.figures.values(), strict=True))
    written = result.written
    output.show(f"Wrote {written.edf.path}, {written.picture.path} and {written.page.path}.")
