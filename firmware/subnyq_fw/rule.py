"""The adaptive rule: after each conversion, a channel picks its next point from the samples that it has.

docs/protocol.md gives the steps. `boards/rp2_rule.py` does the same in assembly, on the same words,
and so does the host's `twins.c`. No word is ever negative, since `viper` reads those differently on
32 and 64 bits.

The walk goes from event to event: a grid point at which a channel is due, or a frame's last point.
Conversions go into the board's ring. Each frame starts there with a copy of every channel's state.
"""

from array import array

import micropython
from micropython import const

from subnyq_fw.boards.base import RING_MASK, Board

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr32

# The walk's words.
TIME = const(0)  # of the next event, in wrapping microseconds
_CARRY = const(1)  # and its fraction, over the rate
_WHOLE = const(2)
_FRACTION = const(3)
_RATE = const(4)
_LEFT = const(5)  # grid points from that event to its frame's last
_POINTS = const(6)
_LAST_POINTS = const(7)
FRAMES = const(8)  # still to open, or ENDLESS
WRITTEN = const(9)  # words put into the ring
OPENED = const(10)  # entries put into `starts`
RUNNING = const(11)
_END = const(12)  # of the channels' words; 13 to 15 are the back end's
FIRST_CHANNEL = const(16)
CHANNEL_WORDS = const(24)
ENDLESS = const(0x3FFFFFFF)
STARTS = const(128)  # entries of two words: WRITTEN, and the time of the point before the frame

# Each channel's words: its state, then its settings. 20 and 21 are the back end's.
_WAIT = const(0)
_STEP = const(1)
_BEFORE = const(2)
_LAST = const(3)
_EARLIER = const(4)
_STRIDE = const(5)
_USUAL = const(6)
_ROUGH = const(7)
_RANDOM = const(8)
_REST = const(9)
_PHASE = const(10)
_PRICE = const(11)
_CREDIT = const(12)
_AGE = const(13)
STATE_WORDS = const(14)
_EARN = const(14)
_BASE = const(15)
_TOP = const(16)
_PULL = const(17)
_DEBT = const(18)
_MEMORY = const(19)

SETTINGS_BYTES = const(32)  # of each channel's upload
_MOST = (4096, 2560, 2560, 32, 1 << 16, 1 << 18, 18 << 24, 0xFFFF)
_CREDIT_BIAS = const(0x18000000)
_WORD = const(0x3FFFFFFF)


@micropython.viper
def _log(x: int) -> int:
    """In 256ths of an octave, and linear within each octave."""
    octave = 0
    while x >> octave > 1:
        octave += 1
    return (octave << 8) + ((x >> (octave - 8) if octave > 8 else x << (8 - octave)) & 255)


