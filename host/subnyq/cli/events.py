"""subnyq events: the times and levels of swallows, impacts and other bursts."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from subnyq.cli import batch, options, output
from subnyq.cli.helping import group
from subnyq.support.outputs import Outputs
from subnyq.support.progress import Progress

if TYPE_CHECKING:
    from subnyq.detection.event import Event
    from subnyq.model.description import Description


def _time(value: float, low: float, high: float) -> str:
    """Formats a time, with the distance to the further end of its interval if it has one."""
    margin = max((abs(end - value) for end in (low, high) if not math.isnan(end)), default=0)
    return f"{value:.4f} ± {margin:.2g}" if margin else f"{value:.4f}"


def _level(value: float, low: float, high: float, digits: str) -> str:
    """Formats a level and as much of its interval as is known. `digits` is a format such as ".3g"."""
    if math.isnan(low):
        return "not known"
    if math.isnan(high):
        return f"{low:{digits}} or more"
    if low == high:
        return f"{value:{digits}}"
    return f"{value:{digits}} ({low:{digits}} to {high:{digits}})"


def _event_lines(number: int, event: "Event", about: "Description") -> list[list[str]]:
    """Returns the cells of a line for each channel. Only the first line has those of the event as a whole."""
    event_cells = [
        str(number),
        _time(event.start, event.start_low, event.start_high),
        _time(event.end, event.end_low, event.end_high),
        event.marker.text if event.marker else "",
        _level(event.level_db, event.level_db_low, event.level_db_high, ".1f"),
    ]
    lines = []
    for position, channel in enumerate(about.channels):
        name = f"{channel.label} ({channel.unit})" if channel.unit else channel.label
        rms = _level(event.rms[position], event.rms_low[position], event.rms_high[position], ".3g")
        peak = _level(event.peak[position], event.peak_low[position], event.peak_high[position], ".3g")
        lines.append([*event_cells, name, rms, peak])
        event_cells = [""] * len(event_cells)
    return lines


def _print_events(events: list["Event"], about: "Description") -> None:
    """Prints a table of the events, and then each note once. A note names its events unless it is for all."""
    lines = []
    numbers_by_note: dict[str, list[str]] = {}
    for number, event in enumerate(events, 1):
        lines += _event_lines(number, event, about)
        for note in event.notes:
            numbers_by_note.setdefault(note, []).append(str(number))
    output.print_table(["event", "start_s", "end_s", "marker", "level_db", "channel", "rms", "peak"], lines)
    for note, numbers in numbers_by_note.items():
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
    from subnyq.detection.detector import DetectorOptions
    from subnyq.detection.event import write_events
    from subnyq.detection.find_events import find_and_write

    detector_options = DetectorOptions(threshold_db=threshold, window_s=window, pause_s=pause)
    outputs = Outputs(force, sources)
    saves = batch.names(sources, save, ".wav")
    plots = batch.names(sources, plot, ".png")

    def search(position: int, progress: Progress) -> tuple[list["Event"], "Description"]:
        """Writes the files of one source, and returns its events and its description."""
        with outputs.part() as own_outputs:
            found = find_and_write(
                sources[position],
                detector_options,
                own_outputs,
                progress,
                reading=reading,
                save=saves[position],
                plot=plots[position],
            )
        return found.events, found.about

    with outputs:
        table_file = outputs.reserve(table)
        results = batch.run(sources, "searching", search)
        all_events = [event for events, _ in results.values() for event in events]
        if table_file:
            write_events(table_file, all_events)
    if as_json:
        output.print_json([event | {"notes": event.notes} for event in all_events])
    else:
        for position, (events, about) in results.items():
            if len(sources) > 1:
                output.show(f"{sources[position]}: {len(events)} event(s)")
            if events:
                _print_events(events, about)
        output.show(f"{len(all_events)} event(s).")
    batch.finish(sources, results)
