"""Reads a *container*: the one file of a store, which holds its logs one after another."""

import os
import secrets
import struct
from bisect import bisect_left
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from subnyq.sampling.fixed import WORD
from subnyq.support.errors import SubnyqError

VERSION = 1
SECTOR = 512  # bytes. The head takes the first.
MAGIC = b"SUBNYQLG"
CARD_FILE = "SUBNYQ.LOG"
_HEAD = struct.Struct("<8sHHI")  # the magic, the version, the bytes of each sector's stamp, and the identity
_STAMP = struct.Struct("<IH")  # the container's identity, and the bytes of the sector that are in use
_HEAD_SECTOR = 0
_ERASED = b"\xff"
_LOOK_AHEAD = 8  # sectors, as in the firmware, so that a spoilt one is not taken for the end of the logs
_SECTORS_A_READ = 56

Read = Callable[[int, int], bytes]  # takes the first sector and a count of them


class Head(NamedTuple):
    """What a container says of itself."""

    stamp_bytes: int  # 0 in the flash
    identity: int  # which changes whenever the container is erased

    def pack(self) -> bytes:
        return _HEAD.pack(MAGIC, VERSION, self.stamp_bytes, self.identity)


def _head_of(read: Read, name: str) -> Head:
    magic, version, stamp_bytes, identity = _HEAD.unpack_from(read(_HEAD_SECTOR, 1).ljust(_HEAD.size))
    if magic == MAGIC and version > VERSION:
        raise SubnyqError(f"{name} has format version {version}, newer than this program's {VERSION}; upgrade subnyq")
    if magic != MAGIC or stamp_bytes not in (0, _STAMP.size):
        raise SubnyqError(f"{name} is damaged at its start, or is no subnyq log; check the path")
    return Head(stamp_bytes, identity)


class Container:
    """The first `used` of its `size` sectors hold its head and its logs. `name` is for messages."""

    def __init__(self, name: str, read: Read, used: int, size: int) -> None:
        self.name = name
        self.head = _head_of(read, name)
        self.used = used
        self.size = size
        self._read = read

    def stream(self, on_sectors: Callable[[int], object] = lambda _: None) -> Iterator[bytes]:
        """Yields the stored frames' bytes in pieces, and tells `on_sectors` how many sectors it has read."""
        for first in range(1, self.used, _SECTORS_A_READ):
            count = min(_SECTORS_A_READ, self.used - first)
            sectors = self._read(first, count)
            yield b"".join(self._contents(sectors)) if self.head.stamp_bytes else sectors
            on_sectors(first + count)

    def _contents(self, sectors: bytes) -> Iterator[bytes]:
        """Yields what each stamped sector holds."""
        for start in range(0, len(sectors) - SECTOR + 1, SECTOR):
            identity, length = _STAMP.unpack_from(sectors, start)
            if identity == self.head.identity:
                yield sectors[start + _STAMP.size : start + SECTOR][:length]


def _end_of_stamps(read: Read, identity: int, size: int) -> int:
    """Finds by bisection the sector after the last that is stamped, as the firmware does."""

    def is_stamped(sector: int) -> bool:
        return read(sector, 1)[:4] == identity.to_bytes(4, "little")

    low = 1
    while True:
        low = bisect_left(range(size), True, lo=low, key=lambda sector: not is_stamped(sector))
        later = list(filter(is_stamped, range(low + 1, min(low + 1 + _LOOK_AHEAD, size))))
        if not later:
            return low
        low = later[-1] + 1


def _end_of_programmed(read: Read, head: Head, size: int) -> int:
    """Finds the sector after the last that is not erased, but for the copy of the head at the container's end."""
    for sector in reversed(range(1, size)):
        if read(sector, 1).replace(head.pack(), b"").strip(_ERASED):
            return sector + 1
    return 1


def open_file(path: Path) -> Container:
    """Opens the container of a card that is in a reader, or a copy of any container."""

    def read(first: int, count: int) -> bytes:
        with path.open("rb") as file:
            file.seek(SECTOR * first)
            return file.read(SECTOR * count)

    head = _head_of(read, str(path))
    size = -(-path.stat().st_size // SECTOR)
    used = _end_of_stamps(read, head.identity, size) if head.stamp_bytes else _end_of_programmed(read, head, size)
    return Container(str(path), read, used, size)


def erase_file(path: Path, fetched: Container) -> None:
    """Empties a container in place, so that it is ready for more logs, if it is still just what was fetched."""
    now = open_file(path)
    if (now.head, now.used) != (fetched.head, fetched.used):
        raise SubnyqError(f"{path} has changed since it was read, so it was not erased; fetch again")
    head = now.head._replace(identity=secrets.randbelow(WORD) | 1).pack()
    with path.open("rb+") as file:
        file.write(head)
        if not now.head.stamp_bytes:  # on a card, the new identity is enough to disown the old sectors
            file.write(_ERASED * (path.stat().st_size - 2 * len(head)) + head)
        file.flush()
        os.fsync(file.fileno())
