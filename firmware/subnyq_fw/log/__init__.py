"""Records with no host, into a *store*: the board's own flash, or an SD card.

docs/internals/log-format.md has the format.
A store holds one *container*, a file that is made beforehand and then filled in place with the wire's own frames. So no
directory changes while sampling, and a power cut can spoil only the page that is being written.
"""

import os
import struct

from micropython import const

SECTOR = const(512)  # bytes. The container's head takes the first.
FLASH = const(0)  # the number of that store; a card's is 1
_MAGIC = b"SUBNYQLG"
_VERSION = const(1)
_HEAD = "<8sHHI"
HEAD_BYTES = const(16)


class Fault(ValueError):
    """The store cannot be used. The message has the cause and the remedy."""


class Full(Fault):
    """The container has no more room."""


def new_identity() -> int:
    """Gives a random number that the protocol can carry, and that is not 0."""
    return (int.from_bytes(os.urandom(4), "little") & 0x3FFFFFFF) | 1


def new_head(stamp_bytes: int) -> bytes:
    """Gives the head of an empty container, each of whose sectors starts with a stamp of so many bytes."""
    return struct.pack(_HEAD, _MAGIC, _VERSION, stamp_bytes, new_identity())


def identity_in(head: "bytes | bytearray", name: str) -> int:
    """Gives a container's identity from its head, or refuses a file that this firmware must not write to."""
    if len(head) < HEAD_BYTES or head[:8] != _MAGIC:
        raise Fault(f"its file {name} is damaged, or is no log; copy it to a computer, and then delete it")
    _, version, _, identity = struct.unpack_from(_HEAD, head)
    if version != _VERSION:
        raise Fault(f"its file {name} is a log of version {version}; upgrade subnyq, and run subnyq flash")
    return identity


def remove(path: str) -> None:
    """Removes a file, if it is there."""
    try:
        os.remove(path)
    except OSError:
        pass
