"""Codes each sample within a bound, in few bits. The host's `coder.c` is its twin, and docs/internals/protocol.md has
the steps.

A table that the host uploads turns each code into a level. The level is predicted from the rebuilt ones before it, and
what the prediction misses is rounded to whole steps: differential pulse-code modulation. The steps are folded as in
`packing.py` and written in a Rice code. While they are mostly zero, runs of zeros are counted instead.

A frame is opened, takes any number of blocks, and is then written. Each channel has a buffer of its own meanwhile.
"""

from array import array

import micropython
from micropython import const

from subnyq_fw import frames
from subnyq_fw.boards.base import RING_MASK
from subnyq_fw.encoders import Encoder
from subnyq_fw.packing import Packer
from subnyq_fw.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr8, ptr16, ptr32

MOST_SAMPLES = const(1280)  # in a block, so that it fits a frame at 3 bytes each
_CODES = const(4096)
_FIRST_WIDTH = const(4)
_HEAD_BYTES = const(12)
_SPARE_BYTES = const(8)  # for a channel's last bits, and a broken run's
_BUFFER = const(4096)  # bytes for each channel
# A channel's words. None is negative, since `viper` reads those differently on 32 and 64 bits.
_LAST = const(0)  # the last three rebuilt levels
_EARLIER = const(1)
_EARLIEST = const(2)
_FIRST = const(3)  # the weights of the last two rises, in 64ths and plus 128
_SECOND = const(4)
_WIDTH = const(5)  # of the Rice code
_RUNS = const(6)  # twice the logarithm of a full run of zeros
_MEAN = const(7)  # 256 times the running mean of the folded steps
_RUN = const(8)  # zeros that have not been written yet
_BITS = const(9)  # that have not filled a byte yet
_HELD = const(10)  # their count
_AT = const(11)  # the index of the next byte in the buffers
_COUNT = const(12)  # samples in the frame
_STEP = const(13)
_TABLE = const(14)  # the index of its table in the upload, in halfwords, or 0 if its levels are its codes
_TAG = const(15)  # the bits that mark its entries in the source
_TAG_MASK = const(16)  # 0 where the channels come in a fixed order, and need no tags
_STRIDE = const(17)  # halfwords from one of its entries to the next, at the least
_WRAP = const(18)  # the mask of an index into the source
_CODE_MASK = const(19)  # the bits of an entry that are its code
WORDS = const(26)  # the rest are for a board's own `code`


