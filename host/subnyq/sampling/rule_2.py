"""The adaptive rule of protocol 2, for the captures and the boards of that version. `rule_2.c` has its steps."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from subnyq._native import lib
from subnyq.sampling.adaptive import CONVERSION, OCTAVE, Rule, logarithm
from subnyq.sampling.fixed import Schedule

_DEBT_S, _MEMORY_S = 0.75, 60
_FIRST_PRICE, _PULL, _REACH = 17 << 23, 26, 2 * OCTAVE
_TOP_FOR_QUALITY, _MARGIN_FOR_QUALITY = 4 * OCTAVE, 3 * OCTAVE // 2


@dataclass(frozen=True)
class Rule2(Rule):
    base: int
    top: int
    pull: int
    debt: int
    memory: int
    prices: Sequence[int]

    PROTOCOL, STATE = 2, struct.Struct("<9H2B3I")
    _C_NAME, _C_FOLLOW = "snq_rule_2", lib.snq_follow_2

    @classmethod
    def for_budget(cls, plan: Schedule, rate: float) -> Self:
        base, a_second = logarithm(1 / plan.ratio), rate * plan.ratio
        debt, memory = min(int(_DEBT_S * a_second), 1 << 16), int(np.clip(_MEMORY_S * a_second, 1024, 1 << 18))
        settings = int(CONVERSION * plan.ratio), base, base and base + _REACH, _PULL, debt, memory
        return cls(plan.period, plan.kept, plan.seed, *settings, (_FIRST_PRICE,) * plan.channels)

    @classmethod
    def for_quality(cls, plan: Schedule, misses: Sequence[float]) -> Self:
        prices = tuple(logarithm(16 * miss) - _MARGIN_FOR_QUALITY << 16 for miss in misses)
        return cls(plan.period, plan.kept, plan.seed, 0, 0, _TOP_FOR_QUALITY, 0, 0, 0, prices)

    @property
    def channels(self) -> int:
        return len(self.prices)

    def settings(self, channel: int) -> tuple[int, ...]:
        return self.earn, self.base, self.top, self.pull, self.debt, self.memory

    def first_state(self, channel: int) -> bytes:
        random, price = self._random(channel), self.prices[channel]
        return self.STATE.pack(1, 1, 1, 2048, 2048, 0, 1024, 2304, random, 0, 128, price, 0x18000000, 256)

    def board_table(self) -> bytes:
        return b"".join(struct.pack("<8I", *self.settings(c), p, self._random(c)) for c, p in enumerate(self.prices))
