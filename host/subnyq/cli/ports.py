"""subnyq ports."""

from typing import TYPE_CHECKING

from subnyq.cli import options, output

if TYPE_CHECKING:
    from subnyq.board.transport import Port


def _is_a_board(port: "Port") -> str:
    if port.is_board:
        return "yes"
    return "perhaps" if port.is_bridge else "no"


def run(as_json: options.Json = False) -> None:
    """List the serial ports, and say which look like boards.

    \b
    Example:
      subnyq ports
    """
    from subnyq.board.transport import ports

    found = ports()
    if as_json:
        output.print_json([port._asdict() for port in found])
    elif found:
        rows = [[port.device, _is_a_board(port), port.description] for port in found]
        output.print_table(["port", "board", "description"], rows)
    else:
        output.show("No serial ports. Plug a board in, or try subnyq record --virtual FILE.")
