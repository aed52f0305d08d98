"""The command `subnyq compare`."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.helping import group
from subnyq.support.errors import SubnyqError

_HEADINGS = {"cc": "CC (%)", "prd": "PRD (%)", "prdn": "PRDN (%)", "rmse": "RMSE", "maxerr": "MAXERR"}
Rows = list[dict[str, Any]]


class _Measured(NamedTuple):
    """The error of one channel, or of one span of it."""

    name: str
    prdn: float
    rmse: float


def _check_limit(measured: list[_Measured], limit: float | None) -> None:
    """Fails if a PRDN is over the limit. A constant reference has none, and passes only if it was recovered exactly."""
    if limit is None:
        return
    over = [f"{name} {prdn:.4g}%" for name, prdn, rmse in measured if not (prdn <= limit or rmse == 0)]
    if over:
        raise SubnyqError(f"the PRDN is over the limit of {limit:g}%: {output.names(over)}")


def _mean_and_sd(row: dict[str, Any], metric: str) -> str:
    text = f"{row[f'{metric}_mean']:.5g}"
    if row["spans"] > 1:
        text += f" ± {row[f'{metric}_sd']:.2g}"
    return text


def _print_spans(spans: Rows) -> None:
    headings = [_HEADINGS.get(key, key) for key in spans[0]]
    output.print_table(headings, [list(row.values()) for row in spans])


def _print_summary(summary: Rows) -> None:
    rows = []
    for row in summary:
        figures = [_mean_and_sd(row, metric) for metric in _HEADINGS]
        rows.append([row["label"], row["channel"], row["spans"], *figures])
    output.show("", "Mean ± SD:")
    output.print_table(["label", "channel", "spans", *_HEADINGS.values()], rows)


def _print_tests(tests: Rows) -> None:
    if not tests:
        output.show("", "Rank tests need two labels with two separate spans each.")
        return
    output.show("", "Rank tests between the labels. Only corrected_p allows for the number of tests:")
    keys = list(dict.fromkeys(key for row in tests for key in row))
    output.print_table(keys, [[row.get(key, "") for key in keys] for row in tests])


def _show_by_marker(tables: dict[str, Rows], as_json: bool) -> list[_Measured]:
    """Prints the tables of a comparison by marker, and returns each span's error."""
    if as_json:
        output.print_json(tables)
    else:
        _print_spans(tables["spans"])
        _print_summary(tables["summary"])
        _print_tests(tables["tests"])
    return [_Measured(f"{row['channel']} at {row['start_s']:g} s", row["prdn"], row["rmse"]) for row in tables["spans"]]


def _compare_whole(reference: Path, recovered: Path, reading: options.Reading, as_json: bool) -> list[_Measured]:
    """Compares two files from start to end, prints the figures, and returns each channel's error."""
    from subnyq.accuracy.comparing import measure, open_files
    from subnyq.files.captures import codec_note

    truth, estimate = open_files(reference, recovered, reading)
    about, errors = measure(truth, estimate)
    if as_json:
        output.print_json({"channels": about.labels, "units": about.units, **errors})
    else:
        headings = ["channel", *_HEADINGS.values(), "unit"]
        output.print_table(headings, zip(about.labels, *errors.values(), about.units, strict=True))
        if note := codec_note(recovered):
            output.show(note)
    return [_Measured(label, errors["prdn"][c], errors["rmse"][c]) for c, label in enumerate(about.labels)]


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
    if max_prdn is not None and not max_prdn >= 0:
        raise SubnyqError(f"--max-prdn is {max_prdn:g}; give a percentage from 0 up")
    if (events or table) and not by_marker:
        raise SubnyqError("--events and -o are for marked spans; add --by-marker")
    if by_marker:
        from subnyq.accuracy.by_marker import compare_files_by_marker

        tables = compare_files_by_marker(reference, recovered, reading, events=events, table=table, force=force)
        measured = _show_by_marker(tables, as_json)
    else:
        measured = _compare_whole(reference, recovered, reading, as_json)
    _check_limit(measured, max_prdn)
