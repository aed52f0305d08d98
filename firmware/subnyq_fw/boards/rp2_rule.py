"""The RP2040's and RP2350's alarm handler for the adaptive schedule: `rule.py` in Thumb assembly, on the same words.

Offsets are in bytes. The walk's: 0 time, 4 carry, 8 whole, 12 fraction, 16 rate, 20 left, 24 points,
28 last points, 32 frames, 36 written, 40 opened, 44 running, 48 end, 52 the ring's address, 56 that
of `starts`, 60 TIMER. A channel's: 0 wait, 4 step, 8 before, 12 last, 16 earlier, 20 stride, 24 usual,
28 rough, 32 random, 36 rest, 40 phase, 44 price, 48 credit, 52 age, 56 earn, 60 base, 64 top, 68 pull,
72 debt, 76 memory, 80 its CS value, 84 ADC, 88 its tag in the ring, 92 the code just converted.
"""

# ruff: noqa: F821, ANN001, ANN201
# mypy: ignore-errors
import micropython
from uctypes import addressof

from subnyq_fw.rule import CHANNEL_WORDS, FIRST_CHANNEL


def prepare(rule, ring_address, timer, adc, selects):
    words = rule.words
    words[13], words[14], words[15] = ring_address, addressof(rule.starts), timer
    for channel in range(rule.channels):
        at = FIRST_CHANNEL + CHANNEL_WORDS * channel
        words[at + 20], words[at + 21], words[at + 22] = selects[channel], adc, channel << 12


