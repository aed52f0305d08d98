"""Fills the template `page.html`, and writes it as one self-contained file."""

import html
import json
from collections.abc import Sequence
from pathlib import Path

from subnyq.capture.facts import of_capture
from subnyq.reporting.plot_data import RecoveredCapture, plot_data
from subnyq.reporting.tables import errors_table, settings_table, timing_table
from subnyq.reporting.verdict import Verdict, verdict_box
from subnyq.support.errors import printable
from subnyq.support.outputs import Output

_FOLDER = Path(__file__).parent


def write_filled(output: Output, template: str, slots: dict[str, str]) -> None:
    """Writes the template of that name, with each slot's HTML in the place of its @@NAME@@.

    That HTML is never searched, since a label may hold @@.
    """
    slots = {name: printable(text) for name, text in slots.items()}
    slots["STYLE"] = (_FOLDER / "page.css").read_text("utf-8")
    slots["SCRIPT"] = (_FOLDER / "page.js").read_text("utf-8")
    pieces = (_FOLDER / template).read_text("utf-8").split("@@")
    pieces[1::2] = [slots[name] for name in pieces[1::2]]
    with output.writing() as temporary:
        temporary.write_text("".join(pieces), "utf-8")


def write_page(
    output: Output, source: RecoveredCapture, method: str, verdict: Verdict, detail_s: Sequence[float]
) -> None:
    """Writes the report. `method` says in words how the capture was recovered."""
    capture = source.capture
    data = json.dumps(plot_data(source, verdict.events or [], detail_s), ensure_ascii=False)
    facts = of_capture(capture)
    slots = {
        "TITLE": html.escape(capture.reader.path.name),
        "VERDICT": verdict_box(capture, verdict),
        "ERRORS": errors_table(capture, verdict),
        "TIMING": timing_table(facts),
        "SETTINGS": settings_table(facts, method),
        "DATA": data.replace("<", "\\u003c"),  # so that no label can close the script element
    }
    write_filled(output, "page.html", slots)
