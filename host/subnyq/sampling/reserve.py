"""The settings of the adaptive rule, which keeps a reserve of conversions for events.

docs/protocol.md gives the steps, and `rule.c` is the twin of the firmware's `rule.py`.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from subnyq._native import lib
from subnyq.sampling.adaptive import CONVERSION, OCTAVE, Rule, logarithm
from subnyq.sampling.fixed import Schedule

# The reserve starts as a loan of this much of the budget, which keeps a recording of 8 s within a tenth of it.
_LOAN_S, _MOST_LOAN_POINTS, _LEAST_LOAN = 0.75, 7500, 4  # seconds; grid points; conversions
_CAPACITY, _LAST_SHARE = 32, 16  # the most reserve, in loans; under a loan over this, spending is below the budget
_OVERDRAFT = 4 * CONVERSION  # added to the credit, so that a jittered step cannot make it negative
# Tuned, with the firmware's constants, on the recordings that docs/benchmarks.md names.
_MEMORY_S, _MOST_MEMORY = 15, 1 << 22  # of the usual level; grid points
_REACH, _LONGEST_STRIDE = 3 * OCTAVE, 10 * OCTAVE  # the longest step: over the budget's own, and in all
_THRIFT = 1.25  # times the budget's stride, which saves more where an event costs more seconds of it
_TYPICAL_LEVEL = 8 * OCTAVE  # a miss of 16 codes. A quieter signal keeps a larger reserve, and a louder one a smaller.
_FIRST_LEVEL, _FIRST_ROUGH, _MIDDLE_CODE = 10 * OCTAVE, 2304, 2048
_TOP_FOR_QUALITY, _MARGIN_FOR_QUALITY = 4 * OCTAVE, OCTAVE // 2


@dataclass(frozen=True)
class ReserveRule(Rule):
    offsets: Sequence[int]  # one for each channel
    limit: int
    top: int
    capacity: int
    memory: int
    loan: int  # in the credit's units

    REPORTS_EMPTY_BUDGET = True
    PROTOCOL, STATE = 3, struct.Struct("<8H2B3I")
    _C_NAME, _C_FOLLOW = "snq_rule", lib.snq_follow

    @classmethod
    def for_budget(cls, plan: Schedule, rate: float) -> Self:
        base = logarithm(1 / plan.ratio)
        top = base and min(base + _REACH, _LONGEST_STRIDE)
        loan = int(CONVERSION * max(plan.ratio * min(_LOAN_S * rate, _MOST_LOAN_POINTS), _LEAST_LOAN))
        offset = int(_THRIFT * base) + _TYPICAL_LEVEL // 4 + logarithm(loan) // 2
        return cls(
            plan.period,
            plan.kept,
            plan.seed,
            earn=int(CONVERSION * plan.ratio),
            offsets=(offset,) * plan.channels,
            limit=base + logarithm(loan / _LAST_SHARE),
            top=top,
            capacity=_CAPACITY * loan + _OVERDRAFT,
            memory=max(min(int(_MEMORY_S * rate), _MOST_MEMORY), _first_age(top)),
            loan=loan,
        )

    @classmethod
    def for_quality(cls, plan: Schedule, misses: Sequence[float]) -> Self:
        """`misses` are in codes, one for each channel."""
        offsets = tuple(logarithm(16 * miss) - _MARGIN_FOR_QUALITY for miss in misses)
        return cls(plan.period, plan.kept, plan.seed, 0, offsets, 0, _TOP_FOR_QUALITY, 0, 0, 0)

    @property
    def channels(self) -> int:
        return len(self.offsets)

    def settings(self, channel: int) -> tuple[int, ...]:
        return self.earn, self.offsets[channel], self.limit, self.top, self.capacity, self.memory

    def _first_words(self, channel: int) -> tuple[int, ...]:
        walk = 1, 1, 1, _MIDDLE_CODE, _MIDDLE_CODE
        jitter = _FIRST_ROUGH, self._random(channel), 0, 128
        return *walk, _FIRST_LEVEL, *jitter, _FIRST_LEVEL << 16, self.loan + _OVERDRAFT, _first_age(self.top)

    def first_state(self, channel: int) -> bytes:
        return self.STATE.pack(*self._first_words(channel))

    def board_table(self) -> bytes:
        return b"".join(struct.pack("<19I", *self._first_words(c), *self.settings(c)) for c in range(self.channels))


def _first_age(top: int) -> int:
    """Twice the longest jittered step or more, so that the usual level moves at most halfway in one."""
    return 8 << top // OCTAVE
