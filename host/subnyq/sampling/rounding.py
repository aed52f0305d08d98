"""Turns a bound on the error into the *levels* that the board's coder rounds, and rebuilt levels back into codes.

A code's level is the input that it stands for, as a whole number: the code itself or, where the ADC is corrected, the
corrected value in quarters of a code. The board looks it up in a table, so the bound holds in what the user reads.
The levels of a saturated ADC are moved a step further out, so that rounding neither hides clipping nor invents it.

Under a fixed schedule the coder rounds each level's distance from its prediction. The adaptive rule must see each
rounded sample before the coder runs, so there the table itself rounds, into fixed *cells* one step wide, and the coder
sends the cells' numbers without loss. A digital sensor's codes, of up to 16 bits, are always rounded into cells.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np

from subnyq.sampling.coder import Quantiser
from subnyq.support.errors import SubnyqError

ADC_BITS = 12  # which is also what the adaptive rule works in
MOST_BITS = 16
CODES = 1 << ADC_BITS
CORRECTED_LEVELS_A_CODE = 4
_MOST_CORRECTION = 16  # codes, by which a corrected value may pass the highest code
_NOISE_EXCESS_BITS = 1.6  # that the coder takes for white noise, beyond the bits of a level
_SCALE_BITS = 8  # of fraction, in the codes that the adaptive rule takes a cell for


def check_max_error(max_error: object) -> None:
    """Refuses a bound that could suit no signal."""
    if isinstance(max_error, bool) or not (isinstance(max_error, Real) and 0 <= float(max_error) < math.inf):
        raise SubnyqError(f"`max_error` is {max_error}; give a finite number from 0 up, in the channel's unit")


def check_within_range(max_error: float, widest_range: float, whose: str) -> None:
    """Refuses a bound that is larger than every channel's range, and so would keep nothing of any."""
    if max_error > widest_range:
        raise SubnyqError(
            f"`max_error` is {max_error:g}, which is more than {whose} whole range of {widest_range:.4g}; "
            "give a smaller one, in the channel's unit"
        )


