"""Checksummed frames, which the wire and the capture file share. docs/internals/protocol.md gives the layout.

A frame is two sync bytes, its kind, its payload's length, a check byte for those two, the payload, and a CRC-32 of
all that. The check byte lets a reader reject a false start without waiting for the length that it declares.
"""

import struct
import zlib
from collections.abc import Iterator

SYNC = b"\xa5\x5a"
LONGEST_PAYLOAD = 0xFFFF
SKIPPED = -1  # in place of a kind, for bytes that belong to no intact frame
FLAGGED = 0x20  # added to the kind of a frame of samples, if its payload ends with the ADC's error flags
_HEADER = struct.Struct("<2sBHB")
_CRC_BYTES = 4
OVERHEAD = _HEADER.size + _CRC_BYTES


def _header_check(kind: int, length: int) -> int:
    return (kind + 3 * (length & 0xFF) + 5 * (length >> 8) + 0x5B) & 0xFF


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_BYTES, "little")


def frame(kind: int, payload: bytes) -> bytes:
    """Wraps a payload in its header and its CRC."""
    body = _HEADER.pack(SYNC, kind, len(payload), _header_check(kind, len(payload))) + payload
    return body + _crc(body)


def is_unfinished(data: bytes) -> bool:
    """Tells whether the data is the start of a frame, and lacks its end."""
    if len(data) < _HEADER.size:
        return SYNC.startswith(data[: len(SYNC)])
    sync, kind, length, check = _HEADER.unpack_from(data)
    return sync == SYNC and check == _header_check(kind, length) and len(data) < OVERHEAD + length


def with_flags(payload: bytes, flags: bytes) -> bytes:
    """Appends the ADC's error flags and their length, which makes the payload of a FLAGGED frame."""
    return payload + flags + len(flags).to_bytes(2, "little")


def flags_apart(payload: bytes) -> tuple[bytes, bytes]:
    """Splits a FLAGGED frame's payload into the plain payload and the flags.

    Raises ValueError if the payload cannot hold the flags that it declares.
    """
    flag_bytes = int.from_bytes(payload[-2:], "little")
    start = len(payload) - 2 - flag_bytes
    if start < 0:
        raise ValueError("the flags are longer than their frame")
    return payload[:start], payload[start:-2]


class Parser:
    """Finds the intact frames in a stream that arrives in pieces, and counts the bytes between them in `skipped`.

    With `yield_skipped` it also yields those bytes, in their place and as the kind SKIPPED.
    """

    def __init__(self, longest: int = LONGEST_PAYLOAD, *, yield_skipped: bool = False) -> None:
        self._longest = longest
        self._yield_skipped = yield_skipped
        self._buffer = b""
        self.skipped = 0

    def feed(self, data: bytes, *, final: bool = False) -> Iterator[tuple[int, bytes]]:
        """Yields the kind and payload of each frame that `data` completes.

        With `final`, the stream ends here, and a frame that is still incomplete is given up.
        """
        buffer = self._buffer + data
        frames: list[tuple[int, bytes]] = []
        last_end = 0  # of the last intact frame
        search_from = 0
        while True:
            start = buffer.find(SYNC, search_from)
            if start < 0:
                start = len(buffer)
                if not final and buffer.endswith(SYNC[:1], search_from):  # the rest of the sync may be on its way
                    start -= 1
                break
            end = self._declared_end(buffer, start)
            if end is not None and end > len(buffer) and not final:
                break
            if end is None or end > len(buffer) or not _is_intact(buffer, start, end):
                search_from = start + 1
                continue
            self._skip(buffer[last_end:start], frames)
            kind = buffer[start + len(SYNC)]
            frames.append((kind, buffer[start + _HEADER.size : end - _CRC_BYTES]))
            last_end = end
            search_from = end
        self._skip(buffer[last_end:start], frames)
        self._buffer = buffer[start:]
        return iter(frames)

    def _declared_end(self, buffer: bytes, start: int) -> int | None:
        """Gives where the frame at `start` ends, or None if its header is false.

        If the header itself is incomplete, the result lies past the buffer's end.
        """
        if start + _HEADER.size > len(buffer):
            return start + OVERHEAD
        _, kind, length, check = _HEADER.unpack_from(buffer, start)
        if check != _header_check(kind, length) or length > self._longest:
            return None
        return start + OVERHEAD + length

    def _skip(self, data: bytes, frames: list[tuple[int, bytes]]) -> None:
        """Counts bytes that belong to no frame, and adds them to `frames` if they are wanted."""
        self.skipped += len(data)
        if data and self._yield_skipped:
            frames.append((SKIPPED, data))


def _is_intact(buffer: bytes, start: int, end: int) -> bool:
    crc_start = end - _CRC_BYTES
    return _crc(buffer[start:crc_start]) == buffer[crc_start:end]
