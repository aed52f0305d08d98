"""Repairs a record in which one byte is wrong, from the parity record that follows it.

The parity is the exclusive or of the record's bytes, laid in rows. It shows the wrong byte's column and its right
value, and the record's CRC shows its row. The CRC alone could locate a wrong bit too, but it would take wider damage
to a record of 4 kB for a single bit once in 130,000 times, and so pass wrong samples.
"""

import zlib
from collections.abc import Iterator

import numpy as np

from subnyq.capture.layout import PARITY
from subnyq.sampling import framing

_COLUMNS = 8
_LONGEST_RECORD = framing.OVERHEAD + framing.LONGEST_PAYLOAD
_CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes that end with their own
RECORD_BYTES = framing.OVERHEAD + _COLUMNS


def _parity(data: bytes) -> np.ndarray:
    """Gives the exclusive or of the data's rows, the last of which is padded with zeros: (columns,)."""
    padding = bytes(-len(data) % _COLUMNS)
    rows = np.frombuffer(data + padding, np.uint8).reshape(-1, _COLUMNS)
    return np.bitwise_xor.reduce(rows)


def record_for(record: bytes) -> bytes:
    """Gives the parity record that is to follow a framed record."""
    return framing.frame(PARITY, _parity(record).tobytes())


def _repair(damaged: bytes, parity: bytes) -> list[tuple[int, bytes]]:
    """Lists the kind and payload of the record that differs from `damaged` in one byte, or nothing if there is none."""
    if len(parity) != _COLUMNS:
        return []
    syndrome = _parity(damaged) ^ np.frombuffer(parity, np.uint8)
    if np.count_nonzero(syndrome) != 1:
        return []
    column = int(syndrome.argmax())
    for offset in range(column, len(damaged), _COLUMNS):
        trial = bytearray(damaged)
        trial[offset] ^= syndrome[column]
        if zlib.crc32(trial) == _CRC_RESIDUE:
            return list(framing.Parser().feed(bytes(trial), final=True))
    return []


class RepairingParser:
    """Finds the records in a capture's bytes, repairs those that it can, and counts the damage."""

    def __init__(self) -> None:
        self._parser = framing.Parser(yield_skipped=True)
        self._skipped = b""  # since the last intact record, as far as a record could reach
        self._unreadable_bytes = 0
        self.repaired_bytes = 0

    @property
    def damaged_bytes(self) -> int:
        """How many bytes could not be read. A last record that was cut short does not count."""
        if framing.is_unfinished(self._skipped):
            return self._unreadable_bytes - len(self._skipped)
        return self._unreadable_bytes

    def feed(self, data: bytes, *, final: bool) -> Iterator[tuple[int, bytes]]:
        """Yields the kind and payload of each record that `data` completes, but for the parity records.

        With `final`, the file ends here.
        """
        for kind, payload in self._parser.feed(data, final=final):
            if kind == framing.SKIPPED:
                self._unreadable_bytes += len(payload)
                self._skipped = (self._skipped + payload)[-_LONGEST_RECORD:]
                continue
            damaged = self._skipped
            self._skipped = b""
            if kind != PARITY:
                yield kind, payload
            elif damaged:
                for record in _repair(damaged, payload):
                    self._unreadable_bytes -= len(damaged)
                    self.repaired_bytes += 1
                    yield record
