"""The speller's result as a table."""

from dataclasses import dataclass
from typing import Any

from subnyq.eeg.comparison import PUBLISHED


@dataclass(frozen=True)
class SpellerTable:
    """A row for each version of the test recording, and the notes that go under them."""

    headings: list[str]
    rows: list[list[Any]]
    notes: list[str]


def _cells(name: str, figures: dict[str, Any], with_published: bool) -> dict[str, Any]:
    """Returns one version's cells, by their headings."""
    cells = {
        "signal": name,
        "ratio": "" if figures["ratio"] is None else round(figures["ratio"], 2),
        "PRD": round(figures["prd"], 2),
        "PRDN": round(figures["prdn"], 2),
    }
    if figures["auc"] is not None:
        cells["AUC"] = round(figures["auc"], 3)
        for repetitions, percent in enumerate(figures["character_accuracy"], 1):
            cells[f"x{repetitions}"] = round(percent)
    if with_published:
        cells["paper's PRDN"], cells["paper's x15"] = PUBLISHED.get(name, ("", ""))
    if figures["text"]:
        cells["text"] = figures["text"]
    return cells


def speller_table(result: dict[str, Any], *, with_published: bool) -> SpellerTable:
    """Tabulates what `speller` returned, with or without the EEG paper's figures beside it."""
    rows = [_cells(name, figures, with_published) for name, figures in result["signals"].items()]
    headings = list(rows[0])
    if "AUC" in headings:
        notes = [f"xN: percent of characters right after N repetitions. The matrices are {result['matrices']}."]
    else:
        notes = ["Give the true characters with `text` for the accuracy by repetitions."]
    if with_published:
        notes.append("The paper's figures are for the competition's subject B.")
    return SpellerTable(headings=headings, rows=[list(row.values()) for row in rows], notes=notes)
