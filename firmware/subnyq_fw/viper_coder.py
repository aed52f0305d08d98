"""The coder's loop in `viper`. It takes only constants of its own module, so the words' indices are repeated."""

import micropython
from micropython import const

from subnyq_fw.coder import Coder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr8, ptr16, ptr32

_ESCAPE = const(8)  # zeros, after which a number stands in 16 bits
_MOST_RUNS = const(24)
_LAST = const(0)
_EARLIER = const(1)
_EARLIEST = const(2)
_FIRST = const(3)
_SECOND = const(4)
_WIDTH = const(5)
_RUNS = const(6)
_MEAN = const(7)
_RUN = const(8)
_BITS = const(9)
_HELD = const(10)
_AT = const(11)
_COUNT = const(12)
_STEP = const(13)
_TABLE = const(14)
_TAG = const(15)
_TAG_MASK = const(16)
_STRIDE = const(17)
_WRAP = const(18)
_CODE_MASK = const(19)


class ViperCoder(Coder):
    """For a board that has no loop in assembly."""

    @micropython.viper
    def code(self, base: int, i: int, end: int) -> object:
        """This is one function, because a call costs more than a sample."""
        source = ptr16(self.source)
        levels = ptr16(self.table)
        out = ptr8(self.buffers)
        words = ptr32(self.words)
        wrap = words[base + _WRAP]
        stride = words[base + _STRIDE]
        tag = words[base + _TAG]
        tag_mask = words[base + _TAG_MASK]
        code_mask = words[base + _CODE_MASK]
        table = words[base + _TABLE]
        step = words[base + _STEP]
        half_step = step >> 1
        last = words[base + _LAST]
        rise = last - words[base + _EARLIER]
        earlier = words[base + _EARLIER] - words[base + _EARLIEST]
        first = words[base + _FIRST] - 128
        second = words[base + _SECOND] - 128
        width = words[base + _WIDTH]
        runs = words[base + _RUNS]
        mean = words[base + _MEAN]
        run = words[base + _RUN]
        bits = words[base + _BITS]
        held = words[base + _HELD]
        at = words[base + _AT]
        count = words[base + _COUNT]
        while i < end:
            error = source[i & wrap]
            i += stride
            if (error ^ tag) & tag_mask:
                continue
            count += 1

            # The level's distance from its prediction, in whole steps. `change` is from the last rebuilt level.
            error &= code_mask
            if table:
                error = levels[table + error]
            change = (first * rise + second * earlier + 32) >> 6
            error += half_step - last - change
            folded = 0
            if error < 0 or error >= step:
                error //= step
                change += error * step
                error = ((error + 0x8000) & 0xFFFF) - 0x8000  # wrapped into 16 bits, which only a step of 1 can pass
                folded = error << 1
                if error < 0:
                    folded = -1 - folded
            if folded:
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
            earlier = rise
            rise = change
            last += change

            # In a run, a one stands for a full run. A zero is followed by the broken run, and by what broke it.
            number = folded
            if mean < 128:
                number -= 1
                if folded:
                    bits |= run << (held + 1)
                    held += (runs >> 1) + 1
                    run = 0
                    if runs:
                        runs -= 1
                    while held >= 8:
                        out[at] = bits & 0xFF
                        bits >>= 8
                        held -= 8
                        at += 1
                else:
                    run += 1
                    if run >> (runs >> 1):
                        bits |= 1 << held
                        held += 1
                        run = 0
                        if runs < _MOST_RUNS:
                            runs += 1

            # The Rice code: zeros, a one, and the low bits.
            if number >= 0:
                zeros = number >> width
                if zeros < _ESCAPE:
                    bits |= (((number - (zeros << width)) << 1) | 1) << (held + zeros)
                    held += zeros + 1 + width
                else:
                    bits |= number << (held + _ESCAPE)
                    held += _ESCAPE + 16
            while held >= 8:
                out[at] = bits & 0xFF
                bits >>= 8
                held -= 8
                at += 1

            # The width keeps the mean between 256 and 512 times 2 ** width.
            mean += ((folded << 8) - mean) >> 3
            while mean >> width >= 512:
                width += 1
            if width and mean >> width < 256:
                width -= 1

        words[base + _LAST] = last
        words[base + _EARLIER] = last - rise
        words[base + _EARLIEST] = last - rise - earlier
        words[base + _FIRST] = first + 128
        words[base + _SECOND] = second + 128
        words[base + _WIDTH] = width
        words[base + _RUNS] = runs
        words[base + _MEAN] = mean
        words[base + _RUN] = run
        words[base + _BITS] = bits
        words[base + _HELD] = held
        words[base + _AT] = at
        words[base + _COUNT] = count

    @micropython.viper
    def copy(self, frame: object, at: int, span: int) -> object:
        out = ptr8(frame)
        buffers = ptr8(self.buffers)
        for i in range(span >> 16, span & 0xFFFF):
            out[at] = buffers[i]
            at += 1
