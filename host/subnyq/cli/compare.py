from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.errors import SubnyqError


def _check(labels: Iterable[str], prdns: Iterable[float], rmses: Iterable[float], limit: float) -> None:
    """A flat reference has no PRDN, and passes only if it was recovered exactly."""
    figures = zip(labels, prdns, rmses, strict=True)
    if over := [f"{label} {prdn:.4g}%" for label, prdn, rmse in figures if not (prdn <= limit or rmse == 0)]:
        raise SubnyqError(f"the PRDN is over the limit of {limit:g}%: {output.names(over)}")


@options.reads_files
def run(
    reading: options.Reading,
    reference: Annotated[Path, Argument(help="The original, at the full rate.")],
    recovered: Annotated[Path, Argument(help="Its recovery, or a capture of it.")],
    max_prdn: Annotated[
        float | None, Option(metavar="PERCENT", help="End with status 1 if any channel's PRDN is over this.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure a recovery against its reference: CC, PRD, PRDN, RMSE and MAXERR.

    \b
    Example:
      subnyq compare swallow.wav x.wav --json
      subnyq compare swallow.wav x.snq --max-prdn 5
    """
    from subnyq.workflows.comparing import measure

    if max_prdn is not None and not max_prdn >= 0:
        raise SubnyqError(f"--max-prdn is {max_prdn:g}; give a percentage from 0 up")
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
    if max_prdn is not None:
        _check(about.labels, errors["prdn"], errors["rmse"], max_prdn)
