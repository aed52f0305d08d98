"""Copies a frame into a queue of up to 16 kB, with its checksum. A board that has a faster way never loads this."""

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr8, ptr32

_QUEUE_MASK = const(16383)


@micropython.viper
def seal(frame: object, crc_table: object, queue: object, place: int) -> object:
    """Copies the frame to the queue's end, with its CRC-32 after it. `binascii.crc32` would allocate.

    `place` is the queue's end << 16 | the frame's length, since the assembly version can take only four arguments.
    """
    source = ptr8(frame)
    table = ptr32(crc_table)
    target = ptr8(queue)
    end = place >> 16
    crc = -1
    for i in range(place & 0xFFFF):
        target[end & _QUEUE_MASK] = source[i]
        crc = table[(crc ^ source[i]) & 0xFF] ^ ((crc >> 8) & 0xFFFFFF)
        end += 1
    for i in range(4):
        target[(end + i) & _QUEUE_MASK] = ((crc >> (8 * i)) & 0xFF) ^ 0xFF
