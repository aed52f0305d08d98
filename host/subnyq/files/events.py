"""An events file: on each line a time in seconds and, if wanted, a name. Or a file's own annotations."""

import re
from pathlib import Path

from subnyq import files
from subnyq.errors import SubnyqError
from subnyq.files import decoding, layout
from subnyq.files.options import Options
from subnyq.signal import Marker

_NAME_COLUMNS = ("trial_type", "label", "name", "text", "event", "state", "task", "condition", "marker", "description")


def read_events(path: Path) -> list[Marker]:
    files.check_readable(path)
    if path.suffix.lower() not in files.TEXT:
        try:
            return list(files.load(path, Options(channels=[0])).markers)
        except files.AnnotationsOnly as found:
            return found.markers
    numbered = enumerate(decoding.utf8(path, None).decode().split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip(" \t,;") and not layout.is_comment(line)]
    separator = next((mark for mark in "\t;," if lines and mark in lines[-1][1]), " ")
    markers, column = list[Marker](), None
    for number, line in lines:
        cells = layout.split(line, separator)
        if re.fullmatch(r"\+?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cells[0]):
            words = [cell for cell in cells[1:] if cell and not re.fullmatch(r"[\d.,]+|n/a", cell)]
            named = (
                cells[column : column + 1]
                if column
                else [" ".join(words)]
                if words
                else [c for c in cells[1:] if c][-1:]
            )
            markers.append(Marker(float(cells[0].replace(",", ".")), (named or ["event"])[0]))
        elif markers or re.search(r"\b(ms|samples?)\b", cells[0].replace("_", " "), re.I):
            raise SubnyqError(
                f"{path} has {cells[0][:40]!r} on line {number}, which is not a time in seconds; correct it"
            )
        else:
            column = next((at for at, cell in enumerate(cells) if cell.lower() in _NAME_COLUMNS), None)
    if not markers:
        raise SubnyqError(f"{path} has no events; write a time in seconds and a name on each line")
    return markers