@micropython.asm_thumb
def install(r0, r1):
    # Takes the words and the address of TIMER.INTR, and returns the handler's.
    # In the handler, r0 is the words and r6 a channel's.
    align(4)
    mov(r2, pc)  # the address of the slots
    b(INSTALL)
    data(4, 0, 0)  # the slots, which hold the two arguments

    mov(r0, pc)  # the handler: the slots are 12 bytes before this value
    mov(r1, 3)
    bic(r0, r1)
    sub(r0, 12)
    ldr(r2, [r0, 4])
    mov(r1, 1)
    str(r1, [r2, 0])  # TIMER.INTR: acknowledge
    ldr(r0, [r0, 0])
    push({r4, r5, r6, r7, lr})
    ldr(r1, [r0, 48])
    lsl(r1, r1, 2)
    add(r1, r1, r0)
    mov(r12, r1)  # r12: the end of the channels
    ldr(r7, [r0, 60])

    label(NEXT)
    ldr(r1, [r0, 44])
    cmp(r1, 0)
    beq(LEAVE)
    ldr(r7, [r0, 60])
    mov(r6, r0)
    add(r6, 64)
    ldr(r1, [r0, 0])
    lsl(r1, r1, 2)  # r1: due time << 2
    label(CHECK)
    ldr(r4, [r7, 0x28])  # TIMER.TIMERAWL
    lsl(r2, r4, 2)
    sub(r2, r1, r2)  # how early it is, << 2
    cmp(r2, 0)
    ble(CONVERT)
    cmp(r2, 8)
    ble(CHECK)  # within 2 us: an alarm might be set too late, so spin
    asr(r2, r2, 2)
    add(r2, r2, r4)
    str(r2, [r7, 0x10])  # TIMER.ALARM0: the due time, in all 32 bits
    label(LEAVE)
    pop({r4, r5, r6, r7, pc})

    label(CONVERT)  # every conversion comes before any decision
    ldr(r2, [r6, 0])
    cmp(r2, 0)
    bne(CONVERTED)
    ldr(r5, [r6, 84])
    ldr(r3, [r6, 80])
    ldr(r2, [r7, 0x28])
    str(r3, [r5, 0])  # ADC.CS: select and start
    lsl(r2, r2, 2)
    sub(r2, r2, r1)
    lsr(r3, r2, 16)
    beq(IN_RANGE)
    mov(r2, 0)
    sub(r2, 4)
    label(IN_RANGE)
    lsl(r2, r2, 16)
    lsr(r2, r2, 2)  # lateness << 16, at most LATEST
    ldr(r3, [r6, 88])
    orr(r2, r3)
    label(WAIT)
    ldr(r3, [r5, 0])
    lsr(r3, r3, 9)  # ADC.CS.READY, into the carry
    bcc(WAIT)
    ldr(r3, [r5, 4])  # ADC.RESULT
    str(r3, [r6, 92])
    orr(r2, r3)
    bl(APPEND)
    label(CONVERTED)
    add(r6, 96)
    mov(r2, r12)
    cmp(r6, r2)
    bne(CONVERT)

    label(DECISIONS)
    sub(r6, 96)
    ldr(r2, [r6, 0])
    cmp(r2, 0)
    bne(DECIDED)
    bl(DECIDE)
    label(DECIDED)
    sub(r2, r6, r0)
    cmp(r2, 64)
    bne(DECISIONS)

    ldr(r1, [r0, 20])  # r1: left
    cmp(r1, 0)
    bne(ADVANCE)
    ldr(r1, [r0, 40])  # a frame ends
    lsl(r2, r1, 25)
    lsr(r2, r2, 22)
    ldr(r3, [r0, 56])
    add(r2, r2, r3)
    ldr(r3, [r0, 36])
    str(r3, [r2, 0])
    ldr(r3, [r0, 0])
    str(r3, [r2, 4])
    add(r1, 1)
    lsl(r1, r1, 2)
    lsr(r1, r1, 2)
    str(r1, [r0, 40])
    ldr(r2, [r0, 32])
    cmp(r2, 0)
    bne(OPEN)
    str(r2, [r0, 44])
    b(LEAVE)
    label(OPEN)
    ldr(r1, [r0, 24])
    add(r3, r2, 1)
    lsr(r3, r3, 30)
    bne(STATES)  # endless
    sub(r2, 1)
    str(r2, [r0, 32])
    bne(STATES)
    ldr(r1, [r0, 28])
    label(STATES)
    mov(r5, 14)
    label(STATE)
    ldr(r2, [r6, 0])
    bl(APPEND)
    add(r6, 4)
    sub(r5, 1)
    bne(STATE)
    add(r6, 40)
    mov(r2, r12)
    cmp(r6, r2)
    bne(STATES)

    label(ADVANCE)  # to the nearest event, r2 points on
    mov(r2, r1)
    mov(r7, r12)
    mov(r6, r0)
    add(r6, 64)
    label(NEAREST)
    ldr(r3, [r6, 0])
    cmp(r3, r2)
    bge(FURTHER)
    mov(r2, r3)
    label(FURTHER)
    add(r6, 96)
    cmp(r6, r7)
    bne(NEAREST)
    label(COUNT_DOWN)
    sub(r6, 96)
    ldr(r3, [r6, 0])
    sub(r3, r3, r2)
    str(r3, [r6, 0])
    sub(r3, r6, r0)
    cmp(r3, 64)
    bne(COUNT_DOWN)
    sub(r1, r1, r2)
    str(r1, [r0, 20])
    ldr(r1, [r0, 8])
    mul(r1, r2)
    ldr(r3, [r0, 0])
    add(r1, r1, r3)
    ldr(r4, [r0, 12])
    cmp(r4, 0)
    beq(TIMED)
    ldr(r3, [r0, 4])
    ldr(r5, [r0, 16])
    label(FRACTION)
    add(r3, r3, r4)
    cmp(r3, r5)
    bcc(NO_CARRY)
    sub(r3, r3, r5)
    add(r1, 1)
    label(NO_CARRY)
    sub(r2, 1)
    bne(FRACTION)
    str(r3, [r0, 4])
    label(TIMED)
    lsl(r1, r1, 2)
    lsr(r1, r1, 2)
    str(r1, [r0, 0])
    b(NEXT)

    label(APPEND)  # r2 to the ring; uses r3 and r4
    ldr(r3, [r0, 36])
    add(r4, r3, 1)
    lsl(r4, r4, 2)
    lsr(r4, r4, 2)
    str(r4, [r0, 36])
    lsl(r3, r3, 18)
    lsr(r3, r3, 16)
    ldr(r4, [r0, 52])
    add(r3, r3, r4)
    str(r2, [r3, 0])
    bx(lr)

    label(LOG)  # of r1, into r1; uses r2 and r3
    mov(r2, 31)
    label(COARSE)
    lsr(r3, r1, 26)
    bne(FINE)
    lsl(r1, r1, 6)
    sub(r2, 6)
    b(COARSE)
    label(FINE)
    sub(r2, 1)
    add(r1, r1, r1)
    bcc(FINE)
    add(r2, 1)
    lsl(r2, r2, 8)
    lsr(r1, r1, 24)
    add(r1, r1, r2)
    bx(lr)

    label(CLIP)  # r1, to between r2 and r3; r3 wins
    cmp(r1, r2)
    bge(NOT_LOW)
    mov(r1, r2)
    label(NOT_LOW)
    cmp(r1, r3)
    ble(NOT_HIGH)
    mov(r1, r3)
    label(NOT_HIGH)
    bx(lr)

    label(DECIDE)
    push({r0, lr})
    ldr(r1, [r6, 92])
    ldr(r2, [r6, 12])
    ldr(r3, [r6, 16])
    str(r1, [r6, 12])
    str(r2, [r6, 16])
    sub(r1, r1, r2)  # r1: rise
    sub(r2, r2, r3)  # r2: the rise before
    ldr(r3, [r6, 4])
    ldr(r4, [r6, 8])
    str(r3, [r6, 8])
    add(r5, r3, r4)  # r5: span
    mul(r4, r1)
    mul(r3, r2)
    sub(r4, r4, r3)
    asr(r3, r4, 31)
    eor(r4, r3)
    sub(r4, r4, r3)  # r4: bend
    asr(r3, r1, 31)
    eor(r1, r3)
    sub(r1, r1, r3)
    asr(r3, r2, 31)
    eor(r2, r3)
    sub(r2, r2, r3)
    add(r2, r2, r1)
    mul(r2, r5)
    mov(r3, 3)
    mul(r2, r3)
    lsl(r3, r4, 3)
    sub(r2, r2, r3)
    lsr(r2, r2, 31)
    lsl(r2, r2, 12)  # 4096 if jagged
    ldr(r3, [r6, 28])
    sub(r2, r2, r3)
    asr(r2, r2, 8)
    add(r2, r2, r3)
    str(r2, [r6, 28])  # rough
    add(r1, 1)
    mul(r1, r5)
    lsl(r4, r4, 4)
    add(r1, r1, r4)
    bl(LOG)
    mov(r7, r1)
    mov(r1, r5)
    bl(LOG)
    sub(r7, r7, r1)  # r7: miss

    mov(r0, 0)  # r0: the least stride
    ldr(r4, [r6, 56])
    cmp(r4, 0)
    beq(SETTLED)
    ldr(r1, [r6, 52])
    ldr(r2, [r6, 76])
    cmp(r1, r2)
    bge(AGED)
    add(r1, 1)
    str(r1, [r6, 52])
    label(AGED)
    bl(LOG)
    lsr(r5, r1, 8)  # r5: shift
    ldr(r1, [r6, 4])
    mul(r4, r1)
    mov(r1, 1)
    lsl(r1, r1, 12)
    sub(r4, r4, r1)  # r4: net
    mov(r2, 0x18)
    lsl(r2, r2, 24)
    ldr(r1, [r6, 48])
    sub(r1, r1, r2)
    add(r1, r1, r4)
    neg(r2, r2)
    ldr(r3, [r6, 52])
    lsl(r3, r3, 11)
    bl(CLIP)  # r1: credit
    sub(r2, r1, r2)
    str(r2, [r6, 48])
    ldr(r2, [r6, 72])
    lsl(r2, r2, 12)
    add(r2, r2, r1)
    bpl(SOLVENT)
    ldr(r0, [r6, 60])
    add(r0, 32)
    mov(r2, 1)
    lsl(r2, r2, 11)
    sub(r4, r4, r2)
    ldr(r2, [r6, 52])
    sub(r3, r2, 1)
    lsr(r3, r3, 8)
    beq(SOLVENT)
    lsr(r3, r2, 7)
    sub(r2, r2, r3)
    str(r2, [r6, 52])
    label(SOLVENT)
    asr(r1, r5)
    mov(r3, 1)
    lsl(r3, r3, 12)
    neg(r2, r3)
    bl(CLIP)
    mov(r2, 3)
    mul(r1, r2)
    asr(r1, r1, 3)
    add(r4, r4, r1)
    mul(r4, r2)
    lsl(r4, r4, 12)
    asr(r4, r5)
    ldr(r1, [r6, 44])
    sub(r1, r1, r4)
    mov(r2, 0)
    mov(r3, 18)
    lsl(r3, r3, 24)
    bl(CLIP)
    str(r1, [r6, 44])  # price

    label(SETTLED)
    ldr(r1, [r6, 20])  # r1: stride
    ldr(r2, [r6, 60])
    sub(r4, r1, r2)
    ldr(r2, [r6, 68])
    mul(r4, r2)
    asr(r4, r4, 4)
    add(r4, r4, r7)
    ldr(r2, [r6, 44])
    lsr(r2, r2, 16)
    sub(r4, r4, r2)  # r4: excess
    ldr(r2, [r6, 24])
    sub(r7, r7, r2)  # r7: surprise
    asr(r3, r7, 6)
    add(r2, r2, r3)
    str(r2, [r6, 24])  # usual
    mov(r2, 13)
    mul(r2, r7)
    asr(r2, r2, 4)
    sub(r2, r4, r2)
    mov(r3, 5)
    mul(r2, r3)
    asr(r2, r2, 4)
    add(r1, 16)
    add(r2, 16)
    bmi(GROWN)
    sub(r1, r1, r2)
    label(GROWN)
    sub(r7, 160)
    cmp(r4, r7)
    ble(LESSER)
    mov(r4, r7)
    label(LESSER)
    sub(r4, 128)
    sub(r4, 128)  # r4: alarm
    bmi(CALM)
    mov(r2, 7)
    mul(r4, r2)
    asr(r4, r4, 4)
    sub(r1, r1, r4)
    label(CALM)
    mov(r2, r0)
    ldr(r3, [r6, 64])
    bl(CLIP)
    str(r1, [r6, 20])
    lsr(r2, r1, 8)
    lsl(r4, r1, 24)
    lsr(r4, r4, 24)
    mov(r7, 1)
    lsl(r7, r7, 8)  # r7: 256
    add(r4, r4, r7)
    lsl(r4, r2)
    sub(r4, r4, r7)  # r4: skipped

    mov(r2, 98)
    lsl(r2, r2, 8)
    add(r2, 85)  # 25173
    ldr(r5, [r6, 32])
    mul(r5, r2)
    mov(r2, 54)
    lsl(r2, r2, 8)
    add(r2, 25)  # 13849
    add(r5, r5, r2)
    lsl(r5, r5, 16)
    lsr(r5, r5, 16)
    str(r5, [r6, 32])  # random
    lsr(r5, r5, 8)
    sub(r5, 128)
    ldr(r1, [r6, 28])
    lsl(r2, r7, 3)
    sub(r1, r1, r2)
    asr(r1, r1, 1)
    mov(r2, 12)
    mov(r3, r7)
    bl(CLIP)
    mul(r1, r5)
    asr(r1, r1, 8)
    add(r1, 128)
    ldr(r2, [r6, 40])
    str(r1, [r6, 40])  # phase
    sub(r1, r1, r2)
    add(r1, r1, r7)
    mul(r4, r1)
    lsr(r4, r4, 8)
    ldr(r1, [r6, 36])
    add(r4, r4, r1)
    lsl(r1, r4, 24)
    lsr(r1, r1, 24)
    str(r1, [r6, 36])  # rest
    lsr(r4, r4, 8)
    add(r4, 1)
    str(r4, [r6, 4])  # step
    str(r4, [r6, 0])  # wait
    pop({r0, pc})

    label(INSTALL)
    str(r0, [r2, 0])
    str(r1, [r2, 4])
    mov(r0, 9)
    add(r0, r0, r2)  # past the slots, with the Thumb bit set


@micropython.asm_thumb
def nap(r0, r1):
    # Takes the words and a time. Sleeps through every event that is due before that time.
    lsl(r1, r1, 2)
    label(AGAIN)
    ldr(r2, [r0, 44])
    cmp(r2, 0)
    beq(AWAKE)
    ldr(r2, [r0, 0])
    lsl(r2, r2, 2)
    sub(r2, r2, r1)
    bpl(AWAKE)
    data(2, 0xBF20)  # WFE, which returns at once if an interrupt came after the test
    b(AGAIN)
    label(AWAKE)
