"""The adaptive schedule: each channel picks its next point from the samples that it has converted.

An envelope follower sets the step, and a token bucket keeps a reserve of conversions for events. A frame holds a state
of the rule and the codes, so the host finds their times by following the rule too. docs/internals/protocol.md gives the
steps, and `rule.c` is the twin of the firmware's `viper_rule.py`. This module chooses its settings and first state.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from subnyq._native import lib
from subnyq.sampling.fixed import Schedule
from subnyq.sampling.replay import Twin, Walk, follow, split_states
from subnyq.sampling.rule_constants import (
    CONVERSION,
    LOANS_IN_CAPACITY,
    LONGEST_STRIDE,
    LOUDNESS_SHIFT,
    OCTAVE,
    OVERDRAFT,
    THRIFT_SHIFT,
    UPLOAD_WORDS,
    USUAL_BITS,
)

ADAPTIVE = "adaptive"
LOWEST_RATIO = 0.005
STATE = struct.Struct("<8H2B3I")  # of one channel, on the wire
_UPLOAD = struct.Struct(f"<{UPLOAD_WORDS}I")  # one channel's first state and its settings
_TWIN = Twin(lib.snq_follow, "snq_rule", "snq_rule_state", STATE)

# The credit starts as a loan of this much of the budget, which keeps a recording of 8 s within a tenth of it.
_LOAN_S = 0.75
_MOST_LOAN_POINTS = 7500
_LEAST_LOAN_CONVERSIONS = 4
_LOW_CREDIT_DIVISOR = 16  # once the credit is under a loan over this, spending is below the budget

# Tuned, with the rule's constants, on the recordings that docs/benchmarks.md names.
_MEMORY_S = 15  # of the level's running mean
_MOST_MEMORY_POINTS = 1 << 22
_MOST_EXTRA_STRIDE = 3 * OCTAVE  # beyond the budget's own stride
_THRIFT = 1.25  # times the budget's stride, which saves more where an event costs more seconds of it
_TYPICAL_LEVEL = 8 * OCTAVE  # a miss of 16 codes. A quieter signal keeps a larger reserve, and a louder one a smaller.
_FIRST_LEVEL = 10 * OCTAVE
_FIRST_ROUGH = 2304
_TOP_FOR_QUALITY = 4 * OCTAVE
_MARGIN_FOR_QUALITY = OCTAVE // 2
_MIDDLE_CODE = 2048


def logarithm(value: float) -> int:
    """Gives log2 as the board takes it: in 256ths of an octave, and linear within each octave."""
    mantissa, exponent = math.frexp(value)
    return int(OCTAVE * (exponent + 2 * mantissa - 2))


class _State(NamedTuple):
    """One channel's state, in the order of the wire. `rule_constants.py` says what each word means."""

    wait: int
    step: int
    before: int
    last: int
    earlier: int
    level: int
    rough: int
    random: int
    carry: int
    phase: int
    usual: int
    credit: int
    age: int


