from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.errors import SubnyqError, warn
from subnyq.paths import check_outputs


def _feature_rows(found: dict[str, Any]) -> list[list[Any]]:
    count = len(found["channels"])
    return [
        [name, *([value] * count if name == "correlation" else value)]
        for name, value in found.items()
        if name != "channels"
    ]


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

    \b
    Example:
      subnyq tcd features rest.exp --beats beats.csv --plot rest.png
      subnyq tcd features doppler.wav --iq --probe 2e6
      subnyq tcd features --group "young=young/*.exp" --group "old=old/*.exp"
    """
    import glob

    from subnyq.formats.tables.writer import write_table
    from subnyq.tcd import beating, doppler, measures

    if bool(sources) == bool(group) or not all("=" in entry for entry in group or []):
        raise SubnyqError(
            "there is nothing to measure, or two kinds of thing; give recordings, or --group NAME=FILES twice or more"
        )
    members = {str(path): [path] for path in sources or []}
    for name, listed in (entry.split("=", 1) for entry in group or []):
        members.setdefault(name, []).extend(
            Path(path) for word in options.listed(listed) for path in sorted(glob.glob(word)) or [word]
        )
    check_outputs(force, table, beats, plot, inputs=tuple(path for paths in members.values() for path in paths))
    groups, beat_rows = {name: list[dict[str, Any]]() for name in members}, []
    for name, path in ((name, path) for name, paths in members.items() for path in paths):
        samples = reading.open(path, recover=False)
        if probe or angle or iq or doppler.is_audio(samples):
            traced = doppler.analyse(samples, probe, angle, iq, doppler.Probe.wall_hz)
            output.say(output.printable(f"{path} is Doppler audio. The velocities are for {traced.assumptions}."))
            signal = traced.envelope
        else:
            signal = reading.load(path)
        groups[name].append(found := measures.features(signal))
        if found["dropout_percent"].any():
            warn(
                f"{path} has probe dropouts over {found['dropout_percent'].max():.2g}% of its length, which were left "
                "out"
            )
        for label, columns in beating.beats(signal).items() if beats else ():
            beat_rows += [(str(path), label, *row) for row in zip(*columns.values(), strict=True)]
    result: Any
    if group:
        tests = measures.compare_groups(groups)
        result, headings, rows = (
            {"groups": groups, "tests": tests},
            list(tests[0]),
            [list(test.values()) for test in tests],
        )
    else:
        each = {name: found for name, (found,) in groups.items()}
        result = each if len(each) > 1 else found
        headings = [
            "feature",
            *(
                f"{Path(name).name}: " * (len(each) > 1) + label
                for name, one in each.items()
                for label in one["channels"]
            ),
        ]
        rows = [
            [parts[0][0], *(cell for part in parts for cell in part[1:])]
            for parts in zip(*map(_feature_rows, each.values()), strict=True)
        ]
    if beats:
        write_table(beats, ["file", "channel", *beating.COLUMNS], beat_rows)
    if plot:
        from subnyq.tcd.plots import draw_features, draw_groups

        draw_groups(plot, groups) if len(groups) > 1 else draw_features(plot, path.name, signal)
    output.report(result, headings, rows, table, as_json)
