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
    from subnyq import files
    from subnyq.demo import demonstration
    from subnyq.model.signal import select
    from subnyq.vibration import simulation

    original = files.load(source, reading) if source else simulation.session()
    if len(original.labels) > 4:
        output.say("A board has four channels, so the first four are used; --channels chooses others.")
        original = select(original, range(4))
    with demonstration.files_in(folder, source, force) as (snq, edf, picture, page):
        # A recording has its own ADC's noise already.
        with demonstration.board_for(original, adc=None if source else "rp2040") as board:
            done = terminal.record(board, snq, scheme=scheme, ratio=ratio)
        name = source.name if source else "Simulated swallows and ADC noise"
        title = f"{name}: {done.ratio:.0%} of a {done.rate:g} Hz grid, {done.scheme}, from the virtual board"
        errors = demonstration.show(original, snq.path, title, edf, picture, page)
    output.show(title)
    output.print_table(["channel", *errors], zip(original.labels, *errors.values(), strict=True))
    output.show(f"Wrote {edf.path}, {picture.path} and {page.path}.")
