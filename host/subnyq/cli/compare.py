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
    from subnyq.recovery.metrics import compare

    truth = reading.load(reference)
    try:  # the recovery may hold only what was chosen from the reference
        estimate = reading.load(recovered, channels=None, variable=None)
    except SubnyqError:
        estimate = None
    if (
        estimate is None
        or len(estimate.labels) != len(truth.labels)
        or sorted(estimate.labels) == sorted(truth.labels) != list(estimate.labels)
    ):
        estimate = reading.load(recovered)
    errors = compare(truth, estimate)
    if as_json:
        output.print_json({"channels": truth.labels, "units": truth.units, **errors})
    else:
        headings = ["channel", "CC (%)", "PRD (%)", "PRDN (%)", "RMSE", "MAXERR", "unit"]
        output.print_table(headings, zip(truth.labels, *errors.values(), truth.units, strict=True))
