"""Reads command lines: `#`, a letter, decimal numbers, `*`, and the CRC-32 in hexadecimal.

Commands are plain text so that Ctrl-C keeps its meaning, and a REPL takes them for comments.
"""

from array import array

from micropython import const

from subnyq_fw.boards.base import Link
from subnyq_fw.frames import CRC_TABLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import Seal

_MOST_NUMBERS = const(16)
_LONGEST = const(240)
_HEX = b"0123456789abcdef"


class Lines:
    """Parses commands without allocating. After `poll` returns a letter's code, `numbers[:count]` are its arguments."""

    def __init__(self, link: Link, seal: "Seal") -> None:
        self._link = link
        self._seal = seal
        self._line = bytearray(_LONGEST + 4)
        self._length = -1  # outside a line
        self.numbers = array("i", range(_MOST_NUMBERS))
        self.count = 0
        self._text_start = 0
        self._text_end = 0

    def poll(self) -> int:
        """Returns the code of a command's letter once its whole, valid line has arrived, and until then 0."""
        for _ in range(_LONGEST):
            byte = self._link.read()
            if byte < 0:
                break
            if byte == 0x23:  # a hash
                self._length = 0
            elif byte in (0x0A, 0x0D):  # the end of a line
                star = self._length - 9  # eight digits follow it
                self._length = -1
                if star > 0 and self._is_intact(star) and self._parse(star):
                    return self._line[0]
            elif 0 <= self._length < _LONGEST:
                self._line[self._length] = byte
                self._length += 1
            else:
                self._length = -1
        return 0

    def text(self) -> bytes:
        """Gives what followed a colon after the last command's numbers. This allocates."""
        return bytes(self._line[self._text_start : self._text_end])

    def _is_intact(self, star: int) -> bool:
        """Checks that the line has a `*` at index `star`, and then the CRC of all before it."""
        line = self._line
        if line[star] != 0x2A:
            return False
        for i in range(8):  # make room for the computed CRC
            line[star + 11 - i] = line[star + 8 - i]
        self._seal(line, CRC_TABLE, line, star)  # onto itself, so that only the CRC is new
        for i in range(8):
            byte = line[star + 3 - i // 2]  # the CRC is little-endian, and its digits are the highest first
            digit = byte & 15 if i & 1 else byte >> 4
            if line[star + 4 + i] != _HEX[digit]:
                return False
        return True

    def _parse(self, end: int) -> bool:
        """Reads the numbers between the letter and `end`. Returns False unless each is decimal and under 2**30."""
        numbers = self.numbers
        self.count = 0
        self._text_start = end
        self._text_end = end
        for at in range(1, end):
            byte = self._line[at]
            digit = byte - 0x30
            if byte == 0x3A:  # a colon
                self._text_start = at + 1
                break
            if byte == 0x20 and self.count < _MOST_NUMBERS:  # a space
                numbers[self.count] = 0
                self.count += 1
            elif 0 <= digit <= 9 and self.count and numbers[self.count - 1] <= (0x3FFFFFFF - digit) // 10:
                numbers[self.count - 1] = numbers[self.count - 1] * 10 + digit
            else:
                return False
        return True
