"""The twin of the firmware's `coder.py`, and its decoder, through `coder.c`. docs/internals/protocol.md has the steps.

The coder works on *levels*: whole numbers that `rounding.py` makes of the ADC's codes.
"""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np

from subnyq._native import ffi, lib
from subnyq.sampling.adaptive import STATE

HEAD = struct.Struct("<4H4B")  # of a channel: its count, three levels, two weights plus 128, the width and the runs
MOST_BLOCK_SAMPLES = 1280  # that a board codes at once
_WEIGHT_OFFSET = 128
_FIRST_WIDTH = 4
_MOST_BYTES_A_LEVEL = 5
_FRAME_HEAD_BYTES = 28  # of a frame's framing and fields


class Quantiser(NamedTuple):
    """The state of one channel's predictive quantiser. `snq_quantiser` in subnyq.h describes the fields."""

    step: int
    last: int
    earlier: int
    earliest: int
    weight: int = 0
    earlier_weight: int = 0

    @classmethod
    def starting_at(cls, level: int, step: int) -> Self:
        """Makes the state that a run starts with, which predicts this level."""
        return cls(step, last=level, earlier=level, earliest=level)

    @classmethod
    def from_core(cls, state: Any) -> Self:
        return cls(*(getattr(state, name) for name in cls._fields))


class Coder(NamedTuple):
    """One channel's state between two frames."""

    quantiser: Quantiser
    width: int = _FIRST_WIDTH
    runs: int = 0


class Decoded(NamedTuple):
    """One channel of a coded frame."""

    levels: np.ndarray  # as the board rebuilt them, in int32
    first_state: Quantiser


def head_bytes(channels: int, *, adaptive: bool) -> int:
    """Gives the bytes of a coded frame that are not its samples."""
    return _FRAME_HEAD_BYTES + channels * (HEAD.size + (STATE.size if adaptive else 0))


@contextmanager
def as_bytes(data: bytes | bytearray) -> Iterator[Any]:
    """Yields an `snq_bytes` that points into `data`."""
    with ffi.from_buffer("uint8_t[]", data) as pointer:
        yield ffi.new("snq_bytes *", {"data": pointer, "size": len(data)})


def quantise(quantiser: Quantiser, levels: np.ndarray) -> tuple[np.ndarray, Quantiser]:
    """Gives the levels (samples,) as the board would rebuild them, and the quantiser's state after the last."""
    rebuilt = np.array(levels, np.int32)
    state = ffi.new("snq_quantiser *", quantiser)
    status = lib.snq_quantise(state, ffi.from_buffer("int32_t[]", rebuilt), len(rebuilt))
    assert status == lib.SNQ_OK
    return rebuilt, Quantiser.from_core(state)


def encode(coder: Coder, levels: np.ndarray) -> tuple[bytes, Coder]:
    """Gives one channel of a frame, with its head, as the board would send it, and the coder's state after it."""
    _, last, earlier, earliest, weight, earlier_weight = coder.quantiser
    weights = (weight + _WEIGHT_OFFSET, earlier_weight + _WEIGHT_OFFSET)
    head = HEAD.pack(len(levels), last, earlier, earliest, *weights, coder.width, coder.runs)
    rebuilt = np.array(levels, np.int32)
    room = bytearray(_MOST_BYTES_A_LEVEL * len(rebuilt) + 1)
    state = ffi.new("snq_coder *", coder)
    with as_bytes(room) as written:
        status = lib.snq_encode(state, ffi.from_buffer("int32_t[]", rebuilt), len(rebuilt), written)
    assert status == lib.SNQ_OK
    return head + room[: written.used], Coder(Quantiser.from_core(state.quantiser), state.width, state.runs)


def decode(payload: bytes, steps: Sequence[int]) -> list[Decoded] | None:
    """Decodes a channel for each of the quantisers' steps, or gives None unless the payload is exactly those."""
    channels = []
    for step in steps:
        if len(payload) < HEAD.size:
            return None
        count, last, earlier, earliest, weight, earlier_weight, width, runs = HEAD.unpack_from(payload)
        quantiser = Quantiser(step, last, earlier, earliest, weight - _WEIGHT_OFFSET, earlier_weight - _WEIGHT_OFFSET)
        state = ffi.new("snq_coder *", Coder(quantiser, width, runs))
        levels = np.empty(count, np.int32)
        payload = payload[HEAD.size :]
        with as_bytes(payload) as given:
            status = lib.snq_decode(state, ffi.from_buffer("int32_t[]", levels), count, given)
        if status != lib.SNQ_OK:
            return None
        channels.append(Decoded(levels, quantiser))
        payload = payload[given.used :]
    return None if payload else channels
