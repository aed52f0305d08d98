"""Writes recordings and results as CSV."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from subnyq.formats.tables import escaping
from subnyq.formats.tables.strict import fingerprint as fingerprint
from subnyq.model.description import Description
from subnyq.model.markers import Marker
from subnyq.model.recording import Recording
from subnyq.support.outputs import Output


def _joined(texts: list[str]) -> str:
    """Returns texts as cells of a line, with quotation marks where they need them."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(texts)
    return line.getvalue()


def _cell(value: Any) -> Any:
    """Returns text that stays text in a spreadsheet, a plain Python number, or None for one that is not finite."""
    if isinstance(value, str):
        return escaping.protect(escaping.one_line(value))
    if hasattr(value, "tolist"):  # a NumPy scalar
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_rows(path: Path, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Writes any rows under their headings. A number that is not finite is an empty cell."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, headings))
        writer.writerows(map(_cell, row) for row in rows)


def write_table(output: Output, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Writes rows as `write_rows` does, into a reserved output."""
    with output.writing() as temporary:
        write_rows(temporary, headings, rows)


def _heading(label: str, unit: str) -> str:
    """Returns a channel's heading. Empty brackets keep a label's own brackets from being read back as its unit."""
    if unit or label.endswith((")", "]")):
        label = f"{label} ({unit})"
    return escaping.protect(escaping.one_line(label))


def _markers_by_row(about: Description) -> dict[int, list[Marker]]:
    """Returns the markers by the row that is nearest to each."""
    by_row = defaultdict(list)
    for marker in about.markers:
        nearest = round(marker.time * about.rate)
        by_row[min(max(nearest, 0), about.length - 1)].append(marker)
    return by_row


def write(path: Path, source: Recording) -> None:
    """Writes a recording: a row of names, then a time column, the channels, and a marker column if there are any."""
    about = source.about
    markers = _markers_by_row(about)
    names = ["time (s)", *map(_heading, about.labels, about.units)]
    template = "%.13g" + ",%r" * len(about.channels)
    if markers:
        names.append("marker")
        template += ","
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(_joined(names) + "\n")
        first_row = 0
        for piece in source.grid():
            for row, values in enumerate(piece.tolist(), first_row):
                line = (template % (row / about.rate, *values)).replace("nan", "")
                if row in markers:
                    line += _joined([escaping.marker_cell(markers[row])])
                file.write(line + "\n")
            first_row += len(piece)
