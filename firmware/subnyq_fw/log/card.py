"""A container on an SD card. It is too large to blank, so each sector that is in use starts with a *stamp*."""

import micropython
from micropython import const

from subnyq_fw.log import HEAD_BYTES, SECTOR, Full, identity_in, new_head

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.viper import ptr8

STAMP_BYTES = const(6)  # the container's identity, and the count of the sector's bytes that are in use
_LOOK_AHEAD = const(8)  # sectors, so that a spoilt one is not taken for the end of the logs


def write_head(disk: "Any", first: int) -> None:
    """Empties the container that starts at this sector. Its new identity disowns the sectors that were in use."""
    sector = bytearray(SECTOR)
    sector[:HEAD_BYTES] = new_head(STAMP_BYTES)
    disk.write_and_wait(first, sector)


class CardStore:
    """Takes the place of the link. Each write starts a sector of its own, and none is ever written twice."""

    chunk = SECTOR - STAMP_BYTES
    byte_us = 7.0  # of the processor, and of waiting for a card that takes 1.5 ms a sector
    masks_interrupts = False

    def __init__(self, disk: "Any", first: int, size: int) -> None:
        """The container is `size` sectors of the disk, from the `first` on."""
        self._disk = disk
        self._first = first
        self._size = size
        self._sector = bytearray(SECTOR)
        disk.read(first, self._sector)
        self.identity = identity_in(self._sector, "SUBNYQ.LOG")
        self._stamp = self.identity.to_bytes(4, "little")
        self._used = self._find_the_end()
        self._sector[:4] = self._stamp

    def _is_stamped(self, index: int) -> bool:
        self._disk.read(self._first + index, self._sector)
        return self._sector[:4] == self._stamp

    def _find_the_end(self) -> int:
        """Gives the index of the sector after the last that is stamped, by bisection."""
        low = 1
        while True:
            high = self._size
            while low < high:
                middle = (low + high) // 2
                if self._is_stamped(middle):
                    low = middle + 1
                else:
                    high = middle
            later = [i for i in range(low + 1, min(low + 1 + _LOOK_AHEAD, self._size)) if self._is_stamped(i)]
            if not later:
                return low
            low = later[-1] + 1

    def sectors(self) -> tuple[int, int]:
        """Gives the sectors of the container that are in use, and all that can be. Both count its head."""
        return self._used, self._size

    def read(self, first: int, target: memoryview) -> None:
        """Reads whole sectors of the container from the `first` on."""
        for at in range(0, len(target), SECTOR):
            self._disk.read(self._first + first + at // SECTOR, target[at : at + SECTOR])

    def erase(self) -> None:
        """Empties the container. Open it again to use the store."""
        write_head(self._disk, self._first)

    def for_a_trial(self, size: int) -> "CardStore":
        """Makes a container of `size` sectors in the unused end of this one, for which they stay unused."""
        if self._used + _LOOK_AHEAD + size > self._size:
            raise Full("its card is too full for a trial; run subnyq fetch with `erase=True`")
        first = self._first + self._size - size
        write_head(self._disk, first)
        return CardStore(self._disk, first, size)

    def is_full(self) -> bool:
        return self._used == self._size

    def is_ready(self) -> bool:
        """Tells whether all that was written is safe."""
        return self._disk.is_ready()

    @micropython.viper
    def _fill_sector(self, source: object, start: int, count: int) -> object:
        sector = ptr8(self._sector)
        data = ptr8(source)
        sector[4] = count & 0xFF
        sector[5] = count >> 8
        for i in range(count):
            sector[STAMP_BYTES + i] = data[start + i]

    def write(self, buffer: bytearray, start: int, count: int) -> int:
        """Starts to write `count` bytes from `start`, and returns that count. It takes none while the card is busy."""
        if not self._disk.is_ready():
            return 0
        if self.is_full():
            raise Full
        self._fill_sector(buffer, start, count)
        self._disk.write(self._first + self._used, self._sector)
        self._used += 1
        return count
