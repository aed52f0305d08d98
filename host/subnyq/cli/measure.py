import math
from typing import Annotated, Any

from typer import Option

from subnyq.cli import batch, options, output
from subnyq.support.outputs import Outputs


def _print(rows: list[dict[str, Any]]) -> None:
    def shown(value: float) -> str:
        return "" if math.isnan(value) else f"{value:.4g}"

    notes: dict[str, list[str]] = {}
    for row in rows:
        name = f"{row['file']}, {row['channel']}"
        heading = f"{name} ({row['unit']})" if row["unit"] else name
        output.show(f"{heading}, from {row['start']}" if row["start"] else heading)
        output.print_table(
            ["  figure", "value", "95% low", "95% high"],
            (
                [f"  {key}", shown(row[key]) or "not known", shown(row[f"{key}_low"]), shown(row[f"{key}_high"])]
                for key in row
                if f"{key}_low" in row
            ),
        )
        for note in row["notes"]:
            notes.setdefault(note, []).append(name)
    for note, names in notes.items():
        output.show(f"Note{f' on {output.names(names)}' * (len(names) < len(rows))}: {note}.")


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
    from subnyq import files
    from subnyq.formats.pictures import reserve_picture
    from subnyq.formats.tables.writer import write_table
    from subnyq.vibration import measure

    bands = measure.checked_bands([options.numbers(each, "--band") for each in band]) if band else None
    with Outputs(force, sources) as outputs:
        table_file = outputs.reserve(table)
        picture = reserve_picture(outputs, plot)
        results = batch.run(
            sources,
            "measuring",
            lambda at, advance: measure.levels(
                files.open(sources[at], reading), str(sources[at]), bands, unit, advance
            ),
        )
        rows = measure.in_order([row for own in results.values() for row in own])
        if table_file:
            keys = list(dict.fromkeys(key for row in rows for key in row if key != "notes"))
            write_table(table_file, [*keys, "notes"], ([*map(row.get, keys), ". ".join(row["notes"])] for row in rows))
        if picture:
            from subnyq.vibration.trend_plot import draw_trend

            draw_trend(picture, rows)
    output.print_json(rows) if as_json else _print(rows)
    batch.finish(sources, results)
