"""Evaluates mental tasks in a file, or applies a classifier to one, and writes the tables and pictures."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from subnyq import files
from subnyq.formats.pictures import reserve_picture
from subnyq.formats.tables.writer import write_table
from subnyq.model.markers import annotations
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.tcd.bci_plots import draw_bci, draw_decisions
from subnyq.tcd.classifier import Decision, decide, train_classifier
from subnyq.tcd.evaluation import bci
from subnyq.tcd.sessions import load_session
from subnyq.tcd.states import StateOptions
from subnyq.tcd.storage import read_classifier, write_classifier

_ACCURACY_COLUMNS = ("accuracy", "accuracy_std", "sensitivity", "specificity")


def accuracy_table(result: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
    """Returns the headings, and a row for each condition of each task, from a result of `bci`."""
    rows = []
    for task, outcome in result["tasks"].items():
        for condition, figures in outcome["conditions"].items():
            percentages = [round(figures[column], 1) for column in _ACCURACY_COLUMNS]
            most_chosen = ", ".join(list(figures["chosen"])[:3])
            rows.append([task, condition, *percentages, most_chosen])
    return ["task", "condition", *_ACCURACY_COLUMNS, "most chosen"], rows


def evaluate_and_write(
    source: Path,
    options: StateOptions,
    *,
    reading: files.ReadOptions,
    trigger: str | None,
    events: Path | None,
    respiration: str | None,
    runs: int,
    shuffles: int,
    seed: int,
    task: str | None = None,
    save: Path | None = None,
    table: Path | None = None,
    plot: Path | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Returns the result of `bci` for a file, without the mean responses, which only the picture shows.

    Parameters
    ----------
    trigger, events : a channel or a file that has the markers, if the recording's own are not to be used
    respiration : the channel of a respiration belt
    runs, shuffles, seed : as for `bci`
    task, save : a task to train a classifier of, and the file for it
    table, plot : the files for the accuracies and for a picture
    """
    with Outputs(force, [source, events]) as outputs:
        table_file = outputs.reserve(table)
        picture = reserve_picture(outputs, plot)
        classifier_file = outputs.reserve(save)
        signal, belt = load_session(source, reading, trigger, events, respiration)
        if not annotations(signal.markers):
            raise SubnyqError(
                "the recording has no markers; name a trigger channel with `trigger`, or give an `events` file"
            )
        if classifier_file:
            write_classifier(classifier_file, train_classifier(signal, task, **asdict(options)))
        result = bci(signal, respiration=belt, runs=runs, shuffles=shuffles, seed=seed, **asdict(options))
        if picture:
            draw_bci(picture, source.name, result)
        if table_file:
            write_table(table_file, *accuracy_table(result))
    for outcome in result["tasks"].values():
        del outcome["mean_response"]
    return result


def decide_and_write(
    source: Path,
    classifier_file: Path,
    *,
    reading: files.ReadOptions,
    trigger: str | None,
    events: Path | None,
    every_s: float | None,
    table: Path | None = None,
    plot: Path | None = None,
    force: bool = False,
) -> list[Decision]:
    """Applies a stored classifier to each state of a file.

    Parameters
    ----------
    trigger, events : a channel or a file that has the markers, if the recording's own are not to be used
    every_s : as for `decide`
    table, plot : the files for the decisions and for a picture
    """
    with Outputs(force, [source, events, classifier_file]) as outputs:
        table_file = outputs.reserve(table)
        picture = reserve_picture(outputs, plot)
        classifier = read_classifier(classifier_file)
        signal, _ = load_session(source, reading, trigger, events)
        if every_s is None and not annotations(signal.markers):
            raise SubnyqError("the recording has no markers; give `trigger`, `events` or `every_s`")
        decisions = decide(classifier, signal, every_s=every_s)
        if picture:
            draw_decisions(picture, source.name, decisions, classifier)
        if table_file:
            write_table(table_file, Decision._fields, decisions)
    return decisions
