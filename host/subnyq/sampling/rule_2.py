"""The adaptive rule of protocol 2, with which captures of version 2 are read. `rule_2.c` has its steps."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from subnyq._native import lib
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.sampling.replay import Twin, Walk, follow, split_states

_TWIN = Twin(lib.snq_follow_2, "snq_rule_2", "snq_rule_2_state", struct.Struct("<9H2B3I"))


@dataclass(frozen=True)
class Rule2:
    """The rule as the header of a version 2 capture holds it, with those methods of `Rule` that reading needs."""

    period: int
    kept: int
    seed: int
    earn: int
    base: int
    top: int
    pull: int
    debt: int
    memory: int
    prices: Sequence[int]  # one for each channel

    scheme: ClassVar[str] = ADAPTIVE
    PROTOCOL: ClassVar[int] = 2

    @property
    def channels(self) -> int:
        return len(self.prices)

    @property
    def ratio(self) -> float:
        return self.kept / self.period

    def settings(self, channel: int) -> tuple[int, ...]:
        """Gives the fields of the C core's `snq_rule_2`, which are the same for every channel."""
        return self.earn, self.base, self.top, self.pull, self.debt, self.memory

    def states(self, payload: bytes) -> tuple[list[bytes], bytes]:
        """Splits a frame's payload into each channel's state, which heads it, and the rest."""
        return split_states(_TWIN, payload, self.channels)

    def replay(self, channel: int, state: bytes, codes: np.ndarray, points: int) -> Walk | None:
        """Finds where in `points` a channel converted `codes`, or None if they do not fit the state."""
        return follow(_TWIN, self.settings(channel), state, codes, points)
