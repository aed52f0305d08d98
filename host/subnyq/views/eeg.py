"""The speller's picture."""

from pathlib import Path
from typing import Any

import numpy as np

from subnyq.views.figures import COLOURS, GREY, picture


def draw_speller(path: Path, title: str, result: dict[str, Any]) -> None:
    with picture(path, 1, 3, (13, 4.2), title) as ((roc, characters, response),):
        for colour, (name, found) in zip(COLOURS, result["signals"].items(), strict=False):
            roc.plot(*found["roc"], color=colour, label=f"{name}: AUC {found['auc']:.3f}")
            accuracy = found["character_accuracy"]
            characters.plot(np.arange(1, len(accuracy) + 1), accuracy, ".-", color=colour)
            time = 1000 * np.arange(found["response"].shape[1]) / result["rate"]
            response.plot(time, found["response"][0], color=colour)
            response.plot(time, found["response"][1], ":", color=colour)
        roc.plot([0, 1], [0, 1], color=GREY, ls="--", lw=0.8)
        roc.set(title="Single flashes", xlabel="false positive rate", ylabel="true positive rate")
        roc.legend(loc="lower right")
        characters.set(
            title=f"Characters ({result['matrices']})", xlabel="repetitions", ylabel="right (%)", ylim=(0, 102)
        )
        response.set(
            title=f"Mean response at {result['response_channel']}: targets solid, others dotted",
            xlabel="time from the flash (ms)",
        )
