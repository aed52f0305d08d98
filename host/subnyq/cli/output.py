"""Results go to standard output. Progress goes to standard error, and only on a terminal."""

import csv
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """A file's own words must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    print(json.dumps(_plain(value), indent=2))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """The first column to the left and the rest to the right, never wrapped."""
    texts = [list(headings)] + [
        [f"{cell:.5g}" if isinstance(cell, float) else printable(str(cell)) for cell in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for first, *rest in texts:
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))


def write_table(path: Path, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    from subnyq.formats.tables.cells import protect
    from subnyq.paths import replacing

    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for row in (headings, *rows):
            csv.writer(file).writerow(protect(cell) if isinstance(cell, str) else _plain(cell) for cell in row)


def report(
    result: Any,
    headings: Sequence[str],
    rows: Sequence[Sequence[Any]],
    table: Path | None,
    as_json: bool,
    notes: Sequence[str] = (),
) -> None:
    """An analysis's result: as JSON or as a table, and into a CSV file if one is named."""
    if table:
        write_table(table, headings, rows)
    if as_json:
        print_json(result)
        return
    print_table(headings, rows)
    for note in notes:
        print(note)


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[..., None]]:
    """Yields a function that takes the amount done so far, and optionally a new label."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done, text=label: bar.update(task, completed=done, description=text)
