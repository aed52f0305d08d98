"""subnyq export: a capture's kept samples as a table."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.paths import own_sidecar, sidecar_of


def run(
    source: Annotated[Path, Argument(metavar="CAPTURE", help="A .snq file.")],
    table: Annotated[Path, Option("-o", "--output", help="The CSV file to write.")],
    no_linearise: options.NoLinearise = False,
    force: options.Force = False,
) -> None:
    """Write the kept samples as CSV, with no recovery: index, time in seconds, channel, value.

    \b
    Example:
      subnyq export x.snq -o kept.csv
    """
    from subnyq import formats
    from subnyq.files.exporting import export

    if table.suffix.lower() != ".csv":
        raise SubnyqError(f"{table} would hold a CSV table; end its name with .csv")
    with Outputs(force, [source]) as outputs, output.progress("exporting") as advance:
        reserved = formats.reserve(outputs, table)
        count = export(reserved, source, advance, linearise=not no_linearise)
    output.show(f"Wrote {table}: {count} kept samples.")
    if own_sidecar(table):
        output.show(f"The rate, units, markers and gaps are in {sidecar_of(table)}.")
