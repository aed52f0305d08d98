"""Checks that a UF2 image is whole, by the format's specification at github.com/microsoft/uf2.

An image is blocks of 512 bytes, in any order. Each states its number and the count of blocks in its part. Several
parts may follow each other in one file, for different families of chips or for one. The format has no checksum, so
damage to the program's own bytes cannot be seen.
"""

import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from subnyq.support.errors import SubnyqError
from subnyq.support.paths import check_readable

_BLOCK = struct.Struct("<8I476sI")
_MAGIC = (0x0A324655, 0x9E5D5157, 0x0AB16F30)  # a block's first two words, and its last
# A block's flags.
_NOT_FLASH = 0x1
_IN_A_FILE = 0x1000
_HAS_FAMILY = 0x2000
_RP2_FAMILIES = range(0xE48BFF56, 0xE48BFF5C)
_ABSOLUTE = 0xE48BFF57  # the RP2350's family for data that goes to a fixed address


class _Block(NamedTuple):
    """Block `number` of the `total` in its part."""

    flags: int
    address: int
    number: int
    total: int
    family: int | None
    payload: bytes

    @property
    def is_filler(self) -> bool:
        """Whether it is the block, first of two that get no second, that picotool adds for the RP2350's erratum E10."""
        return (self.family, self.number, self.total, self.payload) == (_ABSOLUTE, 0, 2, b"\xef" * 256)

    @property
    def is_skipped(self) -> bool:
        """Whether an RP2040's or RP2350's boot ROM ignores it. That takes only blocks of 256 bytes for the flash."""
        return self.family in _RP2_FAMILIES and (len(self.payload) != 256 or bool(self.flags & _NOT_FLASH))


def _refusal(image: Path, cause: str) -> SubnyqError:
    return SubnyqError(f"{image} is not a whole UF2 image: {cause}; download your board's from micropython.org")


def _blocks(image: Path) -> Iterator[_Block]:
    """Yields an image's blocks, and refuses one that is cut short or malformed."""
    with image.open("rb") as file:
        while data := file.read(_BLOCK.size):
            if len(data) < _BLOCK.size:
                raise _refusal(image, "it ends within a block")
            first, second, flags, address, size, number, total, family, payload, last = _BLOCK.unpack(data)
            if (first, second, last) != _MAGIC or size > len(payload) or number >= total:
                raise _refusal(image, f"it has no sound block at byte {file.tell() - _BLOCK.size}")
            if not flags & _HAS_FAMILY:
                family = None
            yield _Block(flags, address, number, total, family, payload[:size])


def _check_parts(image: Path, blocks: set[_Block], total: int) -> None:
    """Checks that the distinct `blocks` of one family make whole parts of `total` blocks each, and do not overlap."""
    parts = max(Counter(block.number for block in blocks).values())
    if len(blocks) < parts * total:
        raise _refusal(image, f"it has only {len(blocks)} of {parts * total} blocks")
    flashed = [block for block in blocks if not block.flags & (_NOT_FLASH | _IN_A_FILE)]
    flashed.sort(key=lambda block: (block.address, len(block.payload)))
    for block, following in pairwise(flashed):
        if block.address + len(block.payload) > following.address:
            raise _refusal(image, f"two of its blocks are for the address {following.address:#x}")


def families(image: Path) -> set[int]:
    """Returns the families of chips that an image is for, and refuses one that is incomplete or damaged."""
    check_readable(image)
    groups: dict[tuple[int | None, int], set[_Block]] = defaultdict(set)
    for block in _blocks(image):
        if not (block.is_filler or block.is_skipped):
            groups[block.family, block.total].add(block)
    if not groups:
        raise _refusal(image, "it holds no program")
    for (_, total), blocks in groups.items():
        _check_parts(image, blocks, total)
    return {family for family, _ in groups if family is not None}
