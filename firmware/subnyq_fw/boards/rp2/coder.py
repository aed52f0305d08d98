"""The coder's loop for the RP2040 and RP2350: `ViperCoder.code` in Thumb assembly, on the same words.

In `viper` a sample takes up to 860 cycles. The assembler takes only constants of its own module, so the indices of the
words are repeated here. It addresses in bytes, so each is multiplied by 4.
"""

# ruff: noqa: F821, ANN001, ANN201, ANN202
# mypy: ignore-errors
import micropython
from micropython import const
from uctypes import addressof

from subnyq_fw.coder import WORDS, Coder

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
_TAG = const(15)
_TAG_MASK = const(16)
_STRIDE = const(17)
_WRAP = const(18)
_CODE_MASK = const(19)
# Only this loop has these.
_SOURCE_ADDRESS = const(20)
_LEVELS_ADDRESS = const(21)  # or 0 if the levels are the codes
_OUT_ADDRESS = const(22)
_RECIPROCAL = const(23)  # 65536 over the step, since the RP2040's processor cannot divide
_INDEX = const(24)  # of the next halfword of the source
_END = const(25)


class ThumbCoder(Coder):
    cost_us = 3.0

    def load(self):
        full_bytes = super().load()
        words = self.words
        source = self.source  # an array, or under DMA an address
        for channel, table in enumerate(self.table_starts):
            base = WORDS * channel
            words[base + _SOURCE_ADDRESS] = source if isinstance(source, int) else addressof(source)
            words[base + _LEVELS_ADDRESS] = table and addressof(self.table) + 2 * table
            words[base + _OUT_ADDRESS] = addressof(self.buffers)
            words[base + _RECIPROCAL] = 0x10000 // words[base + _STEP]
        return full_bytes

    def code(self, base, i, end):
        _code(self.words, base, i, end)

    def copy(self, frame, at, span):
        _copy(frame, at, self.buffers, span)


@micropython.asm_thumb
def _copy(r0, r1, r2, r3):
    add(r0, r0, r1)
    lsr(r1, r3, 16)
    add(r1, r1, r2)  # r1: the next byte to copy
    lsl(r3, r3, 16)
    lsr(r3, r3, 16)
    add(r3, r3, r2)  # r3: the end
    label(BYTE)  # there is always one, of the head
    ldrb(r2, [r1, 0])
    strb(r2, [r0, 0])
    add(r0, 1)
    add(r1, 1)
    cmp(r1, r3)
    bne(BYTE)
    mov(r0, 0)  # to return an address would allocate


