"""Builds checksummed frames, and queues them for a link that may stall."""

import json
from array import array

from micropython import const

from subnyq_fw.boards.base import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import Seal

# The kinds of frame
DATA = const(0x44)
PACKED = const(0x50)
CODED = const(0x51)
FLAGGED = const(0x20)  # added to any of those three, if the payload ends with the ADC's error flags
MARKER = const(0x4D)
END = const(0x45)
PAIRING = const(0x54)  # of a digital sensor's count with the board's clock
REPLY = const(0x52)
STATUS = const(0x53)

HEADER = const(6)  # bytes
LONGEST_PAYLOAD = const(4096)
_QUEUE = const(16384)  # bytes
_RESERVE = const(1024)  # of the queue, which data may not use, so that markers and replies get through


def _crc_table() -> array:
    """Gives the table for zlib's CRC-32, a byte at a time."""
    table = array("I", range(256))
    for byte in range(256):
        for _ in range(8):
            carry = table[byte] & 1
            table[byte] >>= 1
            if carry:
                table[byte] ^= 0xEDB88320
    return table


CRC_TABLE = _crc_table()
del _crc_table  # its code would stay on the heap


class Outbox:
    """The queue of outgoing frames. Fill `frame` from HEADER on and `send` it, then `flush` the queue to the link."""

    def __init__(self, seal: "Seal") -> None:
        """`seal` copies a frame into the queue with its CRC, as in `sealing.py`."""
        self._seal = seal
        self.frame = bytearray(HEADER + LONGEST_PAYLOAD + 4)
        self._queue = bytearray(_QUEUE)
        self._first = 0  # the index of the oldest byte in the queue
        self.waiting = 0  # bytes in the queue

    def put(self, offset: int, value: int, size: int) -> None:
        """Writes a little-endian number of `size` bytes at `offset` in the payload."""
        for i in range(size):
            self.frame[HEADER + offset + i] = (value >> (8 * i)) & 0xFF

    def has_room(self, kind: int, length: int) -> bool:
        """Tells whether the queue can take a frame whose payload has `length` bytes."""
        room = _QUEUE - self.waiting
        if (kind & ~FLAGGED) in (DATA, PACKED, CODED):
            room -= _RESERVE
        return HEADER + length + 4 <= room

    def send(self, kind: int, length: int) -> bool:
        """Queues the frame, whose payload has `length` bytes. Returns False, and queues nothing, if it does not fit."""
        if not self.has_room(kind, length):
            return False
        frame = self.frame
        frame[0] = 0xA5
        frame[1] = 0x5A
        frame[2] = kind
        frame[3] = length & 0xFF
        frame[4] = length >> 8
        frame[5] = (kind + 3 * frame[3] + 5 * frame[4] + 0x5B) & 0xFF  # the header's own check
        end = (self._first + self.waiting) % _QUEUE
        self._seal(frame, CRC_TABLE, self._queue, (end << 16) | (HEADER + length))
        self.waiting += HEADER + length + 4
        return True

    def reply(self, fields: dict) -> None:
        """Queues a reply in JSON. This allocates, so it is not for use while sampling."""
        text = json.dumps(fields).encode()
        self.frame[HEADER : HEADER + len(text)] = text
        self.send(REPLY, len(text))

    def clear(self) -> None:
        """Drops what is queued."""
        self.waiting = 0

    def flush(self, link: Link) -> bool:
        """Writes as much of the queue as the link takes at once. Returns whether it took any."""
        count = min(self.waiting, _QUEUE - self._first, link.chunk)
        if not count:
            return False
        sent = link.write(self._queue, self._first, count)
        self._first = (self._first + sent) & (_QUEUE - 1)
        self.waiting -= sent
        return sent > 0
