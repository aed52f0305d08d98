"""Writes a plain table: a header row, a time column, the channels, and a marker column if there are any."""

import csv
import io
from collections import defaultdict
from pathlib import Path

from subnyq.formats.chunked import Chunked
from subnyq.formats.tables import cells


def _row(texts: list[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(texts)
    return line.getvalue()


def _heading(label: str, unit: str) -> str:
    # Empty brackets keep a label's own brackets from being read back as its unit.
    return cells.protect(cells.one_line(f"{label} ({unit})" if unit or label.endswith((")", "]")) else label))


def write(path: Path, source: Chunked) -> None:
    by_row = defaultdict(list)
    for marker in source.markers:
        by_row[min(max(round(marker.time * source.rate), 0), source.length - 1)].append(marker)
    names = ["time (s)", *map(_heading, source.labels, source.units), *["marker"] * bool(by_row)]
    template = ",".join(["%.13g"] * (len(source.labels) + 1)) + "," * bool(by_row)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(_row(names) + "\n")
        start = 0
        for chunk in source.chunks():
            for row, values in enumerate(chunk.tolist(), start):
                line = (template % (row / source.rate, *values)).replace("nan", "")
                file.write(line + (_row([cells.marker_cell(by_row[row])]) if row in by_row else "") + "\n")
            start += len(chunk)
