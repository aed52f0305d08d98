"""The command `subnyq examples`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from subnyq.cli import options, output


def run(
    folder: Annotated[Path, Argument(help="Where to put them.  [default: here]", show_default=False)] = Path(),
    force: options.Force = False,
) -> None:
    """Write the simulated files that the manual's examples use.

    \b
    Example:
      subnyq examples
    """
    from subnyq.demo.examples import FILES, write_examples

    write_examples(folder, force)
    for name, example in FILES.items():
        output.show(f"{folder / name}: {example.content}")
    output.show("All of them are simulated.")
