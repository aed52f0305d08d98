"""subnyq tcd features: the features of envelopes, and tests between groups of recordings."""

import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.tcd.inputs import Iq
from subnyq.cli.tcd.printing import describe_unit, with_interval
from subnyq.support.errors import SubnyqError

if TYPE_CHECKING:
    from subnyq.tcd.feature_report import Column
    from subnyq.tcd.probe import Probe


def _members(sources: list[Path], groups: list[str]) -> dict[str, list[Path]]:
    """Returns the files of each group, from entries such as NAME=FILES. A source is a group of its own."""
    if bool(sources) == bool(groups) or not all("=" in entry for entry in groups):
        raise SubnyqError(
            "there is nothing to measure, or two kinds of thing; give recordings, or --group NAME=FILES twice or more"
        )
    members = {str(path): [path] for path in sources}
    for entry in groups:
        name, patterns = entry.split("=", 1)
        paths = members.setdefault(name, [])
        for pattern in options.listed(patterns):
            # A pattern that matches nothing is kept, to be reported as a missing file.
            matches = sorted(glob.glob(pattern)) or [pattern]
            paths.extend(map(Path, matches))
    return members


def _say_that_it_is_audio(path: Path, probe: "Probe") -> None:
    output.say(f"{path} is Doppler audio. {describe_unit(probe)}")


def _print_features(columns: list["Column"]) -> None:
    """Prints a table with a row for each feature with its interval, and a column for each channel."""
    from subnyq.tcd.feature_report import figure_names

    rows = [["unit", *(column.features["units"][column.position] for column in columns)]]
    for name in figure_names(columns[0].features):
        rows.append([name, *(with_interval(column.features, name, column.position) for column in columns)])
    output.print_table(["feature", *(column.heading for column in columns)], rows)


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
    iq: Iq = False,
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
    from subnyq.tcd.doppler import EnvelopeOptions
    from subnyq.tcd.feature_report import measure_and_write

    report = measure_and_write(
        _members(sources or [], group or []),
        EnvelopeOptions(probe_hz=probe, angle_deg=angle, iq=iq),
        compare=bool(group),
        reading=reading,
        table=table,
        beats=beats,
        plot=plot,
        force=force,
        on_audio=_say_that_it_is_audio,
    )
    if as_json:
        output.print_json(report.as_record())
    elif group:
        output.print_table(*report.table())
    else:
        _print_features(report.columns())