class Coder(Encoder):
    """Codes the blocks that `layout` sizes. `tables` is 0, 1 that the channels share, or one for each.

    The upload is that of `layout`, then in halfwords: the bytes at which a frame is full, each channel's step and first
    level, and the tables.
    """

    kind = frames.CODED
    cost_us = 7.5
    bytes_a_sample = 1.7  # of white noise over the whole range, without loss
    _spans: "array | None" = None

    def __init__(self, layout: Packer, schedule: Schedule, tables: int) -> None:
        channels = layout.channels
        while layout.most_samples > MOST_SAMPLES:
            layout.size_frames(schedule, channels, layout.points * 0.9)
        self.ring = layout.ring
        self.points = layout.points
        self.most_samples = layout.most_samples
        self.channels = channels
        self._layout = layout
        self._in_order = layout.stride == channels
        self._states = bytearray(layout.state_bytes)
        self.buffers = bytearray(_BUFFER * channels)
        self.words = array("I", [0] * WORDS * channels)
        self._undone = array("I", self.words)

        self._settings = len(layout.table) // 2
        first_table = self._settings + 1 + 2 * channels
        self.table = bytearray(2 * (first_table + _CODES * tables))
        self.table_starts = [tables and first_table + _CODES * (channel % tables) for channel in range(channels)]
        self.read_from(layout.ring, 1, RING_MASK, range(channels))

    def read_from(self, source: object, shift: int, mask: int, tags: "range | list[int]") -> None:
        """Takes conversions from a ring of `mask` + 1 entries, each of 2 ** `shift` halfwords.

        An entry's first halfword has the code and, in the three bits above it, its channel's tag.
        """
        self.source: object = source
        self._shift = shift
        for channel, tag in enumerate(tags):
            base = WORDS * channel
            self.words[base + _TAG] = tag << 12
            self.words[base + _TAG_MASK] = 0 if self._in_order else 0x7000
            self.words[base + _STRIDE] = self._layout.stride << shift
            self.words[base + _WRAP] = mask << shift
            self.words[base + _CODE_MASK] = _CODES - 1

    def read_spans(self, source: array, spans: array, stride: int) -> None:
        """Takes 16-bit levels instead: for channel c, every `stride`th halfword from `spans[2 * c]` to the next span.

        An index wraps as in the board's ring.
        """
        self.source = source
        self._spans = spans
        for base in range(0, len(self.words), WORDS):
            self.words[base + _TAG_MASK] = 0
            self.words[base + _STRIDE] = stride
            self.words[base + _WRAP] = 2 * RING_MASK + 1
            self.words[base + _CODE_MASK] = 0xFFFF

    def _setting(self, index: int) -> int:
        at = 2 * (self._settings + index)
        return self.table[at] | self.table[at + 1] << 8

    def load(self) -> int:
        """Makes ready for a run, from the host's upload. Returns the bytes at which a frame is full."""
        words = self.words
        for channel in range(self.channels):
            base = WORDS * channel
            words[base + _STEP] = max(self._setting(1 + 2 * channel), 1)
            for i in (_LAST, _EARLIER, _EARLIEST):
                words[base + i] = self._setting(2 + 2 * channel)
            words[base + _FIRST] = 128
            words[base + _SECOND] = 128
            words[base + _WIDTH] = _FIRST_WIDTH
            words[base + _TABLE] = self.table_starts[channel]
        return self._setting(0)

    def most_bytes(self) -> int:
        return 3 * self.most_samples + len(self._states) + (_HEAD_BYTES + _SPARE_BYTES) * self.channels

    def size(self) -> int:
        """Gives no less than the bytes that the open frame would now be written in."""
        size = len(self._states)
        for channel in range(self.channels):
            size += self.words[WORDS * channel + _AT] - _BUFFER * channel + _SPARE_BYTES
        return size

    def encode(self, first: int, count: int, frame: object, start: int) -> int:
        """Writes one block as a frame of its own."""
        self.open(first)
        self.add(first, count)
        return self.write(frame, start)

    def open(self, first: int) -> None:
        """Starts a frame with the block at index `first` of the source."""
        self._layout.put_states(first, self._states, 0)
        self._put_heads()

    def add(self, first: int, count: int) -> None:
        """Adds a block of `count` conversions to the open frame."""
        self._copy_words(self.words, self._undone)
        spans = self._spans
        for channel in range(self.channels):
            if spans:
                self.code(WORDS * channel, spans[2 * channel], spans[2 * channel + 1])
            else:
                start = first + channel if self._in_order else first
                self.code(WORDS * channel, start << self._shift, (first + count) << self._shift)

    def undo(self) -> None:
        """Takes the last block out again."""
        self._copy_words(self._undone, self.words)

    @micropython.viper
    def _copy_words(self, source: object, target: object) -> object:
        for i in range(WORDS * int(self.channels)):
            ptr32(target)[i] = ptr32(source)[i]

    @micropython.viper
    def _put_heads(self) -> object:
        """Starts each channel's buffer with the coder's state, after room for its count."""
        words = ptr32(self.words)
        half = ptr16(self.buffers)
        for channel in range(int(self.channels)):
            base = WORDS * channel
            at = _BUFFER // 2 * channel
            for i in range(3):
                half[at + 1 + i] = words[base + _LAST + i]
            half[at + 4] = words[base + _FIRST] | words[base + _SECOND] << 8
            half[at + 5] = words[base + _WIDTH] | words[base + _RUNS] << 8
            words[base + _MEAN] = 384 << words[base + _WIDTH]
            words[base + _RUN] = 0
            words[base + _BITS] = 0
            words[base + _HELD] = 0
            words[base + _AT] = 2 * at + _HEAD_BYTES
            words[base + _COUNT] = 0

    @micropython.viper
    def write(self, frame: object, start: int) -> int:
        """Writes the open frame from `start`, and returns how many bytes it took."""
        out = ptr8(frame)
        words = ptr32(self.words)
        states = ptr8(self._states)
        at = start
        for i in range(int(len(self._states))):  # noqa: RUF046 (in viper, a length is an object)
            out[at] = states[i]
            at += 1
        for channel in range(int(self.channels)):
            base = WORDS * channel
            out[at] = words[base + _COUNT] & 0xFF
            out[at + 1] = words[base + _COUNT] >> 8
            at += 2
            first = _BUFFER * channel + 2
            self.copy(frame, at, first << 16 | words[base + _AT])
            at += words[base + _AT] - first
            bits = words[base + _BITS]
            if words[base + _RUN]:  # a full run, which the count cuts short
                bits |= 1 << words[base + _HELD]
            if words[base + _HELD] or bits:
                out[at] = bits
                at += 1
        return at - start

    def code(self, base: int, i: int, end: int) -> object:
        """Codes the conversions of the channel whose words start at `base`, from halfword `i` of the source to `end`.

        A board loads only its own form of this loop: that of `viper_coder.py`, or of `boards/rp2/coder.py`.
        """
        raise NotImplementedError

    def copy(self, frame: object, at: int, span: int) -> object:
        """Copies part of the buffers into the frame, from `at` on. `span` is that part's start << 16 | its end."""
        raise NotImplementedError
