"""Decodes the lossless packing of the firmware's `packing.py`, through `packing.c`."""

import numpy as np

from subnyq._native import ffi, lib


def unpack(payload: bytes, channels: int) -> list[np.ndarray] | None:
    """Gives each channel's codes, as int16, or None unless the payload is exactly that many channels."""
    unpacked = []
    used_bytes = ffi.new("int64_t *")
    for _ in range(channels):
        count = int.from_bytes(payload[:2], "little")
        payload = payload[2:]
        if count > 8 * len(payload):  # a code takes at least one bit
            return None
        codes = np.empty(count, np.int16)
        status = lib.snq_unpack(payload, len(payload), ffi.from_buffer("int16_t[]", codes), count, used_bytes)
        if status != lib.SNQ_OK:
            return None
        unpacked.append(codes)
        payload = payload[used_bytes[0] :]
    if payload:
        return None
    return unpacked
