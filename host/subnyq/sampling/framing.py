"""Checksummed frames, which the wire and the capture file share. docs/protocol.md gives the layout."""

import struct
import zlib
from collections.abc import Iterator

SYNC = b"\xa5\x5a"
LONGEST_PAYLOAD = 0xFFFF
_HEADER = struct.Struct("<2sBHB")
OVERHEAD = _HEADER.size + 4


def _check(kind: int, length: int) -> int:
    return (kind + 3 * (length & 0xFF) + 5 * (length >> 8) + 0x5B) & 0xFF


def frame(kind: int, payload: bytes) -> bytes:
    body = _HEADER.pack(SYNC, kind, len(payload), _check(kind, len(payload))) + payload
    return body + zlib.crc32(body).to_bytes(4, "little")


class Parser:
    """Finds the intact frames in a stream that arrives in pieces, and counts the bytes between them."""

    def __init__(self, longest: int = LONGEST_PAYLOAD) -> None:
        self._longest = longest
        self._buffer = b""
        self.skipped = 0

    def feed(self, data: bytes, *, final: bool = False) -> Iterator[tuple[int, bytes]]:
        """Yields kind and payload. With `final`, a frame that is still incomplete is given up."""
        buffer, at, frames = self._buffer + data, 0, []
        while True:
            start = buffer.find(SYNC, at)
            if start < 0:
                start = max(len(buffer) - (not final and buffer.endswith(SYNC[:1])), at)
            self.skipped += start - at
            at, end = start, start + _HEADER.size
            plausible = True
            if end <= len(buffer):
                _, kind, length, check = _HEADER.unpack_from(buffer, at)
                plausible = check == _check(kind, length) and length <= self._longest
                end += length + 4
            if at == len(buffer) or (plausible and end > len(buffer) and not final):
                break
            if (
                plausible
                and end <= len(buffer)
                and zlib.crc32(buffer[at : end - 4]).to_bytes(4, "little") == buffer[end - 4 : end]
            ):
                frames.append((kind, buffer[at + _HEADER.size : end - 4]))
                at = end
            else:
                at += 1
                self.skipped += 1
        self._buffer = buffer[at:]
        return iter(frames)
