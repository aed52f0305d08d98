"""The speller's picture."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from subnyq.formats.pictures import COLOURS, GREY, picture
from subnyq.support.outputs import Output

Styles = dict[str, dict[str, Any]]  # of each version's lines, by its name


def _styles(names: list[str]) -> Styles:
    """Gives the original a wide grey line, and each other version a thin one in colour."""
    styles: Styles = {}
    for colour, name in zip(cycle(COLOURS), names):
        if name == "original":
            styles[name] = {"color": GREY, "lw": 4, "ms": 10}
        else:
            styles[name] = {"color": colour, "lw": 1.2}
    return styles


def _draw_roc(axes: Axes, result: dict[str, Any], styles: Styles) -> None:
    for name, figures in result["signals"].items():
        false_positives, true_positives = figures["roc"]
        axes.plot(false_positives, true_positives, label=f"{name}: AUC {figures['auc']:.3f}", **styles[name])
    axes.plot([0, 1], [0, 1], color=GREY, ls="--", lw=0.8)  # chance
    axes.set(title="Single flashes", xlabel="false positive rate", ylabel="true positive rate")
    axes.legend(loc="lower right", fontsize=8 if len(styles) < 8 else 5)


def _draw_accuracy(axes: Axes, result: dict[str, Any], styles: Styles) -> None:
    for name, figures in result["signals"].items():
        accuracy = figures["character_accuracy"]
        axes.plot(np.arange(1, len(accuracy) + 1), accuracy, ".-", **styles[name])
    axes.set(title=f"Characters ({result['matrices']})", xlabel="repetitions", ylabel="right (%)", ylim=(0, 102))


def _draw_responses(axes: Axes, result: dict[str, Any], styles: Styles) -> None:
    for name, figures in result["signals"].items():
        to_targets, to_others = figures["response"]
        time_ms = 1000 * np.arange(len(to_targets)) / result["rate"]
        axes.plot(time_ms, to_targets, **styles[name])
        axes.plot(time_ms, to_others, ":", **styles[name])
    axes.set(
        title=f"Mean response at {result['response_channel']}: targets solid, others dotted",
        xlabel="time from the flash (ms)",
    )


def draw_speller(output: Output, title: str, result: dict[str, Any]) -> None:
    """Draws each version's ROC curve, character accuracy and mean responses, from what `speller` returned."""
    styles = _styles(list(result["signals"]))
    with picture(output, rows=1, columns=3, size=(13, 4.2), title=title) as axes:
        _draw_roc(axes[0, 0], result, styles)
        _draw_accuracy(axes[0, 1], result, styles)
        _draw_responses(axes[0, 2], result, styles)
