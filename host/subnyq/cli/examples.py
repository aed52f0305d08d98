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
    from subnyq import formats
    from subnyq.paths import check_outputs
    from subnyq.workflows.examples import FILES

    folder.mkdir(parents=True, exist_ok=True)
    check_outputs(force, *(folder / name for name in FILES))
    for name, example in FILES.items():
        formats.save(folder / name, example.make())
        print(f"{output.printable(str(folder / name))}: {example.content}")
    print("All of them are simulated.")
