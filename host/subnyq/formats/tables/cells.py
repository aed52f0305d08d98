"""How text goes into a spreadsheet's cells, and comes back."""

import re
from collections.abc import Iterable

from subnyq.signal import Marker

_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")
_DURATION = re.compile(r"(.*) \[([0-9.e+-]+) s\]", re.S)


def protect(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return "'" + text if text.lstrip(" ").startswith(_FORMULA) else text


def unprotect(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].lstrip(" ").startswith(_FORMULA) else text


def one_line(text: str) -> str:
    return " ".join(text.splitlines())


def marker_cell(markers: Iterable[Marker]) -> str:
    texts = (one_line(m.text).replace("|", "||") + (f" [{m.duration:.9g} s]" if m.duration else "") for m in markers)
    return protect(" | ".join(texts))


def cell_markers(cell: str, time: float) -> list[Marker]:
    markers = []
    for part in unprotect(cell).split(" | "):
        timed = _DURATION.fullmatch(part)
        markers.append(
            Marker(time, (timed[1] if timed else part).replace("||", "|"), float(timed[2]) if timed else 0.0)
        )
    return markers
