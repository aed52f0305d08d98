"""The virtual board's sensor: a model of a chip, whose accelerations come from a file, on a bus that takes no time."""

import time
from array import array

import micropython
from micropython import const

from subnyq_fw.boards.base import RING_MASK
from subnyq_fw.boards.virtual.chips import MODELS, Model
from subnyq_fw.sensors import Bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from subnyq_fw.boards.virtual import Virtual
    from subnyq_fw.viper import ptr8, ptr16, ptr32

_ROWS = const(4096)  # of the file, held at a time
_POLLS_AT_ONCE = const(8)
_FLOATING = const(0xFF)


class _Rows:
    """A file of X, Y and Z in millionths of a g, which repeats."""

    def __init__(self, path: str, length: int) -> None:
        self._file = open(path, "rb")
        self._length = length
        self._values = array("i", range(3 * _ROWS))
        self._first = -_ROWS
        self._row = [0, 0, 0]

    def at(self, row: int) -> list[int]:
        row %= self._length
        if not 0 <= row - self._first < _ROWS:
            self._first = row
            self._file.seek(12 * row)
            self._file.readinto(self._values)
        for axis in range(3):
            self._row[axis] = self._values[3 * (row - self._first) + axis]
        return self._row


def model_for(sensor: "dict[str, Any]") -> Model:
    """Makes the model that the host's `Simulation` describes."""
    return MODELS[sensor["chip"]](_Rows(sensor["file"], sensor["length"]).at, sensor["clock"], sensor["outages"])


class VirtualBus(Bus):
    """While it is polled, its time is that of the last poll. So a slow computer falls behind, and loses nothing."""

    def __init__(self, board: "Virtual", model: "Model | None", is_spi: bool, frozen_us: "list[int]") -> None:
        """`model` is None if nothing answers. No poll is made from the first of `frozen_us` to the second."""
        self._board = board
        self._model = model
        self._is_spi = is_spi
        self._frozen_us = frozen_us
        self._handler: Any = None
        self._period_us = 0
        self._began_us = 0
        self._now_us = 0

    def _uptime_us(self) -> int:
        return self._now_us if self._handler else self._board.uptime_us()

    def _begin(self, register: int) -> "Model | None":
        model = self._model
        is_connected = model is not None and model.advance(self._uptime_us())
        if not (is_connected or self._is_spi):
            raise OSError
        if model:
            model.begin(register, self._is_spi)
        return model

    def read(self, register: int, target: "bytearray | memoryview") -> object:
        assert register & 0x80 or not self._is_spi
        model = self._begin(register)
        for i in range(len(target)):
            target[i] = model.read() if model else _FLOATING

    def write(self, register: int, value: int) -> None:
        model = self._begin(register)
        if model:
            model.write(value)

    @micropython.viper
    def unpack(self, entries: object, ring: object, layout: object) -> object:
        source = ptr8(entries)
        halves = ptr16(ring)
        words = ptr32(layout)
        wrap = 2 * int(RING_MASK) + 1
        entry_bytes = words[2]
        axes = words[3]
        for axis in range(axes):
            place = words[1] * axes + axis
            at = words[7 + axis]
            while at < words[0]:
                word = source[at] | source[at + words[6] - 1] << 8
                halves[place & wrap] = ((word + words[4]) & 0xFFFF) >> words[5]
                place += axes
                at += entry_bytes

    def ticks(self) -> int:
        return self._board.ticks_at(self._uptime_us())

    def sleep_ms(self, milliseconds: int) -> None:
        self._now_us += 1000 * milliseconds
        if self._board.is_fast:
            self._board.skip(1000 * milliseconds)
        else:
            time.sleep(milliseconds / 1000)

    def start_polling(self, handler: "Callable[[object], None]", period_us: int) -> None:
        self._now_us = self._board.uptime_us()
        self._began_us = self._now_us
        self._handler = handler
        self._period_us = period_us

    def stop_polling(self) -> None:
        self._handler = None

    def catch_up(self) -> bool:
        for _ in range(_POLLS_AT_ONCE):
            if self._now_us + self._period_us > self._board.uptime_us():
                return False
            self._now_us += self._period_us
            if not self._frozen_us[0] <= self._now_us - self._began_us < self._frozen_us[1]:
                self._handler(None)
        return True
