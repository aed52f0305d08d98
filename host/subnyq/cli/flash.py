"""subnyq flash."""

from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import options, output
from subnyq.support.errors import SubnyqError


def run(
    port: options.Port = None,
    uf2: Annotated[Path | None, Option(help="First install this MicroPython image on a board in BOOTSEL mode.")] = None,
    drive: Annotated[Path | None, Option(metavar="FOLDER", help="That board's drive, if it is not found.")] = None,
    timeout: Annotated[float, Option(metavar="SEC", help="How long to wait for the firmware to answer.")] = 180,
) -> None:
    """Put the firmware on a board.

    \b
    Example:
      subnyq flash --uf2 RPI_PICO-v1.28.0.uf2
    """
    from subnyq.board import flashing, transport

    if uf2 is not None:
        flashing.install_micropython(uf2, drive)
        output.say("MicroPython is copied; waiting for the board to restart")
        port = flashing.wait_for_board(port)
    elif port is None and flashing.bootsel_drives() and not any(found.is_board for found in transport.ports()):
        raise SubnyqError("the board is in BOOTSEL mode, with no MicroPython running; install it with --uf2 FILE")
    identity = flashing.flash(port or transport.find_board(), output.say, timeout)
    output.show(
        f"Firmware {identity['firmware']} answers on {identity['interpreter']}, back end {identity['board']}. "
        f"It holds about {identity['samples_a_second']} samples a second."
    )
