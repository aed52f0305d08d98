"""subnyq info: what a capture, a file or a board holds."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from subnyq.cli import flags, options, output

_NAME_WIDTH = 22
# Lists that can be very long, of which only the first rows are printed.
_SHORTENED = ("markers", "budget_ran_out", "clipped")
_MOST_ROWS = 20


def _format_value(value: object, digits: int) -> str:
    """Formats a value, with at most that many significant digits if it is a float."""
    if value is None:
        return "unknown"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return str(value)


def _format_row(row: dict[str, Any]) -> str:
    """Formats one entry of a list, such as a channel or a marker, without its empty cells."""
    cells = []
    for key, value in row.items():
        if value not in ("", None):
            name = key.replace("_", " ")
            cells.append(f"{name} {_format_value(value, digits=8)}")
    return ", ".join(cells)


def _print(facts: dict[str, Any]) -> None:
    """Prints a line for each fact. A list has its length there, and then a line for each of its rows."""
    for key, value in facts.items():
        name = key.replace("_", " ").ljust(_NAME_WIDTH)
        if not isinstance(value, list):
            output.show(name + _format_value(value, digits=10))
            continue
        output.show(f"{name}{len(value)}")
        shown = value[:_MOST_ROWS] if key in _SHORTENED else value
        for row in shown:
            output.show("  " + _format_row(row))
        if len(shown) < len(value):
            output.show(f"  and {len(value) - len(shown)} more; --json lists them all")


def _board_facts(port: str | None) -> dict[str, Any]:
    """Asks a board what it is. A list, such as its pins, becomes one text."""
    from subnyq.live.board import Board

    facts = {}
    for key, value in Board(port).info().items():
        facts[key] = ",".join(map(str, value)) if isinstance(value, list) else value
    return facts


def _file_facts(source: Path, reading: options.Reading) -> dict[str, Any]:
    from subnyq.files.facts import of_file

    facts = of_file(source, reading)
    if "rate_from" in facts:  # which may name a parameter
        facts["rate_from"] = flags.translated(facts["rate_from"])
    return facts


@options.reads_files
def run(
    reading: options.Reading,
    source: Annotated[
        Path | None, Argument(metavar="[FILE]", help="A capture or any signal file. Without it, the board.")
    ] = None,
    port: options.Port = None,
    as_json: options.Json = False,
) -> None:
    """Show what a capture, a file or a board holds.

    \b
    Example:
      subnyq info x.snq
    """
    facts = _board_facts(port) if source is None else _file_facts(source, reading)
    if as_json:
        output.print_json(facts)
    else:
        _print(facts)