class Rule:
    def __init__(self, board: Board, channels: int, rate_millihertz: int, points: int) -> None:
        self.board, self.channels = board, channels
        self.words = words = array("I", [0] * (FIRST_CHANNEL + CHANNEL_WORDS * channels))
        self.starts = array("I", [0] * 2 * STARTS)
        self.period_us, words[_FRACTION] = divmod(1_000_000_000, rate_millihertz)
        words[_WHOLE], words[_RATE], words[_POINTS], words[_END] = self.period_us, rate_millihertz, points, len(words)

    def restart(self, settings: bytearray, first_us: int, frame_count: int, last_points: int) -> None:
        """The first event is at the point before the grid, where it opens the first frame."""
        words = self.words
        words[TIME] = (first_us - words[_WHOLE] - (words[_FRACTION] > 0)) & _WORD
        words[_CARRY] = -words[_FRACTION] % words[_RATE]
        words[_LEFT] = words[WRITTEN] = words[OPENED] = 0
        words[FRAMES], words[_LAST_POINTS], words[RUNNING] = frame_count or ENDLESS, last_points, 1
        for channel in range(self.channels):
            start = channel * SETTINGS_BYTES
            given = [min(int.from_bytes(settings[start + 4 * i :][:4], "little"), most) for i, most in enumerate(_MOST)]
            state = [1, 1, 1, 2048, 2048, 0, 1024, 2304, given[7], 0, 128, given[6], _CREDIT_BIAS, 256]
            for at, word in enumerate(state + given[:6]):
                words[FIRST_CHANNEL + CHANNEL_WORDS * channel + at] = word

    @micropython.viper
    def _settle(self, c: int) -> bool:
        """Pays for a conversion, and moves the price so that spending meets the budget. True at the debt's limit."""
        w = ptr32(self.words)
        age = w[c + _AGE]
        if age < w[c + _MEMORY]:
            age += 1
        shift = int(_log(age)) >> 8
        net = w[c + _EARN] * w[c + _STEP] - 4096
        credit = w[c + _CREDIT] - _CREDIT_BIAS + net
        if credit > age << 11:
            credit = age << 11
        if credit < 0 - _CREDIT_BIAS:
            credit = 0 - _CREDIT_BIAS
        saved = credit >> shift
        net += (3 * (4096 if saved > 4096 else -4096 if saved < -4096 else saved)) >> 3
        broke = credit + (w[c + _DEBT] << 12) < 0
        if broke:
            net -= 2048
            if age > 256:
                age -= age >> 7
        price = w[c + _PRICE] - ((net * 12288) >> shift)
        w[c + _PRICE] = 0 if price < 0 else 0x12000000 if price > 0x12000000 else price
        w[c + _CREDIT] = credit + _CREDIT_BIAS
        w[c + _AGE] = age
        return broke

    @micropython.viper
    def _decide(self, c: int, code: int) -> object:
        w = ptr32(self.words)
        rise = code - w[c + _LAST]
        earlier = w[c + _LAST] - w[c + _EARLIER]
        span = w[c + _STEP] + w[c + _BEFORE]
        bend = rise * w[c + _BEFORE] - earlier * w[c + _STEP]
        if bend < 0:
            bend = 0 - bend
        if rise < 0:
            rise = 0 - rise
        if earlier < 0:
            earlier = 0 - earlier
        miss = int(_log((bend << 4) + span * (1 + rise))) - int(_log(span))
        rough = w[c + _ROUGH]
        rough += ((4096 if bend << 3 > 3 * (rise + earlier) * span else 0) - rough) >> 8
        least = 0
        if w[c + _EARN] and bool(self._settle(c)):
            least = w[c + _BASE] + 32

        stride = w[c + _STRIDE]
        excess = miss + ((w[c + _PULL] * (stride - w[c + _BASE])) >> 4) - (w[c + _PRICE] >> 16)
        surprise = miss - w[c + _USUAL]
        shrink = (5 * (excess - ((13 * surprise) >> 4))) >> 4
        stride -= -16 if shrink < -16 else shrink
        alarm = excess - 256 if excess - 256 < surprise - 416 else surprise - 416
        if alarm > 0:
            stride -= (7 * alarm) >> 4
        if stride < least:
            stride = least
        if stride > w[c + _TOP]:
            stride = w[c + _TOP]

        random = (w[c + _RANDOM] * 25173 + 13849) & 0xFFFF
        jitter = (rough - 2048) >> 1
        phase = 128 + (((12 if jitter < 12 else 256 if jitter > 256 else jitter) * ((random >> 8) - 128)) >> 8)
        skipped = ((256 + (stride & 255)) << (stride >> 8)) - 256
        distance = w[c + _REST] + ((skipped * (256 - w[c + _PHASE] + phase)) >> 8)
        w[c + _USUAL] = w[c + _USUAL] + (surprise >> 6)
        w[c + _ROUGH] = rough
        w[c + _STRIDE] = stride
        w[c + _RANDOM] = random
        w[c + _PHASE] = phase
        w[c + _REST] = distance & 255
        w[c + _EARLIER] = w[c + _LAST]
        w[c + _LAST] = code
        w[c + _BEFORE] = w[c + _STEP]
        w[c + _STEP] = (distance >> 8) + 1
        w[c + _WAIT] = w[c + _STEP]

    @micropython.viper
    def _turn_frame(self) -> object:
        w = ptr32(self.words)
        ring = ptr32(self.board.ring)
        starts = ptr32(self.starts)
        slot = 2 * (w[OPENED] & (STARTS - 1))
        written = w[WRITTEN]
        starts[slot] = written
        starts[slot + 1] = w[TIME]
        w[OPENED] = (w[OPENED] + 1) & _WORD
        if w[FRAMES] == 0:
            w[RUNNING] = 0
        else:
            if w[FRAMES] != ENDLESS:
                w[FRAMES] = w[FRAMES] - 1
            w[_LEFT] = w[_POINTS] if w[FRAMES] else w[_LAST_POINTS]
            for c in range(FIRST_CHANNEL, w[_END], CHANNEL_WORDS):
                for i in range(STATE_WORDS):
                    ring[written & int(RING_MASK)] = w[c + i]
                    written += 1
            w[WRITTEN] = written & _WORD

    @micropython.viper
    def walk(self, now_us: int) -> object:
        """Does the events that are due, up to the end of a frame. Safe in a hard interrupt."""
        w = ptr32(self.words)
        ring = ptr32(self.board.ring)
        wrap = int(RING_MASK)
        end = w[_END]
        turned = False
        while w[RUNNING] and not turned and (now_us - w[TIME]) & _WORD <= _WORD >> 1:
            at = w[WRITTEN]
            written = at
            channel = 0
            for c in range(FIRST_CHANNEL, end, CHANNEL_WORDS):  # every conversion comes before any decision
                if w[c + _WAIT] == 0:
                    ring[written & wrap] = int(self.board.convert(w[TIME], channel))
                    written += 1
                channel += 1  # noqa: SIM113 (enumerate allocates)
            w[WRITTEN] = written & _WORD
            for c in range(FIRST_CHANNEL, end, CHANNEL_WORDS):
                if w[c + _WAIT] == 0:
                    self._decide(c, ring[at & wrap] & 0xFFF)
                    at += 1
            if w[_LEFT] == 0:
                self._turn_frame()
                turned = True
            gap = w[_LEFT]
            for c in range(FIRST_CHANNEL, end, CHANNEL_WORDS):
                if w[c + _WAIT] < gap:
                    gap = w[c + _WAIT]
            for c in range(FIRST_CHANNEL, end, CHANNEL_WORDS):
                w[c + _WAIT] = w[c + _WAIT] - gap
            w[_LEFT] = w[_LEFT] - gap
            time = w[TIME] + gap * w[_WHOLE]
            carry = w[_CARRY]
            for _ in range(gap):
                carry += w[_FRACTION]
                if carry >= w[_RATE]:
                    carry -= w[_RATE]
                    time += 1
            w[TIME] = time & _WORD
            w[_CARRY] = carry
