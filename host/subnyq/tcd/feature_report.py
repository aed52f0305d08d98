"""Measures the features of files, compares groups of them, and writes the tables and the picture."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from subnyq import files
from subnyq.formats.pictures import reserve_picture
from subnyq.formats.tables.writer import write_table
from subnyq.model.signal import Signal
from subnyq.support.errors import warn
from subnyq.support.outputs import Outputs
from subnyq.tcd import cardiac_cycles
from subnyq.tcd.channels import is_audio
from subnyq.tcd.doppler import EnvelopeOptions, trace_recording
from subnyq.tcd.flow_plots import draw_features, draw_groups
from subnyq.tcd.groups import compare_groups
from subnyq.tcd.measures import measure_envelopes
from subnyq.tcd.probe import Probe

Features = dict[str, Any]  # what `subnyq.tcd.features` gives for one recording
OnAudio = Callable[[Path, Probe], object]


class Column(NamedTuple):
    """One channel of one recording, in a table that has a row for each feature."""

    heading: str
    features: Features
    position: int  # of the channel


@dataclass(frozen=True)
class FeatureReport:
    """The features of each recording of each group, and the tests between the groups if they were compared."""

    groups: dict[str, list[Features]]
    tests: list[dict[str, Any]] | None

    def columns(self) -> list[Column]:
        """Returns a column for each channel of each recording. With several groups, a heading starts with the name."""
        columns = []
        for name, recordings in self.groups.items():
            prefix = f"{Path(name).name}: " if len(self.groups) > 1 else ""
            for features in recordings:
                for position, label in enumerate(features["channels"]):
                    columns.append(Column(heading=prefix + label, features=features, position=position))
        return columns

    def table(self) -> tuple[list[str], list[list[Any]]]:
        """Returns the headings and rows of the tests, or without tests those of the features and their intervals."""
        if self.tests is not None:
            return list(self.tests[0]), [list(test.values()) for test in self.tests]
        columns = self.columns()
        names = figure_names(columns[0].features)
        names += [name for name in columns[0].features if name.endswith(("_low", "_high"))]
        rows = []
        for name in names:
            rows.append([name, *(channel_value(column.features, name, column.position) for column in columns)])
        return ["feature", *(column.heading for column in columns)], rows

    def as_record(self) -> dict[str, Any]:
        """Returns the groups and the tests, or each recording's features by name, or the only one's, for JSON."""
        if self.tests is not None:
            return {"groups": self.groups, "tests": self.tests}
        by_name = {name: recordings[0] for name, recordings in self.groups.items()}
        if len(by_name) > 1:
            return by_name
        return next(iter(by_name.values()))


def figure_names(figures: Mapping[str, Any]) -> list[str]:
    """Returns the keys that are figures, and not their intervals or their description."""
    return [
        name for name in figures if name not in ("channels", "units", "notes") and not name.endswith(("_low", "_high"))
    ]


def channel_value(figures: Mapping[str, Any], name: str, position: int) -> Any:
    """Returns one channel's value of a figure. A correlation has one value, which stands for every channel."""
    value = figures[name]
    return value if isinstance(value, float) else value[position]


def _measure_file(
    path: Path, options: EnvelopeOptions, reading: files.ReadOptions | None, on_audio: OnAudio | None
) -> tuple[Signal, Features]:
    """Returns a file's envelopes and their features, and warns of what was left out. Audio is traced first."""
    recording = files.open(path, reading)
    signal: Signal
    if options.probe_hz or options.angle_deg or options.iq or is_audio(recording):
        sonogram = trace_recording(recording, options)
        if on_audio:
            on_audio(path, sonogram.probe)
        signal = sonogram.envelope
        tracing_notes = sonogram.notes
    else:
        signal = files.load(recording)
        tracing_notes = []

    features = measure_envelopes(signal, tracing_notes)
    for note in features["notes"][len(tracing_notes) :]:  # tracing has warned of its own
        warn(f"in {path}, {note}")
    dropout_percent = features["dropout_percent"].max()
    if dropout_percent > 0:
        warn(f"{path} has dropouts over {dropout_percent:.3g}% of its length, which were left out")
    return signal, features


def _beat_rows(path: Path, signal: Signal) -> list[tuple[Any, ...]]:
    """Returns a row for each beat of each envelope: the file, the channel, and then `cardiac_cycles.BEAT_COLUMNS`."""
    rows = []
    for label, table in cardiac_cycles.beats(signal).items():
        columns = [table[name] for name in cardiac_cycles.BEAT_COLUMNS]
        for values in zip(*columns, strict=True):
            rows.append((str(path), label, *values))
    return rows


def measure_and_write(
    members: Mapping[str, Sequence[Path]],
    options: EnvelopeOptions,
    *,
    compare: bool,
    reading: files.ReadOptions | None = None,
    table: Path | None = None,
    beats: Path | None = None,
    plot: Path | None = None,
    force: bool = False,
    on_audio: OnAudio | None = None,
) -> FeatureReport:
    """Measures the features of each file.

    Parameters
    ----------
    members : the files of each group, by its name. Without `compare`, each file is a group of its own.
    options : for the files that are Doppler audio. With a probe's frequency, an angle or I/Q, every file is.
    compare : whether to test for differences between the groups
    table, beats, plot : the files for the features or the tests, for every beat, and for a picture
    on_audio : is called with each file that was traced as audio, and its probe
    """
    sources = [path for paths in members.values() for path in paths]
    with Outputs(force, sources) as outputs:
        table_file = outputs.reserve(table)
        picture = reserve_picture(outputs, plot)
        beats_file = outputs.reserve(beats)

        groups: dict[str, list[Features]] = {name: [] for name in members}
        beat_rows = []
        for name, paths in members.items():
            for path in paths:
                signal, features = _measure_file(path, options, reading, on_audio)
                groups[name].append(features)
                if beats_file:
                    beat_rows += _beat_rows(path, signal)
        report = FeatureReport(groups=groups, tests=compare_groups(groups) if compare else None)

        if beats_file:
            write_table(beats_file, ["file", "channel", *cardiac_cycles.BEAT_COLUMNS], beat_rows)
        if picture and len(groups) > 1:
            draw_groups(picture, groups)
        elif picture:
            draw_features(picture, sources[0].name, signal)
        if table_file:
            write_table(table_file, *report.table())
    return report