@dataclass(frozen=True)
class Rounding:
    """How one channel's codes are rounded. The default leaves them as they are."""

    step: int = 1  # between rebuilt levels
    levels_a_code: int = 1
    low: int = 0  # the levels at and beyond which the ADC has saturated, before they are moved out
    high: int = CODES - 1
    rest: int = CODES // 2  # the level that the coder starts from, and on which a cell is centred
    in_cells: bool = False
    bits: int = ADC_BITS  # of a code

    @classmethod
    def lossless(cls, bits: int) -> Self:
        return cls(high=(1 << bits) - 1, rest=1 << (bits - 1), bits=bits)

    @classmethod
    def within(
        cls,
        bound: float,
        corrected: np.ndarray | None,
        span: tuple[int, int],
        rest: float,
        *,
        in_cells: bool,
        bits: int = ADC_BITS,
    ) -> Self:
        """Makes the coarsest rounding whose error is at most `bound`. All arguments are in codes.

        `corrected` (4096,) is the value that each code is read as, if that is not the code itself. `span` has the codes
        at and beyond which the ADC has saturated. `rest` is where the signal is expected to spend its time.
        """
        levels_a_code = 1 if corrected is None else CORRECTED_LEVELS_A_CODE
        level_error = 0 if corrected is None else 0.5
        step = math.floor(2 * (min(bound, 1 << bits) * levels_a_code - level_error)) + 1
        if step <= levels_a_code:  # no coarser than the codes themselves
            return cls.lossless(bits)
        inputs = np.arange(1 << bits) if corrected is None else corrected
        low, high = (round(levels_a_code * inputs[code]) for code in span)
        rest_level = min(max(round(levels_a_code * rest), low + 1), high - 1)
        step = min(step, cls.widest_step(levels_a_code, bits))
        return cls(step, levels_a_code, low=low, high=high, rest=rest_level, in_cells=in_cells, bits=bits)

    @staticmethod
    def widest_step(levels_a_code: int, bits: int) -> int:
        """Gives just under half the range, which keeps every level of an ADC within 16 bits."""
        return ((1 << (bits - 1)) - 1) * levels_a_code

    @property
    def most_bits(self) -> float:
        """The bits that the coder takes for each sample of white noise over the whole range."""
        return self.bits + math.log2(self.levels_a_code / self.step) + _NOISE_EXCESS_BITS

    @property
    def is_lossless(self) -> bool:
        return self.step == 1

    @property
    def is_corrected(self) -> bool:
        """Whether the levels are those of corrected codes."""
        return self.levels_a_code > 1

    @property
    def span(self) -> tuple[float, float] | None:
        """The results of `codes` at and beyond which the ADC had saturated, or None if they are the ADC's own."""
        if self.is_lossless:
            return None
        return self.low / self.levels_a_code, self.high / self.levels_a_code

    @property
    def bound(self) -> float:
        """The largest error, in codes."""
        level_error = 0.5 if self.is_corrected else 0
        return ((self.step - 1) / 2 + level_error) / self.levels_a_code

    @property
    def coder_step(self) -> int:
        """The step of the coder's own quantiser."""
        return 1 if self.in_cells else self.step

    @property
    def _margin(self) -> int:
        """By which saturated levels are moved out. All levels are raised by two of these, so that none is negative."""
        return self.step - 1

    @property
    def _first_cell_level(self) -> int:
        """The rebuilt level of cell 0, which is the lowest that a code can round to, or a step lower."""
        return (self.rest + 2 * self._margin) % self.step

    def _cells(self, levels: np.ndarray) -> np.ndarray:
        return (levels - self._first_cell_level + self.step // 2) // self.step

    def table(self, corrected: np.ndarray) -> np.ndarray:
        """Gives what the coder takes each code for: (codes,). `corrected` is as for `within`, and used if that was."""
        inputs = corrected if self.is_corrected else np.arange(1 << self.bits)
        levels = np.maximum(np.rint(self.levels_a_code * inputs).astype(int), 0)
        outwards = (levels >= self.high).astype(int) - (levels <= self.low)
        levels += self._margin * (2 + outwards)
        return self._cells(levels) if self.in_cells else levels

    @property
    def cell_words(self) -> tuple[int, ...]:
        """The numbers from which the firmware's `sensors/blocks.py` works the table out, and the rule's scale."""
        bias = 2 * self._margin - self._first_cell_level + self.step // 2
        return self.step, self.low, self.high, self._margin, bias, self.rule_scale or 1 << _SCALE_BITS

    @property
    def first_state(self) -> Quantiser:
        """The coder's quantiser at the start of a run."""
        level = np.array(self.rest + 2 * self._margin)
        return Quantiser.starting_at(int(self._cells(level) if self.in_cells else level), self.coder_step)

    @property
    def rule_scale(self) -> int:
        """256 times the codes that the adaptive rule takes a number for, or 0 if it sees the numbers themselves."""
        if self.in_cells:
            past_the_highest = self.levels_a_code * ((1 << self.bits) + _MOST_CORRECTION) + 3 * self._margin
            return ((CODES - 1) << _SCALE_BITS) // int(self._cells(np.array(past_the_highest)))
        return 0 if self.bits == ADC_BITS else CODES << _SCALE_BITS >> self.bits

    def for_rule(self, numbers: np.ndarray) -> np.ndarray:
        """Gives the 12-bit codes that the adaptive rule saw, from the numbers that the coder sent."""
        scale = self.rule_scale
        return (numbers.astype(np.int64) * scale) >> _SCALE_BITS if scale else numbers

    def codes(self, numbers: np.ndarray) -> np.ndarray:
        """Gives the fractional codes, already corrected, that the coder's numbers stand for. NaN stays NaN."""
        if self.is_lossless:
            return numbers
        rebuilt = numbers * self.step + self._first_cell_level if self.in_cells else numbers
        # An even step has one more level below the rebuilt one than above, so its middle is half a level lower.
        middle = self._margin / 2 - self.step // 2
        levels = rebuilt + (middle - 2 * self._margin)
        is_low = levels <= self.low - self._margin / 2
        is_high = levels >= self.high + self._margin / 2
        inside = np.clip(levels, self.low + 1, self.high - 1)
        inside[is_low] = np.clip(levels[is_low] + self._margin, 0, self.low)
        highest_code = CODES + _MOST_CORRECTION if self.is_corrected else (1 << self.bits) - 1
        inside[is_high] = np.clip(levels[is_high] - self._margin, self.high, self.levels_a_code * highest_code)
        return inside / self.levels_a_code


def coder_settings(roundings: Sequence[Rounding], full_bytes: int) -> bytes:
    """Gives what is uploaded to the firmware's coder before any table. A frame is sent once it has `full_bytes`."""
    upload = struct.pack("<H", full_bytes)
    for rounding in roundings:
        upload += struct.pack("<HH", rounding.coder_step, rounding.first_state.last)
    return upload


def coder_tables(roundings: Sequence[Rounding], corrected: np.ndarray) -> list[bytes]:
    """Gives the tables of levels for an ADC's channels. Those that are all rounded alike share one."""
    if all(rounding.is_lossless for rounding in roundings):
        return []
    tables = [rounding.table(corrected).astype("<u2").tobytes() for rounding in roundings]
    return tables[:1] if len(set(tables)) == 1 else tables
