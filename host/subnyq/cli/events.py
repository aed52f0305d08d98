import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from subnyq.cli import batch, options, output
from subnyq.cli.helping import group
from subnyq.support.outputs import Output, Outputs
from subnyq.support.progress import Progress

if TYPE_CHECKING:
    from subnyq.detection.event import Event
    from subnyq.model.description import Description

_FIRST = ["start_s", "end_s", "marker"]
_LAST = ["notes", "incomplete", "file"]


def _write(table: Output, rows: list[dict[str, Any]]) -> None:
    from subnyq.formats.tables.writer import write_table

    figures = [key for row in rows for key in row if key not in _LAST]
    headings = list(dict.fromkeys(_FIRST + figures + _LAST))
    write_table(table, headings, ([row.get(key) for key in headings] for row in rows))


def _time(value: float, low: float, high: float) -> str:
    """With the distance to the further end of its interval, if it has one."""
    reach = max((abs(end - value) for end in (low, high) if not math.isnan(end)), default=0)
    return f"{value:.4f} ± {reach:.2g}" if reach else f"{value:.4f}"


def _figure(value: float, low: float, high: float, digits: str) -> str:
    if math.isnan(low):
        return "not known"
    if math.isnan(high):
        return f"{low:{digits}} or more"
    if low == high:
        return f"{value:{digits}}"
    return f"{value:{digits}} ({low:{digits}} to {high:{digits}})"


def _print(events: list["Event"], about: "Description") -> None:
    """A line for each event and channel, and then the notes."""
    lines = []
    notes: dict[str, list[str]] = {}
    for number, event in enumerate(events, 1):
        shared = [
            str(number),
            _time(event.start, event.start_low, event.start_high),
            _time(event.end, event.end_low, event.end_high),
            event.marker.text if event.marker else "",
            _figure(event.level_db, event.level_db_low, event.level_db_high, ".1f"),
        ]
        for c, channel in enumerate(about.channels):
            name = f"{channel.label} ({channel.unit})" if channel.unit else channel.label
            rms = _figure(event.rms[c], event.rms_low[c], event.rms_high[c], ".3g")
            peak = _figure(event.peak[c], event.peak_low[c], event.peak_high[c], ".3g")
            lines.append([*shared, name, rms, peak])
            shared = [""] * len(shared)
        for note in event.notes:
            notes.setdefault(note, []).append(str(number))
    output.print_table(["event", "start_s", "end_s", "marker", "level_db", "channel", "rms", "peak"], lines)
    for note, numbers in notes.items():
        which = f" on event {output.names(numbers)}" if len(numbers) < len(events) else ""
        output.show(f"Note{which}: {note}.")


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
    """Find swallows, impacts and other bursts, and list their times and levels, with 95% intervals.

    With several inputs, --save and --plot take a folder, or a name in which {name} stands for each input's,
    such as "{name}.png".

    \b
    Example:
      subnyq events x.snq -o events.csv --plot events.png --save swallow.wav
    """
    from subnyq import files
    from subnyq.detection import detector
    from subnyq.formats.pictures import reserve_picture

    outputs = Outputs(force, sources)
    saves = batch.names(sources, save, ".wav")
    plots = batch.names(sources, plot, ".png")
    rows: list[dict[str, Any]] = []

    def work(at: int, advance: Progress) -> tuple[list["Event"], "Description"]:
        with outputs.part() as own:
            picture = reserve_picture(own, plots[at])
            given = files.open(sources[at], reading)
            found = detector.find(given, threshold, window, pause, saves[at], advance, own)
            if picture:
                detector.draw(picture, sources[at].name, found)
        rows.extend(event | {"file": str(sources[at])} for event in found.events)
        return found.events, found.about

    with outputs:
        table_file = outputs.reserve(table)
        results = batch.run(sources, "searching", work)
        if table_file:
            _write(table_file, rows)
    if as_json:
        notes = (event.notes for events, _ in results.values() for event in events)
        output.print_json([row | {"notes": own} for row, own in zip(rows, notes, strict=True)])
    else:
        for at, (events, about) in results.items():
            if len(sources) > 1:
                output.show(f"{sources[at]}: {len(events)} event(s)")
            if events:
                _print(events, about)
        output.show(f"{len(rows)} event(s).")
    batch.finish(sources, results)
