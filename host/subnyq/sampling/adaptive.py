"""The adaptive schedule: each channel picks its next point from the samples that it has converted.

A frame holds a state of the rule and the codes, so the host finds their times by following the rule too.
`reserve.py` has today's rule, and `rule_2.py` that of protocol 2.
"""

import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from subnyq._native import ffi, lib

ADAPTIVE = "adaptive"
LOWEST_RATIO = 0.005
OCTAVE, CONVERSION = 256, 4096  # the units of a logarithm and of the credit


def logarithm(value: float) -> int:
    """To base 2, as the board takes it."""
    mantissa, exponent = math.frexp(value)
    return int(OCTAVE * (exponent + 2 * mantissa - 2))


class Walk(NamedTuple):
    """One channel's way through some grid points."""

    kept: np.ndarray
    starved: np.ndarray  # for each: whether the budget had run out, so that the next step is longer than wanted
    state: bytes  # after the last point


@dataclass(frozen=True)
class Rule(ABC):
    """Earns `kept` conversions in every `period` points. If `earn` is 0 it has no budget, and aims at a quality."""

    period: int
    kept: int
    seed: int
    earn: int

    scheme: ClassVar[str] = ADAPTIVE
    PROTOCOL: ClassVar[int]  # of the firmware that has this rule
    STATE: ClassVar[struct.Struct]  # of one channel, on the wire
    REPORTS_EMPTY_BUDGET: ClassVar[bool] = False  # whether a walk says where the budget ran out
    _C_NAME: ClassVar[str]
    _C_FOLLOW: ClassVar[Callable[..., int]]

    @property
    @abstractmethod
    def channels(self) -> int: ...

    @abstractmethod
    def settings(self, channel: int) -> tuple[int, ...]:
        """In the order of the C core's structure."""

    @abstractmethod
    def first_state(self, channel: int) -> bytes: ...

    @abstractmethod
    def board_table(self) -> bytes:
        """What is uploaded to the firmware."""

    @property
    def ratio(self) -> float:
        """The budget. Without one it only sizes the frames."""
        return self.kept / self.period

    def _random(self, channel: int) -> int:
        return (self.seed + 7919 * channel) * 0x2C1B3C6D >> 14 & 0xFFFF

    def states(self, payload: bytes) -> tuple[list[bytes], bytes]:
        """Each channel's state at the head of a frame's payload, and the rest of it."""
        size = self.STATE.size
        return [payload[c * size : (c + 1) * size] for c in range(self.channels)], payload[self.channels * size :]

    def _follow(self, channel: int, state: bytes, codes: np.ndarray, on_grid: bool, points: int) -> Walk | None:
        now = np.array(self.STATE.unpack(state), np.uint32).view(np.int32)
        kept, starved = np.empty(len(codes), np.int64), np.empty(len(codes), bool)
        given = ffi.from_buffer("int16_t[]", np.ascontiguousarray(codes, np.int16))
        results = ffi.from_buffer("int64_t[]", kept), ffi.from_buffer("uint8_t[]", starved)
        span: Any = ffi.new("snq_span *", [given, len(codes), on_grid, points, *results])
        rule = ffi.new(f"{self._C_NAME} *", self.settings(channel))
        if type(self)._C_FOLLOW(rule, ffi.from_buffer(f"{self._C_NAME}_state *", now), span) != lib.SNQ_OK:
            return None
        return Walk(kept[: span.found], starved[: span.found], self.STATE.pack(*now.tolist()))

    def choose(self, channel: int, state: bytes, codes: np.ndarray) -> Walk:
        """Over a grid whose ADC would read `codes`."""
        walk = self._follow(channel, state, codes, True, len(codes))
        assert walk is not None
        return walk

    def replay(self, channel: int, state: bytes, codes: np.ndarray, points: int) -> Walk | None:
        """Where in `points` a channel converted `codes`. None if they and the state do not fit together."""
        return self._follow(channel, state, codes, False, points)

    def mask_for(self, codes: np.ndarray) -> np.ndarray:
        """True where a board converts, if its ADC would read `codes`: (points, channels)."""
        mask = np.zeros(codes.shape, bool)
        for channel in range(self.channels):
            mask[self.choose(channel, self.first_state(channel), codes[:, channel]).kept, channel] = True
        return mask
