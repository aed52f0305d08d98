from pathlib import Path
from typing import Annotated

from typer import Argument

from subnyq.cli import options, output
from subnyq.errors import SubnyqError


@options.reads_files
def run(
    reading: options.Reading,
    reference: Annotated[Path, Argument(help="The original, at the full rate.")],
    recovered: Annotated[Path, Argument(help="Its recovery, or a capture of it.")],
    as_json: options.Json = False,
) -> None:
    """Measure a recovery against its reference: CC, PRD, PRDN, RMSE and MAXERR.

    \b
    Example:
      subnyq compare swallow.wav x.wav --json
    """
    from subnyq.workflows.comparing import measure

    truth = reading.open(reference)
    try:
        estimate = reading.open(recovered, channels=None, variable=None)  # it may hold only what was chosen
    except SubnyqError:
        estimate = None
    if estimate is None or len(estimate.about.channels) != len(truth.about.channels):
        estimate = reading.open(recovered)
    about, errors = measure(truth, estimate)
    if as_json:
        output.print_json({"channels": about.labels, "units": about.units, **errors})
    else:
        headings = ["channel", "CC (%)", "PRD (%)", "PRDN (%)", "RMSE", "MAXERR", "unit"]
        output.print_table(headings, zip(about.labels, *errors.values(), about.units, strict=True))
