"""Follows an adaptive rule in the C core. Today's rule and that of protocol 2 are both replayed here."""

import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from subnyq._native import ffi, lib


class Twin(NamedTuple):
    """The C core's copy of one firmware's rule."""

    function: Callable[..., int]
    settings_type: str  # the name of a structure in subnyq.h
    state_type: str  # likewise
    state: struct.Struct  # of one channel, on the wire


class Walk(NamedTuple):
    """What the rule did on one channel, over a span of grid points."""

    kept: np.ndarray  # the points that it converted, from the span's start
    starved: np.ndarray  # for each: whether the budget had run out, so that the next step is longer than wanted
    state: bytes  # after the last point


def split_states(twin: Twin, payload: bytes, channels: int) -> tuple[list[bytes], bytes]:
    """Splits a frame's payload into each channel's state, which heads it, and the rest."""
    size = twin.state.size
    states = [payload[channel * size : (channel + 1) * size] for channel in range(channels)]
    return states, payload[channels * size :]


def follow(
    twin: Twin, settings: tuple[int, ...], state: bytes, codes: np.ndarray, points: int, *, on_grid: bool = False
) -> Walk | None:
    """Walks one channel over `points` grid points. Returns None if the codes and the state do not fit together.

    `codes` are those that were converted or, if `on_grid`, what the ADC would read at every point.
    """
    words = np.array(twin.state.unpack(state), np.uint32).view(np.int32)
    kept = np.empty(len(codes), np.int64)
    starved = np.empty(len(codes), bool)
    buffers = {
        "codes": ffi.from_buffer("int16_t[]", np.ascontiguousarray(codes, np.int16)),
        "kept": ffi.from_buffer("int64_t[]", kept),
        "starved": ffi.from_buffer("uint8_t[]", starved),
    }
    span: Any = ffi.new("snq_span *", {"count": len(codes), "on_grid": on_grid, "points": points, **buffers})
    rule = ffi.new(f"{twin.settings_type} *", settings)
    status = twin.function(rule, ffi.from_buffer(f"{twin.state_type} *", words), span)
    if status != lib.SNQ_OK:
        return None
    return Walk(kept=kept[: span.found], starved=starved[: span.found], state=twin.state.pack(*words.tolist()))
