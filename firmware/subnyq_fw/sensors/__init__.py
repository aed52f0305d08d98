"""Records a digital accelerometer, whose own clock is the grid.

The firmware knows no chip. The host uploads a *description* of one: its registers, and the layout of its FIFO.
"""

from micropython import const

from subnyq_fw.configuration import require

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable

    from subnyq_fw.boards.base import Board

_MOST_READ_BYTES = const(16)


class Bus:
    """An SPI or I2C bus with one sensor on it, and the timer that polls that. A transfer may raise OSError.

    A `register` is the first byte of a transfer, with any flags that the chip needs in it. Nothing here allocates.
    """

    def read(self, register: int, target: "bytearray | memoryview") -> object:
        raise NotImplementedError

    def write(self, register: int, value: int) -> None:
        raise NotImplementedError

    def unpack(self, entries: bytearray, ring: "array", layout: "array") -> object:
        """Puts each chosen axis of some entries into the ring, as the halfword ((word + bias) & 0xFFFF) >> shift.

        `layout` has: the entries' bytes; how many came before them; the bytes of one; the count of axes; the bias; the
        shift; 2 if a word's high byte follows its low one, or 0 if it comes first; and each axis's low byte's place.
        """
        raise NotImplementedError

    def ticks(self) -> int:
        """Gives the board's time."""
        raise NotImplementedError

    def sleep_ms(self, milliseconds: int) -> None:
        raise NotImplementedError

    def start_polling(self, handler: "Callable[[object], None]", period_us: int) -> None:
        """Calls the handler this often, from a hard interrupt."""
        raise NotImplementedError

    def stop_polling(self) -> None:
        raise NotImplementedError

    def catch_up(self) -> bool:
        """Makes the polls that are due, on a board that has no interrupt for them. Returns whether more are."""
        return False


def read_registers(board: "Board", numbers: list[int]) -> "list[int] | None":
    """Answers the `B` command. It gives None if nothing acknowledges on I2C."""
    require(len(numbers) >= 6 and 0 < numbers[1] <= _MOST_READ_BYTES, "the command is unknown; run subnyq flash")
    register, count, hz, address = numbers[:4]
    target = bytearray(count)
    try:
        board.sensor_bus(hz, address, numbers[4:]).read(register, target)
    except OSError:
        return None
    return list(target)
