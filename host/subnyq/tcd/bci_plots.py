"""Pictures of how well mental tasks are told from rest, and of a classifier's decisions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from subnyq.formats.pictures import COLOURS, GREY, picture
from subnyq.support.outputs import Output
from subnyq.tcd.classifier import Classifier, Decision
from subnyq.tcd.evaluation import RESPONSE_RATE_HZ

_LINE_STYLES = {"active": "-", "rest": ":"}
_MOST_SHOWN_FEATURES = 8


def _draw_mean_response(plot: Axes, task: str, mean_response: dict[str, np.ndarray]) -> None:
    """Draws each side's mean velocity through the task's states, and through rest."""
    for state, velocities in mean_response.items():
        time = np.arange(len(velocities)) / RESPONSE_RATE_HZ
        for position, side in enumerate(("left", "right")):
            percent = 100 * (velocities[:, position] - 1)
            plot.plot(time, percent, _LINE_STYLES[state], color=COLOURS[position], label=f"{side}, {state}")
    plot.set(title=f"Mean state: {task}", xlabel="time in the state (s)", ylabel="velocity (% from the mean)")
    plot.legend(ncols=2, fontsize=8)


def _draw_accuracy(plot: Axes, conditions: dict[str, dict[str, Any]]) -> None:
    """Draws a bar for the accuracy of each condition, and a line at chance."""
    means = [figures["accuracy"] for figures in conditions.values()]
    deviations = [figures["accuracy_std"] for figures in conditions.values()]
    plot.barh(list(conditions), means, xerr=deviations)
    plot.axvline(50, color=GREY, ls="--")
    plot.set(title="Accuracy, ± std over runs", xlabel="%", xlim=(0, 105), ylim=(len(conditions) - 0.5, -0.5))


def _draw_chosen(plot: Axes, percent_chosen: dict[str, float]) -> None:
    """Draws a bar for each of the features that were chosen most often."""
    names = list(percent_chosen)[:_MOST_SHOWN_FEATURES]
    plot.barh(names, [percent_chosen[name] for name in names], color=COLOURS[2])
    plot.set(title="Chosen among three features", xlabel="% of folds", xlim=(0, 105), ylim=(len(names) - 0.5, -0.5))


def draw_bci(output: Output, title: str, result: dict[str, Any]) -> None:
    """Draws a row for each task in a result of `bci`."""
    count = len(result["tasks"])
    with picture(output, rows=count, columns=3, size=(13, 1 + 3 * count), title=f"{title}: {result['design']}") as axes:
        for row, (task, outcome) in enumerate(result["tasks"].items()):
            _draw_mean_response(axes[row, 0], task, outcome["mean_response"])
            _draw_accuracy(axes[row, 1], outcome["conditions"])
            _draw_chosen(axes[row, 2], outcome["conditions"]["3 features"]["chosen"])


def draw_decisions(output: Output, title: str, decisions: Sequence[Decision], classifier: Classifier) -> None:
    """Draws a bar for the score of each state."""
    starts = [decision.start_s for decision in decisions]
    scores = [decision.score for decision in decisions]
    colours = [COLOURS[1] if score > 0 else COLOURS[0] for score in scores]
    room_s = np.diff(starts).min(initial=classifier.length_s)
    with picture(output, rows=1, columns=1, size=(10, 3.5), title=title) as axes:
        plot = axes[0, 0]
        plot.bar(starts, scores, width=0.95 * room_s, align="edge", color=colours)
        plot.set(xlabel="time (s)", ylabel=f"log odds of {classifier.task} against rest")
