"""subnyq measure: overall levels, and their trend over several recordings."""

import math
from typing import Annotated, Any

from typer import Option

from subnyq.cli import batch, options, output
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


def _print_rows(rows: list[dict[str, Any]]) -> None:
    """Prints each channel, and then each note once. A note names its channels unless it is for all."""
    names_by_note: dict[str, list[str]] = {}
    for row in rows:
        name = f"{row['file']}, {row['channel']}"
        _print_channel(name, row)
        for note in row["notes"]:
            names_by_note.setdefault(note, []).append(name)
    for note, names in names_by_note.items():
        if len(names) < len(rows):
            output.show(f"Note on {output.names(names)}: {note}.")
        else:
            output.show(f"Note: {note}.")


@options.reads_files
def run(
    reading: options.Reading,
    sources: options.Sources,
    table: options.Table = None,
    band: Annotated[
        list[str] | None, Option(metavar="LOW,HIGH", help="A band in Hz. Repeat it.  [default: decades from 10 Hz]")
    ] = None,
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
    """
    from subnyq.formats.pictures import reserve_picture
    from subnyq.vibration.band_levels import checked_bands
    from subnyq.vibration.measure import measure_source, write_trend

    bands = None
    if band:
        bands = checked_bands([options.numbers(text, "--band") for text in band])

    def measure(position: int, progress: Progress) -> list[dict[str, Any]]:
        return measure_source(sources[position], bands, unit, progress, reading)

    with Outputs(force, sources) as outputs:
        table_file = outputs.reserve(table)
        picture = reserve_picture(outputs, plot)
        results = batch.run(sources, "measuring", measure)
        all_rows = [row for rows in results.values() for row in rows]
        rows = write_trend(all_rows, table=table_file, picture=picture)
    if as_json:
        output.print_json(rows)
    else:
        _print_rows(rows)
    batch.finish(sources, results)
