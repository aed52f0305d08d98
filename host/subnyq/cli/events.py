from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from subnyq.cli import batch, options, output
from subnyq.cli.helping import group
from subnyq.paths import check_outputs
from subnyq.progress import Progress

if TYPE_CHECKING:
    from subnyq.workflows.detection import Detection


def _rows(source: Path, found: "Detection") -> list[dict[str, Any]]:
    labels = found.about.labels
    names = [f"{label} {{}}" + f" ({unit})" * bool(unit) for label, unit in zip(labels, found.about.units, strict=True)]
    return [
        {"start_s": event.start, "end_s": event.end, "marker": event.marker.text if event.marker else ""}
        | {"marker_s": event.marker.time if event.marker else "", "level_db": event.level_db}
        | {
            level.join(name.rsplit("{}", 1)): float(values[c])
            for c, name in enumerate(names)
            for level, values in (("rms", event.rms), ("peak", event.peak))
        }
        | {"incomplete": event.incomplete, "file": str(source)}
        for event in found.events
    ]


@options.reads_files
@group("The detector", "threshold window pause")
def run(
    reading: options.Reading,
    sources: options.Sources,
    table: options.Table = None,
    save: Annotated[
        Path | None, Option(help="Write each event too: swallow.wav gives swallow-001.wav and so on.")
    ] = None,
    plot: options.Plot = None,
    threshold: Annotated[float, Option(metavar="DB", help="How far an event rises over the background.")] = 12,
    window: Annotated[
        float | None, Option(metavar="SEC", help="Of the short-time energy.  [default: 0.05, within 24 to 512 points]")
    ] = None,
    pause: Annotated[
        float | None, Option(metavar="SEC", help="Closer bursts are one event.  [default: 14 windows, but in a train]")
    ] = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Find swallows, impacts and other bursts, and list their times and levels.

    With several inputs, --save and --plot take a folder, or a name in which {name} stands for each input's.

    \b
    Example:
      subnyq events x.snq -o events.csv --plot events.png --save swallow.wav
    """
    from subnyq.formats.pictures import check_picture
    from subnyq.formats.tables.writer import write_table
    from subnyq.workflows import detection

    check_outputs(force, table, inputs=sources)
    saves, plots = batch.outputs(sources, save, ".wav"), batch.outputs(sources, plot, ".png")

    def work(at: int, advance: Progress) -> list[dict[str, Any]]:
        if picture := plots[at]:
            check_picture(picture)
            check_outputs(force, picture)
        given = reading.open(sources[at], recover=False)
        found = detection.find(given, threshold, window, pause, saves[at], advance, force=force)
        if picture:
            detection.draw(picture, sources[at].name, found)
        return _rows(sources[at], found)

    results = batch.run(sources, "searching", work)
    rows = [row for own in results.values() for row in own]
    last = ["incomplete", "file"]
    headings = [
        *dict.fromkeys(["start_s", "end_s", "marker", *(key for row in rows for key in row if key not in last)])
    ]
    cells = [[row.get(key, "") for key in headings + last] for row in rows]
    if table:
        write_table(table, headings + last, cells)
    if as_json:
        output.print_json([{key: None if value == "" else value for key, value in row.items()} for row in rows])
    else:
        shown = [key for key in headings + last[: len(sources)] if any(row.get(key) not in ("", False) for row in rows)]
        if rows:
            shown = [*dict.fromkeys(["start_s", "end_s", *shown])]
            times = {"start_s": "{:.4f}", "end_s": "{:.4f}"}
            output.print_table(
                shown, ([times[k].format(row[k]) if k in times else row.get(k, "") for k in shown] for row in rows)
            )
        print(f"{len(rows)} event(s).")
    batch.finish(sources, results)
