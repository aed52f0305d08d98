"""Sends each segment's integer projections. The host's `quantiser.py` gives the same bits."""

from array import array

import micropython
from micropython import const

from subnyq_fw.boards.base import RING_MASK
from subnyq_fw.encoders import Encoder
from subnyq_fw.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr8, ptr16, ptr32

_MIDDLE = const(2048)
_GAINS = b"\x10\x0d\x0b\x0a"  # sixteenths: the quantiser's steps are a quarter of an octave apart
_BIAS = const(0x8000000)  # keeps a stored projection positive, whatever the word size


class Projection(Encoder):
    """Projects each channel's segment on the rows of a matrix, and quantises the results. A frame is one segment.

    The host uploads `table`: each row's width in bits, then the rows plus 128.
    """

    def __init__(self, ring: array, schedule: Schedule, channels: int, rate_hz: float, rows: int) -> None:
        super().__init__(ring, schedule, channels, rate_hz)
        self.points = schedule.period
        self.most_samples = schedule.period * channels
        self.bytes_a_sample = (4 + 2 * rows) / self.points
        self.cost_us = 0.7 * rows
        self._rows = rows
        self._channels = channels
        self.table = bytearray(rows * (1 + self.points))
        self._segment = array("H", range(self.points))
        self._sums = array("I", range(rows))
        self._bit = 0  # the next to be written in the frame

    @micropython.viper
    def _gather(self, at: int, points: int) -> int:
        """Copies one channel, repeating its last sample to fill the segment. Returns its sum about the middle."""
        ring = ptr32(self.ring)
        segment = ptr16(self._segment)
        total = 0
        value = 0
        for i in range(int(self.points)):
            if i < points:
                value = ring[(at + i * int(self._channels)) & int(RING_MASK)] & 0xFFF
            segment[i] = value
            total += value - _MIDDLE
        return total

    @micropython.viper
    def _project(self) -> object:
        """Sets `_sums` to the segment's projection on each row, plus the bias."""
        table = ptr8(self.table)
        segment = ptr16(self._segment)
        sums = ptr32(self._sums)
        length = int(self.points)
        at = int(self._rows)
        for row in range(int(self._rows)):
            total = _BIAS
            i = 0
            while i < length:
                total += (table[at + i] - 128) * segment[i]
                i += 1
            sums[row] = total
            at += length

    @micropython.viper
    def _quantised(self, row: int, step: int) -> int:
        """Scales a row's projection by the quantiser's step, and rounds it."""
        shift = (step >> 2) + 4
        value = (ptr32(self._sums)[row] - _BIAS) * ptr8(_GAINS)[step & 3]
        return (value + (1 << (shift - 1))) >> shift

    @micropython.viper
    def _finest_step(self) -> int:
        """Finds the first step at which every projection fits its width."""
        widths = ptr8(self.table)
        step = 0
        for row in range(int(self._rows)):
            half = 1 << ((widths[row] - 1) & 15)
            while step < 107:
                value = int(self._quantised(row, step))
                if value + half >= 0 and value < half:
                    break
                step += 1
        return step

    @micropython.viper
    def _put(self, frame: object, value: int, width: int) -> object:
        """Appends the low bits of `value`, lowest first."""
        out = ptr8(frame)
        bit = int(self._bit)
        for i in range(width):
            low = out[bit >> 3] if bit & 7 else 0
            out[bit >> 3] = low | (((value >> i) & 1) << (bit & 7))
            bit += 1
        self._bit = bit

    def encode(self, first: int, count: int, frame: object, start: int) -> int:
        """Writes each channel's sum as a mantissa and an exponent, its step, and its quantised projections."""
        self._bit = 8 * start
        for channel in range(self._channels):
            total = self._gather(first + channel, count // self._channels)
            exponent = 0
            while not -0x80000 <= total >> exponent < 0x80000:
                exponent += 1
            self._project()
            step = self._finest_step()
            self._put(frame, total >> exponent, 20)
            self._put(frame, exponent | (step << 4), 11)
            for row in range(self._rows):
                self._put(frame, self._quantised(row, step), min(self.table[row], 16))
            self._bit = (self._bit + 7) & ~7  # pad to a byte
        return self._bit // 8 - start
