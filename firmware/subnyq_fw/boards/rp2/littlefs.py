"""Finds the blocks of a file in the flash, so that they can be programmed behind littlefs's back.

littlefs never moves the blocks of a file that it does not write, and keeps no checksum of them. They form a list that
runs backwards: each but the first starts with the numbers of some earlier ones, the one before it first (its DESIGN.md,
"CTZ skip-lists").
"""

import os
import struct
from array import array

import rp2
from micropython import const
from uctypes import addressof

from subnyq_fw.log import Fault

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BLOCK = const(4096)
_SPARE_BLOCKS = const(9)  # that a large container leaves free, for the plan and a trial
_BLOCK_COUNT = const(4)  # the operation of a block device's `ioctl`
_SRAM = const(0x20000000)


def _pointer_bytes(index: int) -> int:
    """Gives the bytes of pointers at the start of a file's block: one more than the trailing zeros of its index."""
    size = 0
    while index:
        size += 4
        if index & 1:
            break
        index >>= 1
    return size


def free_bytes(most_blocks: int) -> int:
    """Gives the size of a new file that ends with the end of a block. It has `most_blocks` if they leave two free."""
    free = os.statvfs("/")[3]
    blocks = most_blocks if most_blocks <= free - 2 else free - _SPARE_BLOCKS
    return sum(_BLOCK - _pointer_bytes(index) for index in range(blocks))


def _has_head_at(flash: "Any", block: int, head: bytes, at: int) -> bool:
    found = bytearray(len(head))
    flash.readblocks(block, found, at)
    return found == head


def map_file(path: str, head: bytes) -> "tuple[Any, Any, bytes]":
    """Gives the flash, the blocks of a file that starts and ends with `head`, and the bytes of pointers in each."""
    if addressof(bytearray(1)) < _SRAM:
        raise Fault("its heap is in PSRAM, which cannot be read while the flash is written; use `store='sd'`")
    flash: Any = rp2.Flash()
    skips = bytearray()
    left = os.stat(path)[6]
    while left > 0:
        skips.append(_pointer_bytes(len(skips)))
        left -= _BLOCK - skips[-1]
    count = flash.ioctl(_BLOCK_COUNT, 0)
    last = [block for block in range(count) if _has_head_at(flash, block, head, _BLOCK - len(head))]
    blocks = last[:1]
    pointer = bytearray(4)
    while blocks and len(blocks) < len(skips) and blocks[-1] < count:
        flash.readblocks(blocks[-1], pointer, 0)
        blocks.append(struct.unpack("<I", pointer)[0])
    is_found = len(last) == 1 and not left and len(set(blocks)) == len(skips) and max(blocks) < count
    if not (is_found and _has_head_at(flash, blocks[-1], head, 0)):
        raise Fault(f"its file {path} has been changed; copy it off with mpremote, fetch that `image`, and delete it")
    blocks.reverse()
    return flash, array("H", blocks), bytes(skips)
