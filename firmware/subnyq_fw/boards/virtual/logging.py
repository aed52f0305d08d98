"""The virtual board's stores, which are image files, and its life with no host."""

import os
import random

import micropython
from micropython import const

from subnyq_fw.boards.base import ticks_diff
from subnyq_fw.log import SECTOR, Fault
from subnyq_fw.log.hardware import Hardware

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.boards.virtual import Virtual
    from subnyq_fw.viper import ptr8

_BLOCK = const(4096)


@micropython.viper
def _program(page: object, data: object, count: int) -> object:
    """Clears the bits of `page` that are clear in `data`, which is all that programming a flash can do."""
    old = ptr8(page)
    new = ptr8(data)
    for i in range(count):
        old[i] = old[i] & new[i]


class _Image:
    """A file in place of the flash, or of a card. The power fails during write number `cut_at`, unless that is 0."""

    def __init__(self, path: str, board: "Virtual", cut_at: int) -> None:
        self._board = board
        self._file: Any = open(path, "r+b")
        self._writes_left = cut_at
        self._page = bytearray(256)

    def _store(self, at: int, data: bytearray) -> None:
        self._file.seek(at)
        self._file.write(data)
        self._file.flush()
        if self._writes_left == 1:
            self._board.lose_power()
        self._writes_left -= 1

    def readblocks(self, block: int, target: bytearray, offset: int) -> None:
        self._file.seek(_BLOCK * block + offset)
        self._file.readinto(target)

    def writeblocks(self, block: int, data: bytearray, offset: int) -> None:
        if self._writes_left == 1:  # only some of the bits are programmed
            data = bytearray(byte | random.getrandbits(8) for byte in data)
        self.readblocks(block, self._page, offset)
        _program(self._page, data, len(data))
        self._store(_BLOCK * block + offset, self._page)

    def read(self, place: int, target: "Any") -> None:
        self._file.seek(SECTOR * place)
        if self._file.readinto(target) != SECTOR:
            raise Fault("its card is smaller than its volume says; format it as FAT32")

    def write(self, place: int, sector: bytearray) -> None:
        if self._writes_left == 1:  # the sector is destroyed, from some point on
            sector = sector[: random.getrandbits(9)]
            sector += bytes(random.getrandbits(8) for _ in range(SECTOR - len(sector)))
        self._store(SECTOR * place, sector)

    write_and_wait = write

    def is_ready(self) -> bool:
        return True


class VirtualHardware(Hardware):
    """`settings` are the fields of the host's `Stores`. With no host, the firmware ends when it has no more to log."""

    patience_us = 0
    sleeps_in_slices = False

    def __init__(self, board: "Virtual", settings: "dict[str, Any]") -> None:
        super().__init__()
        self._board = board
        self._settings = settings
        self.flash_log = settings["flash"] or board.folder + self.flash_log
        self.power_up = settings["power_up"] or self.power_up
        random.seed(settings["cut_at"])

    def has_host(self) -> bool:
        return self._settings["has_host"]

    def uptime_us(self) -> int:
        return self._board.uptime_us()

    def sleep(self, microseconds: int) -> None:
        self._board.skip(microseconds)

    def wait_until(self, ticks_us: int) -> None:
        self._board.skip(max(ticks_diff(ticks_us, self._board.ticks()), 0))

    def is_pressed(self) -> bool:
        pressed_us = self._settings["pressed_us"]
        return pressed_us is not None and self.uptime_us() >= pressed_us

    def free_flash_bytes(self, most_blocks: int) -> int:
        return _BLOCK * min(most_blocks, self._board.flash_blocks)

    def map_flash(self, path: str, head: bytes) -> "tuple[Any, Any, bytes]":
        count = os.stat(path)[6] // _BLOCK
        return _Image(path, self._board, self._settings["cut_at"]), range(count), bytes(count)

    def disk(self, pins: list[int]) -> "Any":
        if not self._settings["card"]:
            raise Fault("no SD card answers; give the virtual board an `image` of one")
        return _Image(self._settings["card"], self._board, self._settings["cut_at"])

    def finished(self) -> None:
        raise SystemExit
