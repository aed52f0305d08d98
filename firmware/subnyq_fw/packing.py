"""Lossless packing: a two-tap adaptive predictor, and a Rice code. The host's `packing.c` undoes it.

Each code is predicted from the last one and the last two rises, whose weights adapt by the sign-sign LMS rule.
The error is folded to a number that is not negative (0, -1, 1, -2 become 0, 1, 2, 3). Its high part is written in
unary and its low `width` bits as they are, where `width` follows the running mean of the folded errors.
"""

from array import array

import micropython
from micropython import const

from subnyq_fw import frames
from subnyq_fw.boards.base import RING_MASK
from subnyq_fw.encoders import Encoder
from subnyq_fw.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr8, ptr32

_ESCAPE = const(12)  # zeros, after which a number stands in 12 bits
_RAW = const(15)  # in place of the code's width: the channel is in plain 12 bits
_HEAD_BYTES = const(6)
_GRACE_BYTES = const(48)  # by which a channel may run over plain codes, before packing it is given up


class Packer(Encoder):
    """Packs each channel apart. Its coder's state carries on between frames, and heads each, which so stands alone."""

    cost_us = 7.5  # at the worst, when the data does not shrink and is written twice
    compress = True  # False where the processor lacks the time
    state_bytes = 0  # of the schedule, which come before the channels

    def __init__(self, ring: array, schedule: Schedule, channels: int, rate_hz: float, samples: int) -> None:
        """Sizes a frame to hold about `samples`, if that takes no more than a quarter of a second."""
        super().__init__(ring, schedule, channels, rate_hz)
        density = channels * schedule.kept / schedule.period
        points = min(min(samples, 900) / density, rate_hz / 4, 32768)
        self.size_frames(schedule, channels, max(self.points, points))
        self.kind = frames.PACKED
        self._first = 0  # the frame's place in the ring
        self._count = 0
        self.stride = 1 if schedule.staggered else channels  # between one channel's entries, at the least
        self._learned = array("I", [2048, 4, 128, 128] * channels)  # last code, width, two weights plus 128

    def most_bytes(self) -> int:
        return super().most_bytes() + (_HEAD_BYTES + 2) * self.channels + _GRACE_BYTES + 4

    def put_states(self, first: int, frame: object, at: int) -> object:
        """Writes the schedule's states at ring index `first`, from `at` in the frame. A fixed schedule has none."""

    def encode(self, first: int, count: int, frame: object, start: int) -> int:
        """Writes a packed frame, or a plain one if that is no longer."""
        size = self.pack(first, count, frame, start) - start
        if 2 * size < 3 * count:
            self.kind = frames.PACKED
            return size
        self.kind = frames.DATA
        return Encoder.encode(self, first, count, frame, start)

    def pack(self, first: int, count: int, frame: object, at: int) -> int:
        """Writes each channel from `at` in the frame, compressed if that shrinks it. Returns where the last ends."""
        self._first = first
        self._count = count
        for channel in range(self.channels):
            end = 0
            if self.compress:
                end = self._compress(channel, frame, at)
            if not end:
                end = self._copy(channel, frame, at)
            at = end
        return at

    @micropython.viper
    def _copy(self, channel: int, frame: object, start: int) -> int:
        """Writes one channel as plain codes, two in three bytes. Returns where it ended."""
        ring = ptr32(self.ring)
        out = ptr8(frame)
        wrap = int(RING_MASK)
        at = start + 4
        count = 0
        for i in range(int(self._first), int(self._first) + int(self._count)):
            entry = ring[i & wrap]
            if (entry >> 12) & 3 == channel:
                if count & 1:
                    out[at - 1] = out[at - 1] | ((entry << 4) & 0xF0)
                    out[at] = (entry >> 4) & 0xFF
                    at += 1
                else:
                    out[at] = entry & 0xFF
                    out[at + 1] = (entry >> 8) & 15
                    at += 2
                count += 1
        out[start] = count & 0xFF
        out[start + 1] = count >> 8
        out[start + 2] = 0
        out[start + 3] = _RAW << 4
        return at

    @micropython.viper
    def _compress(self, channel: int, frame: object, start: int) -> int:
        """Writes one channel in the Rice code. Returns where it ended, or 0 as soon as it has clearly not shrunk.

        It is one function, with the signs tested by branches, because a call costs more than a sample.
        """
        ring = ptr32(self.ring)
        out = ptr8(frame)
        learned = ptr32(self._learned)
        wrap = int(RING_MASK)
        stride = int(self.stride)
        i = int(self._first)
        end = i + int(self._count)
        if stride > 1:
            i += channel

        # The channel's header: its count, which is written last, and the coder's state.
        last = learned[4 * channel]
        width = learned[4 * channel + 1]
        first = learned[4 * channel + 2] - 128  # the weights of the last two rises, in 64ths
        second = learned[4 * channel + 3] - 128
        out[start + 2] = last & 0xFF
        out[start + 3] = (last >> 8) | (width << 4)
        out[start + 4] = first + 128
        out[start + 5] = second + 128

        level = 24 << width  # 16 times the mean folded error
        at = start + _HEAD_BYTES
        room = 2 * (at + _GRACE_BYTES)  # in half bytes: where plain codes would have reached, with the grace
        rise = 0
        earlier = 0
        bits = 0  # that have not filled a byte yet
        held = 0  # their count
        count = 0
        while i < end and 2 * at < room:
            code = ring[i & wrap]
            i += stride
            if (code >> 12) & 3 == channel:
                code &= 0xFFF
                error = code - last - ((first * rise + second * earlier + 32) >> 6)
                error = ((error + 2048) & 0xFFF) - 2048  # wrapped into 12 bits
                folded = error << 1
                if error:
                    if error < 0:
                        folded = -1 - folded
                    # Each weight steps up if its rise has the error's sign, and down if not.
                    if rise:
                        if (error ^ rise) < 0:
                            if first > -128:
                                first -= 1
                        elif first < 127:
                            first += 1
                    if earlier:
                        if (error ^ earlier) < 0:
                            if second > -128:
                                second -= 1
                        elif second < 127:
                            second += 1

                # The Rice code: zeros, a one, and the low bits.
                zeros = folded >> width
                if zeros < _ESCAPE:
                    bits |= (((folded - (zeros << width)) << 1) | 1) << (held + zeros)
                    held += zeros + 1 + width
                else:
                    bits |= folded << (held + _ESCAPE)
                    held += _ESCAPE + 12
                while held >= 8:
                    out[at] = bits & 0xFF
                    bits >>= 8
                    held -= 8
                    at += 1

                # The width keeps the level between 16 and 32 times 2 ** width.
                level += ((folded << 4) - level) >> 2
                while level >> width >= 32:
                    width += 1
                if width and level >> width < 16:
                    width -= 1
                earlier = rise
                rise = code - last
                last = code
                count += 1
                room += 3

        if held:
            out[at] = bits
            at += 1
        out[start] = count & 0xFF
        out[start + 1] = count >> 8
        learned[4 * channel] = last
        learned[4 * channel + 1] = width
        learned[4 * channel + 2] = first + 128
        learned[4 * channel + 3] = second + 128
        if i < end or 2 * (at - start - 4) > 3 * count:
            return 0
        return at
