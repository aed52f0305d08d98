"""Results go to standard output. Progress goes to standard error, and only on a terminal.

Labels, markers and files' names may hold control characters, which must not steer the terminal. So every command
prints through this module, which replaces them, and ruff forbids `print` elsewhere.
"""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from subnyq.cli import flags
from subnyq.support.errors import printable

if TYPE_CHECKING:
    from subnyq.files.recovering import Recovered


def show(*lines: str) -> None:
    """Prints lines of a result."""
    print(*map(printable, lines), sep="\n", flush=True)


def say(message: str) -> None:
    """Prints one line on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def fail(cause: Exception | str, status: int = 1) -> int:
    """Prints one line, and returns the status."""
    if isinstance(cause, OSError):
        where = cause.filename or "the system reports"
        cause = f"{where}: {cause.strerror or cause}; check the path, its permissions and the free space"
    message = " ".join(str(cause).split())
    say(f"error: {flags.translated(message)}")
    return status


def warning(message: object) -> None:
    """Prints a warning of the library's on standard error."""
    say(f"warning: {flags.translated(str(message))}")


def names(labels: Sequence[str]) -> str:
    """Lists the first few labels, and counts the rest."""
    text = ", ".join(labels[:8])
    return f"{text} and {len(labels) - 8} more" if len(labels) > 8 else text


def _plain(value: Any) -> Any:
    """Converts NumPy's types to Python's, and NaN or an infinity to None, at any depth."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_json(value: Any) -> None:
    """Prints a result as JSON."""
    print(json.dumps(_plain(value), indent=2))  # which escapes all but printable ASCII


def print_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Prints a table, with the first column to the left and the rest to the right. Lines are never wrapped."""
    texts = [list(headings)]
    texts += [[f"{cell:.5g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        cells = [text.rjust(width) for text, width in zip(row, widths, strict=True)]
        cells[0] = row[0].ljust(widths[0])
        show("  ".join(cells))


def say_why_jittered(reason: str | None) -> None:
    """Prints the reason, if any, why a command that was given no scheme could not take the adaptive one."""
    if reason:
        show(f"The scheme is jittered, because {reason}.")


def print_bound(max_error: float | None, units: Sequence[str], *, is_every_point: bool) -> None:
    """Says what a bound on the error covers, if there is one."""
    if not max_error:
        return
    bound = f"{max_error:g} {' or '.join(dict.fromkeys(units))}".strip()
    if is_every_point:
        show(f"Every point is within {bound} of the value that would be kept without loss.")
    else:
        show(f"The bound of {bound} covers only the kept samples. The points between them are estimated in recovery.")


def print_recovered(result: "Recovered") -> None:
    """Prints what a recovery wrote, and its estimated error."""
    show(f"Wrote {result.path}: {result.length} points at {result.rate:g} Hz.")
    if result.estimated_prdn is None:
        return
    pairs = zip(result.labels, result.estimated_prdn, strict=True)
    known = [f"{label} {prdn:.3g}%" for label, prdn in pairs if math.isfinite(prdn)]
    if known:
        show("Estimated PRDN: " + ", ".join(known))
    if result.uniform:
        show(
            "The error of uniform sampling is not known, since an alias cannot be ruled out. "
            "Any other scheme can estimate it."
        )


def report(
    result: Any, headings: Sequence[str], rows: Sequence[Sequence[Any]], as_json: bool, notes: Sequence[str] = ()
) -> None:
    """Prints an analysis's result, as JSON or as a table."""
    if as_json:
        print_json(result)
        return
    print_table(headings, rows)
    for note in notes:
        show(flags.translated(note))


@contextmanager
def progress(label: str) -> Iterator[Callable[..., None]]:
    """Yields a function that takes the amount done, the total, and optionally a new label."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(label), total=None)

        def advance(done: float, total: float | None, text: str = label) -> None:
            bar.update(task, completed=done, total=total, description=printable(text))

        yield advance
