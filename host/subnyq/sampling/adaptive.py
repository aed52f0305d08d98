"""The adaptive schedule: each channel picks its next point from the samples that it has converted.

This is the twin of the firmware's `rule.py`, through `twins.c`. docs/protocol.md gives the steps.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from subnyq._native import ffi, lib
from subnyq.errors import SubnyqError
from subnyq.sampling.fixed import Schedule

ADAPTIVE = "adaptive"
LOWEST_RATIO = 0.005
STATE = struct.Struct("<9H2B3I")  # as `snq_rule_state` lists it
_OCTAVE, _CONVERSION = 256, 4096
_DEBT_S = 0.75  # of the budget, which keeps a recording of 8 s within a tenth of it
_MEMORY_S = 60  # over which the price is learned. Half as much budget can be saved up.
# Tuned, with the rule's own constants, on the recordings that docs/benchmarks.md names.
_FIRST_PRICE, _PULL, _REACH = 17 << 23, 26, 2 * _OCTAVE
_TOP_FOR_QUALITY, _MARGIN_FOR_QUALITY, _FRAMES_FOR_QUALITY = 4 * _OCTAVE, 3 * _OCTAVE // 2, 0.5


def _logarithm(value: float) -> int:
    mantissa, exponent = math.frexp(value)
    return int(_OCTAVE * (exponent + 2 * mantissa - 2))


@dataclass(frozen=True)
class Rule:
    """Spends `kept` conversions in `period` points on average. If `earn` is 0, the prices are fixed instead."""

    period: int
    kept: int
    seed: int
    earn: int
    base: int
    top: int
    pull: int
    debt: int
    memory: int
    prices: Sequence[int]
    scheme: str = ADAPTIVE

    @classmethod
    def for_budget(cls, ratio: float, rate: float, seed: int, channels: int) -> "Rule":
        plan = Schedule.from_ratio(ratio, "jittered", seed)
        if ratio < LOWEST_RATIO:
            raise SubnyqError(f"the ratio {ratio} is under the adaptive scheme's {LOWEST_RATIO}; lower the grid rate")
        base, a_second = _logarithm(1 / plan.ratio), rate * plan.ratio
        debt, memory = min(int(_DEBT_S * a_second), 1 << 16), int(np.clip(_MEMORY_S * a_second, 1024, 1 << 18))
        settings = int(_CONVERSION * plan.ratio), base, base and base + _REACH, _PULL, debt, memory
        return cls(plan.period, plan.kept, plan.seed, *settings, (_FIRST_PRICE,) * channels)

    @classmethod
    def for_quality(cls, max_miss: float, gains: Sequence[float], seed: int) -> "Rule":
        """`gains` are each channel's units for one code."""
        if not (isinstance(max_miss, Real) and 0 < max_miss < math.inf):
            raise SubnyqError(f"--max-miss is {max_miss}; give a positive number, in the channel's units")
        plan = Schedule.from_ratio(_FRAMES_FOR_QUALITY, "jittered", seed)
        codes = np.clip([max_miss / abs(gain) for gain in gains], 0.25, 8192)
        prices = tuple(_logarithm(16 * miss) - _MARGIN_FOR_QUALITY << 16 for miss in codes)
        return cls(plan.period, plan.kept, plan.seed, 0, 0, _TOP_FOR_QUALITY, 0, 0, 0, prices)

    @property
    def channels(self) -> int:
        return len(self.prices)

    @property
    def ratio(self) -> float:
        """The budget. With fixed prices it only sizes the frames."""
        return self.kept / self.period

    @property
    def settings(self) -> tuple[int, ...]:
        return self.earn, self.base, self.top, self.pull, self.debt, self.memory

    def _random(self, channel: int) -> int:
        return (self.seed + 7919 * channel) * 0x2C1B3C6D >> 14 & 0xFFFF

    def board_table(self) -> bytes:
        return b"".join(struct.pack("<8I", *self.settings, p, self._random(c)) for c, p in enumerate(self.prices))

    def first_state(self, channel: int) -> bytes:
        price = self.prices[channel]
        return STATE.pack(1, 1, 1, 2048, 2048, 0, 1024, 2304, self._random(channel), 0, 128, price, 0x18000000, 256)

    def _follow(self, state: bytes, codes: np.ndarray, on_grid: bool, points: int) -> tuple[np.ndarray, bytes] | None:
        fields = STATE.unpack(state)
        if max(fields) >= 1 << 31:
            return None
        now, found = ffi.new("snq_rule_state *", fields), ffi.new("int64_t *")
        given, kept = (
            ffi.from_buffer("int16_t[]", np.ascontiguousarray(codes, np.int16)),
            np.empty(len(codes), np.int64),
        )
        rule, room = ffi.new("snq_rule *", self.settings), ffi.from_buffer("int64_t[]", kept)
        if lib.snq_follow(rule, now, given, len(codes), on_grid, points, room, found) != lib.SNQ_OK:
            return None
        return kept[: found[0]], STATE.pack(*np.frombuffer(ffi.buffer(now), np.int32).tolist())

    def choose(self, state: bytes, codes: np.ndarray) -> tuple[np.ndarray, bytes]:
        """The points that one channel converts, of a grid whose ADC would read `codes`, and its state after them."""
        result = self._follow(state, codes, True, len(codes))
        assert result is not None
        return result

    def replay(self, state: bytes, codes: np.ndarray, points: int) -> np.ndarray | None:
        """Where in `points` one channel converted `codes`. None if they and the state do not fit together."""
        result = self._follow(state, codes, False, points)
        return None if result is None else result[0]

    def mask_for(self, codes: np.ndarray) -> np.ndarray:
        """True where a board converts, if its ADC would read `codes`: (points, channels)."""
        mask = np.zeros(codes.shape, bool)
        for channel in range(self.channels):
            mask[self.choose(self.first_state(channel), codes[:, channel])[0], channel] = True
        return mask
