"""What a board would keep of a full-rate recording, through the twins of its schedule and its coder."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from subnyq.capture.adc import MEAN_INPUTS
from subnyq.capture.calibration import digitise
from subnyq.capture.layout import Header
from subnyq.formats.spool import Spool
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.coder import Quantiser, quantise
from subnyq.sampling.fixed import Schedule


class Block(NamedTuple):
    """What a board keeps of some consecutive grid points."""

    samples: np.ndarray  # (points, channels), as they would be read; NaN off the kept samples
    numbers: list[np.ndarray]  # each channel's, as they would be stored
    quantisers: list[Quantiser]  # which rebuild those


class _State(NamedTuple):
    """One channel between two blocks."""

    rule: bytes  # empty under a fixed schedule
    quantiser: Quantiser


class Thinning:
    """The samples that a board with this header keeps of a recording. Any block of them can be computed again.

    A channel that is not rounded keeps the recording's own values, so that only thinning's error is measured.
    """

    def __init__(self, truth: Spool, header: Header, block_size: int) -> None:
        self._truth = truth
        self._header = header
        self._block_size = block_size
        self._tables = [rounding.table(MEAN_INPUTS) for rounding in header.roundings]
        plan = header.schedule
        first_states = [
            _State(plan.first_state(channel) if isinstance(plan, Rule) else b"", rounding.first_state)
            for channel, rounding in enumerate(header.roundings)
        ]
        self._states = {0: first_states}  # at the start of each block that has been reached

    def block(self, start: int) -> Block:
        """Returns the block that starts at this grid point. The one before it must have been asked for already."""
        header = self._header
        plan = header.schedule
        data = self._truth.rows(start, start + self._block_size)
        codes = digitise(data, header.channels)
        if isinstance(plan, Schedule):
            is_kept = plan.mask(start, start + len(data))

        block = Block(np.full(data.shape, np.nan), numbers=[], quantisers=[])
        next_states = []
        for channel, (rule_state, quantiser) in enumerate(self._states[start]):
            rounding = header.roundings[channel]
            levels = self._tables[channel][_held(codes[:, channel])]
            if isinstance(plan, Rule):
                kept, _, rule_state = plan.choose(channel, rule_state, rounding.for_rule(levels))
            else:
                kept = np.flatnonzero(is_kept[:, channel])
            numbers, next_quantiser = quantise(quantiser, levels[kept])

            values = data[kept, channel]
            if not rounding.is_lossless:
                calibration = header.channels[channel]
                rounded = (rounding.codes(numbers) - calibration.zero) * calibration.gain
                values = np.where(np.isnan(values), np.nan, rounded)
            block.samples[kept, channel] = values
            block.numbers.append(numbers)
            block.quantisers.append(quantiser)
            next_states.append(_State(rule_state, next_quantiser))
        self._states[start + self._block_size] = next_states
        return block

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Returns those rows of the grid, with NaN off the kept samples."""
        first = start // self._block_size * self._block_size
        blocks = np.concatenate(list(self._blocks_between(first, stop)))
        return blocks[start - first : stop - first]

    def grid(self) -> Iterator[np.ndarray]:
        """Yields every block, with NaN off the kept samples."""
        return self._blocks_between(0, self._truth.length)

    def _blocks_between(self, first: int, stop: int) -> Iterator[np.ndarray]:
        for start in range(first, stop, self._block_size):
            yield self.block(start).samples


def _held(codes: np.ndarray) -> np.ndarray:
    """Gives one channel's codes, with the last known one in place of each that is missing."""
    is_known = codes >= 0
    if is_known.all():
        return codes
    last_known = np.maximum.accumulate(np.where(is_known, np.arange(len(codes)), is_known.argmax()))
    return np.maximum(codes[last_known], 0)
