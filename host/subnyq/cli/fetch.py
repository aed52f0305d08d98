"""subnyq fetch."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from subnyq.cli import options, output

if TYPE_CHECKING:
    from subnyq.logs.fetching import Fetched

_MOST_NAMES = 10


def _print_fetched(fetched: "Fetched", folder: Path) -> None:
    if not fetched.captures and not fetched.earlier:
        output.show("There are no logs.")
    if fetched.captures:
        output.show(f"Wrote {len(fetched.captures)} capture(s) into {folder}:")
        output.show(*(f"  {path.name}" for path in fetched.captures[:_MOST_NAMES]))
    if len(fetched.captures) > _MOST_NAMES:
        output.show(f"  and {len(fetched.captures) - _MOST_NAMES} more, up to {fetched.captures[-1].name}")
    if fetched.earlier:
        output.show(f"{folder} already had {len(fetched.earlier)} of the logs, which were checked.")
    if fetched.undated:
        output.show(f"{fetched.undated} have no date, since no computer read the board's clock in that power-up.")
    if fetched.erased:
        output.show("The store is erased.")
    if fetched.armed:
        output.show("The board is still armed, and logs again when it is unplugged; subnyq log --disarm stops that.")


def run(
    folder: Annotated[Path, Option("-o", "--output", metavar="FOLDER", help="Where to write the captures.")],
    card: Annotated[
        Path | None, Argument(metavar="[CARD_FOLDER]", help="The top folder of a card in this computer's reader.")
    ] = None,
    port: options.Port = None,
    image: Annotated[Path | None, Option(metavar="FILE", help="The store of a virtual board.")] = None,
    erase: Annotated[bool, Option("--erase", help="Empty the store, once the captures are verified on disk.")] = False,
    store: Annotated[
        str | None,
        Option(metavar="flash|sd", help="Read only this store. By default: the flash, and the card if armed for one."),
    ] = None,
    sd_pins: options.SdPins = None,
    timeout: options.Timeout = 10,
    as_json: options.Json = False,
) -> None:
    """Read a board's logs into captures, one for each power-up or snapshot. It can be interrupted and repeated.

    \b
    Example:
      subnyq fetch -o monday --erase
      subnyq fetch -o pump /media/card
      subnyq fetch -o trial --image board.img
    """
    from subnyq.logs.fetching import fetch

    with output.progress("fetching") as advance:
        fetched = fetch(
            folder,
            card,
            port=port,
            image=image,
            store=store,
            sd_pins=sd_pins,
            erase=erase,
            timeout=timeout,
            progress=advance,
        )
    if as_json:
        paths = {"captures": list(map(str, fetched.captures)), "earlier": list(map(str, fetched.earlier))}
        output.print_json(vars(fetched) | paths)
    else:
        _print_fetched(fetched, folder)
