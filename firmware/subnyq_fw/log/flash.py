"""A container in the board's own flash. It is made of bytes 0xFF, which can be programmed without an erase."""

import os

import micropython
from micropython import const

from subnyq_fw.log import HEAD_BYTES, SECTOR, Fault, Full, identity_in, new_head, remove

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from subnyq_fw.log.hardware import Hardware
    from subnyq_fw.viper import ptr8

_PAGE = const(256)
_BLOCK = const(4096)
_LEAST_BYTES = const(16000)


def _make(path: str, size: int, report: "Callable[[float], object]") -> None:
    """Writes an empty container. Its head is repeated at its end, by which a board can find its last block."""
    if size < _LEAST_BYTES:
        raise Fault("its flash has no room for a log; delete some of its files, or use `store='sd'`")
    head = new_head(0)
    erased = b"\xff" * SECTOR
    with open(path + ".new", "wb") as file:
        file.write(head)
        for at in range(HEAD_BYTES, size - HEAD_BYTES, SECTOR):
            file.write(erased[: size - HEAD_BYTES - at])
            report(at / size)
        file.write(head)
    os.rename(path + ".new", path)


def _exists(path: str) -> bool:
    try:
        return os.stat(path)[6] > 0
    except OSError:
        return False


def open_flash(
    hardware: "Hardware", path: str, new_blocks: int, report: "Callable[[float], object]"
) -> "FlashStore | None":
    """Opens the container. If there is none, it makes one of up to `new_blocks` or, if that is 0, gives None."""
    if not _exists(path):
        if not new_blocks:
            return None
        remove(path)
        remove(path + ".new")
        _make(path, hardware.free_flash_bytes(new_blocks), report)
    return FlashStore(hardware, path)


class FlashStore:
    """Takes the place of the link. Each write programs at most a page, and a page may take several."""

    chunk = _PAGE
    byte_us = 6.0  # of the processor, if a page takes 1 ms. That is typically 0.4 ms, and at most 3.
    masks_interrupts = True

    def __init__(self, hardware: "Hardware", path: str) -> None:
        self._path = path
        with open(path, "rb") as file:
            head = file.read(HEAD_BYTES)
        self.identity = identity_in(head, path)
        self._device, self._blocks, self._skips = hardware.map_flash(path, head)
        self._page = bytearray(_PAGE)
        self._end = _BLOCK * len(self._blocks) - _PAGE  # this, like `_at`, counts every byte of the blocks
        self._at = self._find_the_end()

    def _find_the_end(self) -> int:
        """Gives the start of the page after the last that has been written to, even in part."""
        erased = b"\xff" * _PAGE
        page = self._page
        for at in range(self._end - _PAGE, SECTOR - 1, -_PAGE):
            index, offset = divmod(at, _BLOCK)
            self._device.readblocks(self._blocks[index], page, offset)
            if not offset:
                skip = self._skips[index]
                page[:skip] = erased[:skip]
            if page != erased:
                return at + _PAGE
        return SECTOR

    def _in_the_file(self, at: int) -> int:
        """Turns a place in the blocks into one in the container."""
        return at - sum(self._skips[: (at + _BLOCK - 1) // _BLOCK])

    def sectors(self) -> tuple[int, int]:
        """Gives the sectors of the container that are in use, and all that can be. Both count its head."""
        used = self._in_the_file(self._at)
        size = self._in_the_file(self._end)
        return (used + SECTOR - 1) // SECTOR, (size + SECTOR - 1) // SECTOR

    def read(self, first: int, target: memoryview) -> None:
        """Reads whole sectors of the container from the `first` on. Any past its end read as erased."""
        with open(self._path, "rb") as file:
            file.seek(SECTOR * first)
            count = file.readinto(target) or 0
        target[count:] = b"\xff" * (len(target) - count)

    def erase(self) -> None:
        """Removes the container. Open it again to use the store."""
        self._device = None  # which may hold the file open
        os.remove(self._path)

    def is_full(self) -> bool:
        return self._at >= self._end

    def is_ready(self) -> bool:
        """Tells whether all that was written is safe."""
        return True

    @micropython.viper
    def _fill_page(self, source: object, start: int, place: int) -> object:
        """Copies bytes from `start` into a page that changes nothing else. `place` is their offset << 16 | count."""
        page = ptr8(self._page)
        data = ptr8(source)
        for i in range(_PAGE):
            page[i] = 0xFF
        offset = place >> 16
        for i in range(place & 0xFFFF):
            page[offset + i] = data[start + i]

    def write(self, buffer: bytearray, start: int, count: int) -> int:
        """Programs up to `count` bytes from `start`, and returns how many it took."""
        if self.is_full():
            raise Full
        index = self._at // _BLOCK
        if not self._at % _BLOCK:
            self._at += self._skips[index]
        offset = self._at % _PAGE
        count = min(count, _PAGE - offset)
        self._fill_page(buffer, start, (offset << 16) | count)
        self._device.writeblocks(self._blocks[index], self._page, self._at % _BLOCK - offset)
        self._at += count
        return count
