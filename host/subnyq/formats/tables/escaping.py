"""How a label or a row's markers go into a cell that a spreadsheet may open, and how they come back."""

import re
from collections.abc import Iterable

from subnyq.model.markers import Marker, from_stored, stored_text

# The cells that are read as a missing value.
MISSING = ("", "nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-", "--")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_WITH_DURATION = re.compile(r"(?:(?P<text>.*) )?\[(?P<seconds>\d+(?:\.\d+)?(?:e[+-]?\d\d?)?) s\]", re.S)
_BETWEEN_MARKERS = " | "


def _looks_like_formula(text: str) -> bool:
    return text.lstrip(" ").startswith(_FORMULA_STARTS)


def protect(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _looks_like_formula(text) else text


def unprotect(text: str) -> str:
    """Takes off the apostrophe that `protect` adds."""
    if text.startswith("'") and _looks_like_formula(text[1:]):
        return text[1:]
    return text


def one_line(text: str) -> str:
    """Returns the text with a space for each line break or NUL, and a question mark for what UTF-8 cannot hold."""
    encodable = text.encode(errors="replace").decode()
    return " ".join(encodable.replace("\0", " ").splitlines())


def _marker_text(marker: Marker) -> str:
    """Returns a marker's text and duration. A duration of 0 is written only if the text alone would be misread."""
    text = one_line(stored_text(marker)).replace("|", "||")
    would_be_misread = text != text.strip() or text in MISSING or _WITH_DURATION.fullmatch(text)
    if marker.duration or would_be_misread:
        return f"{text} [{marker.duration:.9g} s]"
    return text


def marker_cell(markers: Iterable[Marker]) -> str:
    """Returns the cell that holds one row's markers."""
    return protect(_BETWEEN_MARKERS.join(map(_marker_text, markers)))


def cell_markers(cell: str, time: float, *, ours: bool) -> list[Marker]:
    """Returns the markers in a cell. Only in a table that is laid out as `ours` can one be a gap or a break."""
    markers = []
    for part in unprotect(cell).split(_BETWEEN_MARKERS):
        text = part
        duration = 0.0
        timed = _WITH_DURATION.fullmatch(part)
        if timed:
            text = timed["text"] or ""
            duration = float(timed["seconds"])
        text = text.replace("||", "|")
        markers.append(from_stored(time, text, duration) if ours else Marker(time, text, duration))
    return markers
