import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.tcd.tables import of_channel, with_interval
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs

if TYPE_CHECKING:
    from subnyq.model.signal import Signal


def _members(sources: list[Path], groups: list[str]) -> dict[str, list[Path]]:
    """The files of each group. A recording that is given alone is a group of its own."""
    if bool(sources) == bool(groups) or not all("=" in entry for entry in groups):
        raise SubnyqError(
            "there is nothing to measure, or two kinds of thing; give recordings, or --group NAME=FILES twice or more"
        )
    members = {str(path): [path] for path in sources}
    for name, listed in (entry.split("=", 1) for entry in groups):
        paths = [Path(path) for word in options.listed(listed) for path in sorted(glob.glob(word)) or [word]]
        members.setdefault(name, []).extend(paths)
    return members


def _tables(each: dict[str, dict[str, Any]]) -> tuple[list[str], list[list[Any]], list[list[Any]]]:
    """The headings, the rows for a file and those for the terminal: a row a feature, and a column a channel."""
    first = next(iter(each.values()))
    headings = ["feature"]
    columns = []
    for name, found in each.items():
        for c, label in enumerate(found["channels"]):
            headings.append(f"{Path(name).name}: {label}" if len(each) > 1 else label)
            columns.append((found, c))
    names = [name for name in first if name not in ("channels", "units", "notes")]
    values = [name for name in names if not name.endswith(("_low", "_high"))]
    ordered = values + [name for name in names if name not in values]
    stored_rows = [[name, *(of_channel(one, name, c) for one, c in columns)] for name in ordered]
    shown_rows = [["unit", *(one["units"][c] for one, c in columns)]]
    shown_rows += [[name, *(with_interval(one, name, c) for one, c in columns)] for name in values]
    return headings, stored_rows, shown_rows


@options.reads_files
def run(
    reading: options.Reading,
    sources: Annotated[
        list[Path] | None,
        Argument(metavar="[INPUT]...", help="Recordings or captures, of the envelope or of Doppler audio."),
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME=FILES", help="A group to compare: files with commas between, or a pattern. Repeat it."),
    ] = None,
    table: options.Table = None,
    beats: Annotated[Path | None, Option(help="Write every beat to this CSV file.")] = None,
    probe: options.ProbeHz = None,
    angle: options.Angle = 0,
    iq: Annotated[bool, Option("--iq", help="Each pair of channels is I and Q.")] = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Measure an envelope's features, or compare groups of recordings.

    A figure of thinned audio or of a recovery has a 95% interval, or is withheld with the reason.

    \b
    Example:
      subnyq tcd features rest.exp --beats beats.csv --plot rest.png
      subnyq tcd features doppler.wav --iq --probe 2e6
      subnyq tcd features --group "young=young/*.exp" --group "old=old/*.exp"
    """
    from subnyq import files
    from subnyq.formats.pictures import reserve_picture
    from subnyq.formats.tables.writer import write_table
    from subnyq.tcd import beating, doppler, measures
    from subnyq.tcd.groups import compare_groups

    members = _members(sources or [], group or [])
    with Outputs(force, [path for paths in members.values() for path in paths]) as outputs:
        table_file = outputs.reserve(table)
        picture = reserve_picture(outputs, plot)
        beats_file = outputs.reserve(beats)
        groups: dict[str, list[dict[str, Any]]] = {name: [] for name in members}
        beat_rows = []
        for name, path in ((name, path) for name, paths in members.items() for path in paths):
            samples = files.open(path, reading)
            signal: Signal
            told = []
            if probe or angle or iq or doppler.is_audio(samples):
                traced = doppler.analyse(samples, probe, angle, iq)
                output.say(f"{path} is Doppler audio. {traced.probe.in_words}")
                signal = traced.envelope
                told = traced.notes
            else:
                signal = files.load(path, reading)
            found = measures.of_envelopes(signal, told)
            groups[name].append(found)
            for note in found["notes"][len(told) :]:
                warn(f"in {path}, {note}")
            if found["dropout_percent"].any():
                warn(
                    f"{path} has dropouts over {found['dropout_percent'].max():.3g}% of its length, which were left out"
                )
            for label, columns in beating.beats(signal).items() if beats else ():
                beat_rows += [(str(path), label, *row) for row in zip(*columns.values(), strict=True)]
        if beats_file:
            write_table(beats_file, ["file", "channel", *beating.COLUMNS], beat_rows)
        if picture:
            from subnyq.tcd.plots import draw_features, draw_groups

            draw_groups(picture, groups) if len(groups) > 1 else draw_features(picture, path.name, signal)
        if group:
            tests = compare_groups(groups)
            result: dict[str, Any] = {"groups": groups, "tests": tests}
            headings = list(tests[0])
            stored_rows = [list(test.values()) for test in tests]
            shown_rows = stored_rows
        else:
            each = {name: found for name, (found,) in groups.items()}
            result = each if len(each) > 1 else next(iter(each.values()))
            headings, stored_rows, shown_rows = _tables(each)
        if table_file:
            write_table(table_file, headings, stored_rows)
    output.report(result, headings, shown_rows, as_json)