@micropython.asm_thumb
def _code(r0, r1, r2, r3):
    lsl(r1, r1, 2)
    add(r0, r0, r1)  # r0: the channel's words
    str(r2, [r0, 4 * _INDEX])
    str(r3, [r0, 4 * _END])
    b(NEXT)

    label(ADAPT)  # the weight in r1, by the signs of its rise in r4 and of the steps in r7; uses r2 and r4
    cmp(r4, 0)
    beq(ADAPTED)
    eor(r4, r7)
    asr(r4, r4, 31)
    mov(r2, 1)
    orr(r4, r2)
    add(r4, r4, r1)
    cmp(r4, 255)
    bhi(ADAPTED)  # it is at either limit
    mov(r1, r4)
    label(ADAPTED)
    bx(lr)

    label(PUT)  # the r2 bits of r1; uses r1 and r3 to r5
    ldr(r3, [r0, 4 * _HELD])
    lsl(r1, r3)
    ldr(r4, [r0, 4 * _BITS])
    orr(r1, r4)
    add(r3, r3, r2)
    ldr(r4, [r0, 4 * _AT])
    label(FLUSH)
    cmp(r3, 8)
    blt(FLUSHED)
    ldr(r5, [r0, 4 * _OUT_ADDRESS])
    add(r5, r5, r4)
    strb(r1, [r5, 0])
    add(r4, 1)
    lsr(r1, r1, 8)
    sub(r3, 8)
    b(FLUSH)
    label(FLUSHED)
    str(r1, [r0, 4 * _BITS])
    str(r3, [r0, 4 * _HELD])
    str(r4, [r0, 4 * _AT])
    bx(lr)

    label(NEXT)
    ldr(r1, [r0, 4 * _INDEX])
    ldr(r2, [r0, 4 * _END])
    cmp(r1, r2)
    blt(MORE)
    b(DONE)
    label(MORE)
    ldr(r2, [r0, 4 * _STRIDE])
    add(r2, r2, r1)
    str(r2, [r0, 4 * _INDEX])
    ldr(r2, [r0, 4 * _WRAP])
    and_(r1, r2)
    lsl(r1, r1, 1)
    ldr(r2, [r0, 4 * _SOURCE_ADDRESS])
    add(r1, r1, r2)
    ldrh(r1, [r1, 0])
    ldr(r2, [r0, 4 * _TAG])
    eor(r2, r1)
    ldr(r3, [r0, 4 * _TAG_MASK])
    and_(r2, r3)
    bne(NEXT)  # it is another channel's
    ldr(r2, [r0, 4 * _COUNT])
    add(r2, 1)
    str(r2, [r0, 4 * _COUNT])
    ldr(r2, [r0, 4 * _CODE_MASK])
    and_(r1, r2)
    ldr(r2, [r0, 4 * _LEVELS_ADDRESS])
    cmp(r2, 0)
    beq(PREDICT)
    lsl(r1, r1, 1)
    add(r1, r1, r2)
    ldrh(r1, [r1, 0])

    label(PREDICT)  # r1: the level
    ldr(r2, [r0, 4 * _LAST])
    ldr(r3, [r0, 4 * _EARLIER])
    ldr(r5, [r0, 4 * _EARLIEST])
    str(r2, [r0, 4 * _EARLIER])
    str(r3, [r0, 4 * _EARLIEST])
    sub(r4, r2, r3)  # r4: the last rise
    sub(r5, r3, r5)  # r5: the one before
    ldr(r3, [r0, 4 * _FIRST])
    sub(r3, 128)
    mul(r3, r4)
    ldr(r6, [r0, 4 * _SECOND])
    sub(r6, 128)
    mul(r6, r5)
    add(r3, r3, r6)
    add(r3, 32)
    asr(r3, r3, 6)
    add(r2, r2, r3)  # r2: the prediction, and then the rebuilt level

    # The steps are guessed by the reciprocal, and put right by the remainder.
    ldr(r6, [r0, 4 * _STEP])
    lsr(r3, r6, 1)
    bne(DIVIDE)
    sub(r7, r1, r2)  # a step of 1 needs no division
    data(2, 0xB23F)  # SXTH r7, r7: wrapped into 16 bits
    mov(r2, r1)
    b(DIVIDED)
    label(DIVIDE)
    add(r1, r1, r3)
    sub(r1, r1, r2)
    ldr(r7, [r0, 4 * _RECIPROCAL])
    mul(r7, r1)
    asr(r7, r7, 16)  # r7: the steps
    mov(r3, r7)
    mul(r3, r6)
    add(r2, r2, r3)
    sub(r1, r1, r3)  # r1: the remainder
    label(TOO_MANY)
    bpl(TOO_FEW)
    sub(r7, 1)
    sub(r2, r2, r6)
    add(r1, r1, r6)
    b(TOO_MANY)
    label(TOO_FEW)
    cmp(r1, r6)
    blt(DIVIDED)
    add(r7, 1)
    add(r2, r2, r6)
    sub(r1, r1, r6)
    b(TOO_FEW)
    label(DIVIDED)
    str(r2, [r0, 4 * _LAST])

    cmp(r7, 0)
    beq(FOLDED)
    ldr(r1, [r0, 4 * _FIRST])
    bl(ADAPT)
    str(r1, [r0, 4 * _FIRST])
    mov(r4, r5)
    ldr(r1, [r0, 4 * _SECOND])
    bl(ADAPT)
    str(r1, [r0, 4 * _SECOND])
    asr(r1, r7, 31)
    lsl(r7, r7, 1)
    eor(r7, r1)
    label(FOLDED)  # r7: the folded steps

    mov(r4, r7)  # r4: the number for the Rice code
    ldr(r1, [r0, 4 * _MEAN])
    cmp(r1, 128)
    bge(RICE)
    ldr(r6, [r0, 4 * _RUNS])
    lsr(r2, r6, 1)
    ldr(r1, [r0, 4 * _RUN])
    cmp(r7, 0)
    bne(BROKEN)
    add(r1, 1)  # the run goes on
    str(r1, [r0, 4 * _RUN])
    lsr(r1, r2)
    beq(FOLLOW)
    str(r7, [r0, 4 * _RUN])  # it is full
    cmp(r6, 24)
    beq(FULL)
    add(r6, 1)
    str(r6, [r0, 4 * _RUNS])
    label(FULL)
    mov(r1, 1)
    mov(r2, 1)
    b(WRITE)
    label(BROKEN)
    lsl(r1, r1, 1)
    add(r2, 1)
    bl(PUT)
    mov(r1, 0)
    str(r1, [r0, 4 * _RUN])
    sub(r4, r7, 1)
    sub(r6, 1)
    bmi(RICE)
    str(r6, [r0, 4 * _RUNS])

    label(RICE)
    ldr(r2, [r0, 4 * _WIDTH])
    mov(r3, r4)
    lsr(r3, r2)  # r3: the zeros
    cmp(r3, 8)
    bge(ESCAPE)
    mov(r1, r3)
    lsl(r1, r2)
    sub(r1, r4, r1)
    lsl(r1, r1, 1)
    add(r1, 1)
    lsl(r1, r3)
    add(r2, r2, r3)
    add(r2, 1)
    b(WRITE)
    label(ESCAPE)
    lsl(r1, r4, 8)
    mov(r2, 24)
    label(WRITE)
    bl(PUT)

    label(FOLLOW)  # the mean, and then the width
    ldr(r1, [r0, 4 * _MEAN])
    lsl(r7, r7, 8)
    sub(r7, r7, r1)
    asr(r7, r7, 3)
    add(r1, r1, r7)
    str(r1, [r0, 4 * _MEAN])
    ldr(r2, [r0, 4 * _WIDTH])
    lsr(r1, r2)
    lsr(r1, r1, 8)  # which is 1 at the right width
    bne(WIDER)
    sub(r2, 1)
    bpl(FOLLOWED)
    b(NEXT)
    label(WIDER)
    lsr(r1, r1, 1)
    beq(FOLLOWED)
    add(r2, 1)
    b(WIDER)
    label(FOLLOWED)
    str(r2, [r0, 4 * _WIDTH])
    b(NEXT)
    label(DONE)
