"""subnyq measure: overall levels, and their trend over several recordings."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from subnyq.cli import batch, options, output
from subnyq.cli.helping import group
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.progress import Progress


def _number(value: float, unknown: str = "") -> str:
    return unknown if math.isnan(value) else f"{value:.4g}"


def _print_channel(name: str, row: dict[str, Any]) -> None:
    """Prints a heading, and a table of one channel's figures."""
    from subnyq.vibration.levels import figure_names

    heading = name
    if row["unit"]:
        heading += f" ({row['unit']})"
    if row["start"]:
        heading += f", from {row['start']}"
    output.show(heading)
    lines = []
    for figure in figure_names(row):
        value = _number(row[figure], unknown="not known")
        lines.append([f"  {figure}", value, _number(row[f"{figure}_low"]), _number(row[f"{figure}_high"])])
    output.print_table(["  figure", "value", "95% low", "95% high"], lines)
    if "verdict" in row:
        output.show(f"  Bearing: {row['verdict']}")


def _figure_cell(row: dict[str, Any], name: str) -> str:
    """Formats a figure, or else the bound that is known of it."""
    for key, sign in ((name, ""), (f"{name}_high", "< "), (f"{name}_low", "> ")):
        if not math.isnan(row[key]):
            return f"{sign}{row[key]:.4g}"
    return "not known"


def _print_trend(rows: list[dict[str, Any]]) -> None:
    """Prints a line for each row, with its main figures."""
    places = [key for key in ("start_s", "channel") if key in rows[0]]
    figures = [key for key in ("rms", "peak", "kurtosis", "velocity_rms_mm_s", "fault_line") if key in rows[0]]
    verdict = ["verdict"] if "verdict" in rows[0] else []
    lines = []
    for row in rows:
        cells = [Path(row["file"]).name, *(row[key] for key in places)]
        cells += [_figure_cell(row, name) for name in figures]
        lines.append(cells + [row[key] for key in verdict])
    output.print_table(["file", *places, *figures, *verdict], lines)
    output.show("-o writes every figure, with its interval.")


def _name_of(row: dict[str, Any]) -> str:
    window = f" at {row['start_s']:g} s" if "start_s" in row else ""
    return f"{row['file']}{window}, {row['channel']}"


def _limits(texts: list[str]) -> dict[str, float]:
    """Reads each --limit. Of two on one figure, the lower counts."""
    limits: dict[str, float] = {}
    for text in texts:
        name, _, number = (part.strip() for part in text.partition("="))
        try:
            limits[name] = min(float(number), limits.get(name, math.inf))
        except ValueError:
            raise SubnyqError(f"--limit is {text!r}; give a figure and a number, such as rms=0.5") from None
    return limits


def _print_rows(rows: list[dict[str, Any]], *, as_trend: bool) -> None:
    """Prints each channel, and then each note once. A note names its channels unless it is for all."""
    if as_trend:
        _print_trend(rows)
    names_by_note: dict[str, list[str]] = {}
    for row in rows:
        name = _name_of(row)
        if not as_trend:
            _print_channel(name, row)
        for note in row["notes"]:
            names_by_note.setdefault(note, []).append(name)
    for note, names in names_by_note.items():
        if len(names) < len(rows):
            output.show(f"Note on {output.names(names)}: {note}.")
        else:
            output.show(f"Note: {note}.")


@options.reads_files
@group("A bearing's verdict", "rpm bearing")
def run(
    reading: options.Reading,
    sources: options.Sources,
    table: options.Table = None,
    band: Annotated[
        list[str] | None, Option(metavar="LOW,HIGH", help="A band in Hz. Repeat it.  [default: decades from 10 Hz]")
    ] = None,
    window: Annotated[float | None, Option(metavar="SEC", help="Measure each window of this length.")] = None,
    limit: Annotated[
        list[str] | None,
        Option(metavar="FIGURE=MOST", help="End with status 1 unless that figure is shown to be within it. Repeat it."),
    ] = None,
    rpm: options.Rpm = None,
    bearing: options.Bearing = None,
    unit: options.Unit = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Measure RMS, peak, crest factor, kurtosis, band levels and velocity, each with its confidence interval.

    The figures come from the kept samples, with no recovery. --plot draws their trend in order of start time.

    \b
    Example:
      subnyq measure week-1.snq week-2.snq week-3.snq -o levels.csv --plot trend.png
      subnyq measure pump --limit velocity_rms_mm_s=4.5 --rpm 1797 --bearing 9,7.94,39.04
    """
    from subnyq.files.folders import with_folders_opened
    from subnyq.formats.pictures import reserve_picture
    from subnyq.vibration.measure import MeasureOptions, measure_source, write_trend

    measure_options = MeasureOptions(
        bands=[options.numbers(text, "--band") for text in band] if band else None,
        unit=unit,
        window=window,
        limit=_limits(limit or []),
        rpm=rpm,
        bearing=options.numbers(bearing, "--bearing") if bearing else None,
    )
    as_trend = window is not None or any(source.is_dir() for source in sources)
    sources = with_folders_opened(sources)

    def measure(position: int, progress: Progress) -> list[dict[str, Any]]:
        return measure_source(sources[position], measure_options, progress, reading)

    with Outputs(force, sources) as outputs:
        table_file = outputs.reserve(table)
        picture = reserve_picture(outputs, plot)
        results = batch.run(sources, "measuring", measure)
        all_rows = [row for rows in results.values() for row in rows]
        rows = write_trend(all_rows, measure_options, table=table_file, picture=picture)
    if as_json:
        output.print_json(rows)
    else:
        _print_rows(rows, as_trend=as_trend)
    excesses = [f"{_name_of(row)}: {sentence}." for row in rows for sentence in row.get("past_limit", ())]
    for excess in excesses:
        output.say(excess)
    batch.finish(sources, results)
    if excesses:
        raise Exit(1)
