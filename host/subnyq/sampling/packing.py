"""Undoes the firmware's `packing.py`, through `packing.c`."""

import numpy as np

from subnyq._native import ffi, lib


def unpack(payload: bytes, channels: int) -> list[np.ndarray] | None:
    """Each channel's codes. None unless the payload is exactly that many channels."""
    found, used = [], ffi.new("int64_t *")
    for _ in range(channels):
        count, payload = int.from_bytes(payload[:2], "little"), payload[2:]
        if count > 8 * len(payload):
            return None
        found.append(codes := np.empty(count, np.int16))
        if lib.snq_unpack(payload, len(payload), ffi.from_buffer("int16_t[]", codes), count, used) != lib.SNQ_OK:
            return None
        payload = payload[used[0] :]
    return None if payload else found


def count_samples(payload: bytes, channels: int) -> int:
    return sum(map(len, unpack(payload, channels) or ()))


def packed_bytes(codes: np.ndarray) -> float:
    """Of one channel, without the frames' heads."""
    bits = lib.snq_packed_bits(ffi.from_buffer("int16_t[]", np.ascontiguousarray(codes, np.int16)), len(codes))
    return min(bits, 12 * len(codes)) / 8