@dataclass(frozen=True)
class Rule:
    """The adaptive rule's settings, for a budget of `kept` conversions in every `period` points.

    If `earn` is 0 it has no budget, and aims at a quality. Strides are logarithms of steps.
    """

    period: int
    kept: int
    seed: int
    earn: int  # credit for each grid point
    offsets: Sequence[int]  # of the stride, one for each channel
    limit: int  # the least stride is this, less the credit's logarithm
    top: int  # the longest stride
    capacity: int  # the most credit
    memory: int  # grid points in the level's running mean
    loan: int  # the credit at the start

    scheme: ClassVar[str] = ADAPTIVE
    PROTOCOL: ClassVar[int] = 3  # that brought this rule, by which a capture names it

    @classmethod
    def for_budget(cls, plan: Schedule, rate: float) -> Self:
        """Makes the rule that spends no more than `plan` does, on a grid of `rate` Hz."""
        budget_stride = logarithm(1 / plan.ratio)
        top = min(budget_stride + _MOST_EXTRA_STRIDE, LONGEST_STRIDE)
        if budget_stride == 0:  # the budget pays for every point
            top = 0
        loan_points = min(_LOAN_S * rate, _MOST_LOAN_POINTS)
        loan = int(CONVERSION * max(plan.ratio * loan_points, _LEAST_LOAN_CONVERSIONS))
        # The last two terms cancel what the rule takes off the stride, at a typical level and with one loan of credit.
        offset = int(_THRIFT * budget_stride) + (_TYPICAL_LEVEL >> LOUDNESS_SHIFT) + (logarithm(loan) >> THRIFT_SHIFT)
        memory = min(int(_MEMORY_S * rate), _MOST_MEMORY_POINTS)
        return cls(
            period=plan.period,
            kept=plan.kept,
            seed=plan.seed,
            earn=int(CONVERSION * plan.ratio),
            offsets=(offset,) * plan.channels,
            limit=budget_stride + logarithm(loan / _LOW_CREDIT_DIVISOR),
            top=top,
            capacity=LOANS_IN_CAPACITY * loan + OVERDRAFT,
            memory=max(memory, _first_age(top)),
            loan=loan,
        )

    @classmethod
    def for_quality(cls, plan: Schedule, misses: Sequence[float]) -> Self:
        """Makes the rule that has no budget, and aims to keep each channel's error under its `misses`, in codes."""
        offsets = tuple(logarithm(16 * miss) - _MARGIN_FOR_QUALITY for miss in misses)  # levels are of 16ths of a code
        return cls(
            period=plan.period,
            kept=plan.kept,
            seed=plan.seed,
            earn=0,
            offsets=offsets,
            limit=0,
            top=_TOP_FOR_QUALITY,
            capacity=0,
            memory=0,
            loan=0,
        )

    @property
    def channels(self) -> int:
        return len(self.offsets)

    @property
    def ratio(self) -> float:
        """The budget, as a share of the grid. In a rule for a quality it only sizes the frames."""
        return self.kept / self.period

    def settings(self, channel: int) -> tuple[int, ...]:
        """Gives the fields of the C core's `snq_rule` for one channel."""
        return self.earn, self.offsets[channel], self.limit, self.top, self.capacity, self.memory

    def _first_state(self, channel: int) -> _State:
        hashed_seed = (self.seed + 7919 * channel) * 0x2C1B3C6D
        return _State(
            wait=1,
            step=1,
            before=1,
            last=_MIDDLE_CODE,
            earlier=_MIDDLE_CODE,
            level=_FIRST_LEVEL,
            rough=_FIRST_ROUGH,
            random=(hashed_seed >> 14) & 0xFFFF,
            carry=0,
            phase=128,
            usual=_FIRST_LEVEL << USUAL_BITS,
            credit=self.loan + OVERDRAFT,
            age=_first_age(self.top),
        )

    def first_state(self, channel: int) -> bytes:
        """Gives a channel's state at the start of a run, as a frame holds it."""
        return STATE.pack(*self._first_state(channel))

    def board_table(self, scales: Sequence[int] = ()) -> bytes:
        """Gives what is uploaded to the firmware: each channel's first state and its settings.

        `scales` has each channel's `Rounding.rule_scale`, if its codes are rounded.
        """
        table = b""
        for channel in range(self.channels):
            scale = scales[channel] if scales else 0
            table += _UPLOAD.pack(*self._first_state(channel), *self.settings(channel), scale)
        return table

    def states(self, payload: bytes) -> tuple[list[bytes], bytes]:
        """Splits a frame's payload into each channel's state, which heads it, and the rest."""
        return split_states(_TWIN, payload, self.channels)

    def choose(self, channel: int, state: bytes, codes: np.ndarray) -> Walk:
        """Follows the rule from `state`, over a grid on which a channel's ADC would read `codes`: (points,)."""
        walk = follow(_TWIN, self.settings(channel), state, codes, len(codes), on_grid=True)
        assert walk is not None
        return walk

    def replay(self, channel: int, state: bytes, codes: np.ndarray, points: int) -> Walk | None:
        """Finds where in `points` a channel converted `codes`, or None if they do not fit the state."""
        return follow(_TWIN, self.settings(channel), state, codes, points)

    def mask_for(self, codes: np.ndarray) -> np.ndarray:
        """Gives (points, channels), True where a board converts if its ADC would read `codes` of that shape."""
        mask = np.zeros(codes.shape, bool)
        for channel in range(self.channels):
            walk = self.choose(channel, self.first_state(channel), codes[:, channel])
            mask[walk.kept, channel] = True
        return mask


def _first_age(top: int) -> int:
    """Gives twice the longest jittered step or more, so that the level's mean moves at most halfway in one step."""
    return 8 << (top // OCTAVE)
