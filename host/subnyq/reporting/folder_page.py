"""The page of a folder of captures: an overview of them all along the clock, with their gaps, breaks and events."""

import base64
import html
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

from subnyq.detection.day_plot import draw_day
from subnyq.detection.detector import DetectorOptions
from subnyq.detection.find_events import search_each
from subnyq.detection.search import Search
from subnyq.detection.summary import summarise_events
from subnyq.model.markers import Break
from subnyq.reporting.page import write_filled
from subnyq.reporting.tables import html_table
from subnyq.reporting.verdict import box, duration_in_words, when_in_words
from subnyq.support.errors import SubnyqWarning, unmarked, warn
from subnyq.support.outputs import Output, Outputs
from subnyq.support.progress import Progress

_SUMMARY_HEADINGS = {
    "feature": "Feature",
    "group": "Task",
    "events": "Events",
    "mean": "Mean",
    "sd": "SD",
    "mean_low": "Full rate's mean: from",
    "mean_high": "to",
}


def _breaks(found: Search) -> int:
    return sum(isinstance(marker, Break) for marker in found.about.markers)


def _picture(name: str, searches: Sequence[Search]) -> str:
    """Returns the overview as a PNG file in base64."""
    with tempfile.TemporaryDirectory(prefix="subnyq-") as folder:
        path = Path(folder, "overview.png")
        with Outputs(force=False) as outputs:
            draw_day(outputs.reserve(path), name, searches)
        return base64.b64encode(path.read_bytes()).decode()


def _verdict(searches: Sequence[Search], left_out: int, problems: Sequence[str]) -> str:
    gaps = [gap for found in searches for gap in found.about.gaps]
    recorded = f"{duration_in_words(sum(found.about.duration for found in searches))} in {len(searches)} capture(s)"
    if left_out:
        recorded += f", and {left_out} more that are left out"
    lines = [
        ("Recorded", recorded),
        ("Gaps", f"{len(gaps)}, of {duration_in_words(sum(gap.duration for gap in gaps))} in all" if gaps else "None"),
        ("Breaks", f"{len(searches) - 1} between captures, and {sum(map(_breaks, searches))} within them"),
        ("Events", f"{sum(len(found.events) for found in searches)} found"),
        ("Warnings", str(len(problems) or "None")),
    ]
    return box(lines, problems, is_doubtful=bool(gaps))


def _captures_table(searches: dict[Path, Search]) -> str:
    rows = []
    for path, found in searches.items():
        rows.append([path.name, when_in_words(found.about), len(found.about.gaps), _breaks(found), len(found.events)])
    return html_table(rows, ["Capture", "Recorded", "Gaps", "Breaks", "Events"])


def _summary_table(searches: Sequence[Search]) -> str:
    summary = summarise_events([event for found in searches for event in found.events])["summary"]
    rows = []
    for row in summary:
        if row["by"] == "task" and row["events"]:
            cells = (row[key] for key in _SUMMARY_HEADINGS)
            rows.append([f"{cell:.4g}".replace("nan", "") if isinstance(cell, float) else cell for cell in cells])
    return html_table(rows, list(_SUMMARY_HEADINGS.values())) if rows else "None."


def write_folder_page(
    page: Output, folder: Path, captures: Sequence[Path], outputs: Outputs, progress: Progress
) -> None:
    """Searches each of a folder's captures for events, and writes their page. It lists the warnings too."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SubnyqWarning)
            searches = search_each(captures, [DetectorOptions()] * len(captures), outputs, progress)
    finally:
        problems = list(dict.fromkeys(str(each.message) for each in caught if each.category is SubnyqWarning))
        for problem in problems:
            warn(problem)
    name = folder.resolve().name
    found = list(searches.values())
    slots = {
        "TITLE": html.escape(name),
        "VERDICT": _verdict(found, len(captures) - len(found), [unmarked(problem) for problem in problems]),
        "PICTURE": _picture(name, found),
        "CAPTURES": _captures_table(searches),
        "SUMMARY": _summary_table(found),
    }
    write_filled(page, "folder_page.html", slots)
