"""Sends each sub-block's Fourier coefficients in place of its samples and their times."""

import os
from array import array

import micropython
from micropython import const

from subnyq_fw.boards.base import RING_MASK
from subnyq_fw.encoders import Encoder
from subnyq_fw.planner import END, Planner
from subnyq_fw.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr8, ptr16, ptr32

_OFFSET = const(2048)  # added to each code, because a value of zero would hide its time
_ONE = const(16384)  # in the table, whose entries are stored plus this
MOST_KEPT = const(10)  # with more, a coefficient would not fit 24 bits


class _SecretPlanner(Planner):
    """Plans from a seed that only the board knows, and notes each conversion's point in `places`, beside the ring."""

    def __init__(self, schedule: Schedule, ring: array, rate_millihertz: int, places: bytearray) -> None:
        schedule.reseed(int.from_bytes(os.urandom(4), "little") >> 2)
        super().__init__(schedule, ring, rate_millihertz)
        self._places = places

    def _write(self, source: object, point: int, stop: int) -> None:
        self._note_places(source, point, stop, self._state[END])
        Planner._write(self, source, point, stop)

    @micropython.viper
    def _note_places(self, source: object, point: int, stop: int, end: int) -> object:
        """Notes the point of each conversion that `Planner._write` is about to put at ring index `end`."""
        masks = ptr8(source)
        places = ptr8(self._places)
        wrap = int(RING_MASK)
        while point < stop:
            mask = masks[point]
            while mask:  # the channels are not staggered, so the bits are adjacent
                places[end & wrap] = point
                end += 1
                mask >>= 1
            point += 1


class Fourier(Encoder):
    """Sends a fixed-point DFT of each sub-block, which is one period of the schedule.

    The host uploads `table`: cos and -sin for each point. Its `subblocks.py` gives the same words, and decodes them.
    """

    def __init__(self, ring: array, schedule: Schedule, channels: int, rate_hz: float, harmonics: int) -> None:
        super().__init__(ring, schedule, channels, rate_hz)
        self._period = schedule.period
        self._kept = schedule.kept
        self._channels = channels
        self._harmonics = harmonics
        self.bytes_a_sample = 3 * (2 * harmonics + 1) / schedule.kept
        self.cost_us = 8 * harmonics + (400 + 2 * schedule.period) / schedule.kept / channels
        # A frame is whole sub-blocks, in no more than 2000 bytes unless one alone is longer.
        samples = channels * schedule.kept  # in a sub-block
        most = int(2000 / self.bytes_a_sample) // samples
        blocks = max(min(self.points // schedule.period, most), 1)
        self.points = blocks * schedule.period
        self.most_samples = blocks * samples
        self.table = bytearray(4 * schedule.period)
        self.places = bytearray(RING_MASK + 1)
        self._sums = array("i", range(2 * harmonics + 2))

    def planner(self, schedule: Schedule, rate_millihertz: int) -> Planner:
        return _SecretPlanner(schedule, self.ring, rate_millihertz, self.places)

    @micropython.viper
    def _accumulate(self, at: int) -> object:
        """Sets `_sums` to each harmonic's real and imaginary part, for the channel whose sub-block starts at `at`."""
        ring = ptr32(self.ring)
        places = ptr8(self.places)
        table = ptr16(self.table)
        sums = ptr32(self._sums)
        wrap = int(RING_MASK)
        channels = int(self._channels)
        turn = 2 * int(self._period)  # angles are indices into the table, which has two entries for each point
        end = 2 * int(self._harmonics) + 2
        for k in range(end):
            sums[k] = 0
        for _ in range(int(self._kept)):
            value = (ring[at & wrap] & 0xFFF) + _OFFSET
            step = 2 * places[at & wrap]
            angle = 0
            k = 0
            while k < end:
                sums[k] = sums[k] + value * (table[angle] - _ONE)
                sums[k + 1] = sums[k + 1] + value * (table[angle + 1] - _ONE)
                angle += step
                if angle >= turn:
                    angle -= turn
                k += 2
            at += channels

    @micropython.viper
    def encode(self, first: int, count: int, frame: object, start: int) -> int:
        """Writes the top 24 bits of each coefficient, for each whole sub-block and channel."""
        out = ptr8(frame)
        sums = ptr32(self._sums)
        channels = int(self._channels)
        size = channels * int(self._kept)
        at = start
        while count >= size:
            for channel in range(channels):
                self._accumulate(first + channel)
                for k in range(2 * int(self._harmonics) + 2):
                    if k != 1:  # X_0 is real
                        word = sums[k]
                        out[at] = (word >> 7) & 0xFF
                        out[at + 1] = (word >> 15) & 0xFF
                        out[at + 2] = (word >> 23) & 0xFF
                        at += 3
            first += size
            count -= size
        return at - start
