from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.helping import group
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs

_HEADINGS = {"cc": "CC (%)", "prd": "PRD (%)", "prdn": "PRDN (%)", "rmse": "RMSE", "maxerr": "MAXERR"}


def _check(labels: Iterable[str], prdns: Iterable[float], rmses: Iterable[float], limit: float) -> None:
    """A flat reference has no PRDN, and passes only if it was recovered exactly."""
    figures = zip(labels, prdns, rmses, strict=True)
    if over := [f"{label} {prdn:.4g}%" for label, prdn, rmse in figures if not (prdn <= limit or rmse == 0)]:
        raise SubnyqError(f"the PRDN is over the limit of {limit:g}%: {output.names(over)}")


def _print_by_marker(found: dict[str, list[dict[str, Any]]]) -> None:
    def spread(row: dict[str, Any], metric: str) -> str:
        return f"{row[f'{metric}_mean']:.5g}" + f" ± {row[f'{metric}_sd']:.2g}" * (row["spans"] > 1)

    spans, summary, tests = found.values()
    output.print_table([_HEADINGS.get(key, key) for key in spans[0]], (list(row.values()) for row in spans))
    output.show("", "Mean ± SD:")
    output.print_table(
        ["label", "channel", "spans", *_HEADINGS.values()],
        (
            [row["label"], row["channel"], row["spans"], *(spread(row, metric) for metric in _HEADINGS)]
            for row in summary
        ),
    )
    if not tests:
        output.show("", "Rank tests need two labels with two separate spans each.")
        return
    output.show("", "Rank tests between the labels. Only corrected_p allows for the number of tests:")
    keys = list(dict.fromkeys(key for row in tests for key in row))
    output.print_table(keys, ([row.get(key, "") for key in keys] for row in tests))


@options.reads_files
@group("Span by span", "by_marker events table")
def run(
    reading: options.Reading,
    reference: Annotated[Path, Argument(help="The original, at the full rate.")],
    recovered: Annotated[Path, Argument(help="Its recovery, or a capture of it.")],
    max_prdn: Annotated[
        float | None, Option(metavar="PERCENT", help="End with status 1 if any channel's PRDN is over this.")
    ] = None,
    by_marker: Annotated[
        bool, Option("--by-marker", help="Measure each marked span, with means and rank tests by label.")
    ] = False,
    events: Annotated[
        Path | None, Option(help="Take this recording's spans from a table, as subnyq events writes it.")
    ] = None,
    table: Annotated[Path | None, Option("-o", "--output", help="Write each span's figures to this CSV file.")] = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Measure a recovery against its reference: CC, PRD, PRDN, RMSE and MAXERR.

    \b
    Example:
      subnyq compare swallow.wav x.wav --json
      subnyq compare swallow.wav x.snq --max-prdn 5
      subnyq compare swallows.wav x.snq --by-marker -o spans.csv
    """
    from subnyq import files
    from subnyq.accuracy.comparing import measure
    from subnyq.files.captures import codec_note

    if max_prdn is not None and not max_prdn >= 0:
        raise SubnyqError(f"--max-prdn is {max_prdn:g}; give a percentage from 0 up")
    if (events or table) and not by_marker:
        raise SubnyqError("--events and -o are for marked spans; add --by-marker")
    with Outputs(force, [reference, recovered, events]) as outputs:
        table_file = outputs.reserve(table)
        truth = files.recovered(files.open(reference, reading))
        try:  # it may hold only what was chosen
            estimate = files.recovered(files.open(recovered, replace(reading, channels=None, variable=None)))
        except SubnyqError:
            estimate = None
        if estimate is None or len(estimate.about.channels) != len(truth.about.channels):
            estimate = files.recovered(files.open(recovered, reading))
        if by_marker:
            from subnyq.accuracy.by_marker import tables
            from subnyq.files.events import load_events
            from subnyq.formats.tables.writer import write_table

            markers = load_events(events, [recovered, reference], spans=True) if events else None
            found = tables(truth, estimate, markers)
            spans = found["spans"]
            if table_file:
                write_table(table_file, list(spans[0]), (list(row.values()) for row in spans))
    if by_marker:
        output.print_json(found) if as_json else _print_by_marker(found)
        if max_prdn is not None:
            names = [f"{row['channel']} at {row['start_s']:g} s" for row in spans]
            _check(names, (row["prdn"] for row in spans), (row["rmse"] for row in spans), max_prdn)
        return
    about, errors = measure(truth, estimate)
    if as_json:
        output.print_json({"channels": about.labels, "units": about.units, **errors})
    else:
        headings = ["channel", *_HEADINGS.values(), "unit"]
        output.print_table(headings, zip(about.labels, *errors.values(), about.units, strict=True))
        if note := codec_note(recovered):
            output.show(note)
    if max_prdn is not None:
        _check(about.labels, errors["prdn"], errors["rmse"], max_prdn)
