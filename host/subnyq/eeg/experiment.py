"""The speller's experiment on files: reads the recordings, makes the codecs, scores them and writes the results."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from subnyq import files
from subnyq.codec.codec import DEFAULT_LENGTH, Codec
from subnyq.codec.segments import training_segments
from subnyq.codec.storage import read_codec
from subnyq.eeg import comparison, competition, flashes
from subnyq.eeg.plots import draw_speller
from subnyq.eeg.speller_table import SpellerTable, speller_table
from subnyq.eeg.spelling import speller
from subnyq.eeg.training import train
from subnyq.formats.options import ReadOptions
from subnyq.formats.pictures import reserve_picture
from subnyq.formats.tables import decoding
from subnyq.formats.tables.writer import write_table
from subnyq.model.signal import Signal
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs


@dataclass(frozen=True)
class Experiment:
    """What the speller is trained and tested on, and which codecs it judges."""

    runs: list[Path]  # to train on
    test: Path | None  # without one, the runs are split by time
    train_share: float  # of the flashes, in that split
    text: str | None  # the characters that were meant in `test`
    labels: Path | None  # the same, in a file
    codec: Path | None  # without one, a codec is trained with `ratio` and `method`
    ratio: float | None
    method: str
    paper: bool  # whether to judge every codec of the EEG paper's table, in place of that trained one

    def __post_init__(self) -> None:
        if self.labels and not self.test:
            raise SubnyqError("`labels` are for a test file; name it with `test`")
        if self.text and not self.test:
            raise SubnyqError("`text` is for a test file; name it with `test`")
        if self.labels and self.text:
            raise SubnyqError("`text` and `labels` say the same thing; give one")


def _warn_if_trained_on(test: Path, runs: list[Path]) -> None:
    if test.exists() and any(run.exists() and run.samefile(test) for run in runs):
        warn(f"{test} is also training data, so its figures are too good; test on another run")


def _read_recordings(experiment: Experiment, reading: ReadOptions) -> tuple[Signal, Signal]:
    """Returns the training recording and the test recording."""
    runs = flashes.joined([files.load(run, reading) for run in experiment.runs])
    if not experiment.test:
        return flashes.split(runs, experiment.train_share)
    test = files.load(experiment.test, reading)
    text = experiment.text
    if experiment.labels:
        text = decoding.utf8(experiment.labels, encoding=None).decode()
    if text:
        test = competition.labelled(test, text)
    return runs, test


def _versions(experiment: Experiment, training: Signal, test: Signal) -> dict[str, Codec | np.ndarray]:
    """Returns the versions of the test recording for `speller` to score."""
    versions = comparison.versions(training, test) if experiment.paper else {}
    if experiment.codec:
        versions["recovered"] = read_codec(experiment.codec)
    elif not experiment.paper:
        segments = training_segments(training.data, DEFAULT_LENGTH)
        versions["recovered"] = train(segments, ratio=experiment.ratio, method=experiment.method)
    return versions


def run_and_write(
    experiment: Experiment, *, reading: ReadOptions, table: Path | None, plot: Path | None, force: bool
) -> tuple[dict[str, Any], SpellerTable]:
    """Runs the experiment, and writes its table and its picture if they are named.

    Returns the result of `speller` without the curves that only the picture shows, and its table.
    """
    if experiment.test:
        _warn_if_trained_on(experiment.test, experiment.runs)
    with Outputs(force, [*experiment.runs, experiment.test, experiment.labels, experiment.codec]) as outputs:
        table_file = outputs.reserve(table)
        picture = reserve_picture(outputs, plot)
        training, test = _read_recordings(experiment, reading)
        if picture and not flashes.find_flashes(test, "test data", need_targets=False).labelled:
            raise SubnyqError("the plot needs to know the targets; give the true characters with `text`")

        result = speller(training, test, _versions(experiment, training, test))
        summary = speller_table(result, with_published=experiment.paper)
        if picture:
            draw_speller(picture, ", ".join(run.name for run in experiment.runs), result)
        if table_file:
            write_table(table_file, summary.headings, summary.rows)
    for figures in result["signals"].values():
        del figures["roc"], figures["response"]
    return result, summary
