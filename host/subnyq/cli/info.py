from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from subnyq.cli import flags, options, output


def _print(facts: dict[str, Any]) -> None:
    for key, value in facts.items():
        name = key.replace("_", " ")
        if not isinstance(value, list):
            text = "unknown" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
            output.show(f"{name:<22}{text}")
            continue
        output.show(f"{name:<22}{len(value)}")
        shown = value[:20] if key in ("markers", "budget_ran_out", "clipped") else value
        for entry in shown:
            cells = (
                f"{k.replace('_', ' ')} {format(v, '.8g' if isinstance(v, float) else '')}"
                for k, v in entry.items()
                if v not in ("", None)
            )
            output.show("  " + ", ".join(cells))
        if len(shown) < len(value):
            output.show(f"  and {len(value) - len(shown)} more; --json lists them all")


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
    from subnyq.files import facts

    if source is None:
        from subnyq.live.board import Board

        found = Board(port).info()
        found = {key: ",".join(map(str, value)) if isinstance(value, list) else value for key, value in found.items()}
    else:
        found = facts.of_file(source, reading)
        if "rate_from" in found:
            found["rate_from"] = flags.translated(found["rate_from"])
    if as_json:
        output.print_json(found)
    else:
        _print(found)
