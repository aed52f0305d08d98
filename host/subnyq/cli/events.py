"""subnyq events: the times and levels of swallows, impacts and other bursts."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from subnyq.cli import batch, options, output
from subnyq.cli.helping import group
from subnyq.support.outputs import Outputs
from subnyq.support.progress import Progress

if TYPE_CHECKING:
    from subnyq.detection.event import Event
    from subnyq.detection.search import Search
    from subnyq.model.description import Description

_MOST_PRINTED = 100  # events, or lines of the summary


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


def _mean_and_sd(row: dict[str, Any]) -> str:
    if not row["events"]:
        return "not known"
    return f"{row['mean']:.4g}" if math.isnan(row["sd"]) else f"{row['mean']:.4g} ± {row['sd']:.3g}"


def _print_summary(tables: dict[str, list[dict[str, Any]]], by: str) -> None:
    """Prints each feature's mean and standard deviation by task or by file, and whether those groups differ."""
    rows = [row for row in tables["summary"] if row["by"] == by]
    tests = {test["feature"]: test for test in tables["tests"] if test["by"] == by}
    if len(rows) > _MOST_PRINTED:
        output.show(f"The summary by {by} is too long to print; write it with --summary.")
        return
    lines = []
    for row in rows:
        is_exact = row["mean_low"] == row["mean_high"] or math.isnan(row["mean_low"] + row["mean_high"])
        bounds = "" if is_exact else f"{row['mean_low']:.4g} to {row['mean_high']:.4g}"
        test = tests.pop(row["feature"], None)  # so that only a feature's first line has it
        p_values = [f"{test[key]:.2g}" if test else "" for key in ("kruskal_wallis_p", "corrected_p")]
        lines.append([row["feature"], row["group"], row["events"], _mean_and_sd(row), bounds, *p_values])
    if lines:
        headings = ["feature", by, "events", "mean ± SD", "full rate's mean", "kruskal_wallis_p", "corrected_p"]
        output.print_table(headings, lines)


def _print_results(sources: list[Path], results: dict[int, "Search"], count: int) -> None:
    """Prints each source's events, unless they are too many in all."""
    for position, found in results.items():
        if len(sources) > 1:
            output.show(f"{sources[position]}: {len(found.events)} event(s)")
        if found.events and count <= _MOST_PRINTED:
            _print_events(found.events, found.about)
    if count > _MOST_PRINTED:
        output.show("The events are too many to print; write them with -o.")


@options.reads_files
@group("The detector", "threshold window pause")
def run(
    reading: options.Reading,
    sources: options.Sources,
    table: options.Table = None,
    summary: Annotated[Path | None, Option(help="Write the summary by task and by file to this CSV file.")] = None,
    events: Annotated[
        Path | None, Option(help="Measure the events of this table, such as one from -o that you have corrected.")
    ] = None,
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
    """Find swallows, impacts and other bursts, and list their times, levels and features, with 95% intervals.

    With several inputs, --save and --plot take a folder, or a name in which {name} stands for each input's,
    such as "{name}.png". A folder from fetch stands for its captures, and --plot then draws them all in one picture.

    \b
    Example:
      subnyq events x.snq -o events.csv --plot events.png --save swallow.wav
    """
    from subnyq.detection.day_plot import draw_day
    from subnyq.detection.detector import DetectorOptions
    from subnyq.detection.event import write_events
    from subnyq.detection.find_events import events_in_table, find_and_write
    from subnyq.detection.summary import summarise_events, write_summary
    from subnyq.files.folders import with_folders_opened
    from subnyq.formats.pictures import reserve_picture

    detector_options = DetectorOptions(threshold_db=threshold, window_s=window, pause_s=pause)
    folder = sources[0] if len(sources) == 1 and sources[0].is_dir() else None
    day_plot = plot if folder and plot and plot.suffix and batch.NAME not in str(plot) else None
    sources = with_folders_opened(sources)
    outputs = Outputs(force, [*sources, events])
    saves = batch.names(sources, save, ".wav")
    plots = batch.names(sources, None if day_plot else plot, ".png")
    given = events_in_table(events, sources) if events else None

    def search(position: int, progress: Progress) -> "Search":
        with outputs.part() as own_outputs:
            return find_and_write(
                sources[position],
                replace(detector_options, given=None if given is None else given[position]),
                own_outputs,
                progress,
                reading=reading,
                save=saves[position],
                plot=plots[position],
                one_of=len(sources),
            )

    with outputs:
        table_file = outputs.reserve(table)
        summary_file = outputs.reserve(summary)
        picture = reserve_picture(outputs, day_plot)
        results = batch.run(sources, "searching", search)
        all_events = [event for found in results.values() for event in found.events]
        tables = summarise_events(all_events if summary or not as_json else [])
        if table_file:
            write_events(table_file, all_events)
        if summary_file:
            write_summary(summary_file, tables)
        if picture:
            draw_day(picture, str(folder), list(results.values()))
    if as_json:
        output.print_json([event | {"notes": event.notes} for event in all_events])
    else:
        _print_results(sources, results, len(all_events))
        _print_summary(tables, by="task")
        _print_summary(tables, by="file")
        output.show(f"{len(all_events)} event(s).")
    batch.finish(sources, results)
