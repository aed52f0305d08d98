"""The DMA back end's PIO program, and its inner loops in Thumb assembly. The virtual board has those in viper."""

# ruff: noqa: F821, ANN001, ANN201
# mypy: ignore-errors
import micropython
import rp2
from micropython import const

from subnyq_fw.dma.pacer import OVERHEAD
from subnyq_fw.dma.planner import BIAS, SLOT
from subnyq_fw.schedule import JITTERED, STEP

# Offsets in bytes among the planner's words. The assembler takes only constants of its own module.
_END = const(0)
_AHEAD = const(4)
_CARRY = const(8)
_NUMBER = const(12)
_WHOLE = const(16)
_FRACTION = const(20)
_RATE = const(24)
_POINT = const(28)
_POINT_FRACTION = const(32)
_PLAN = const(44)  # the plan's address. From here on the words are this module's own.
_PERIOD = const(48)
_KEPT = const(52)
_NARROW = const(56)  # the width of the narrower strata
_SPARE = const(60)  # the count of those that are one point wider
_ZONE = const(64)  # the spacing, less 1
_KEY = const(68)
_STEP = const(72)  # of the key, or 0 if there is no jitter
_FIRST_FACTOR = const(76)  # of `schedule.mix`
_SECOND_FACTOR = const(80)
_BEFORE = const(84)  # taken off each delay: the bias, and the pacer's overhead
_AFTER = const(88)  # the bias, less the cycles from the first channel's conversion to the last's
_LAST_WORD = const(92)  # the offset past the channels' words
_LEFT = const(96)  # points still to plan
_SPREAD = const(100)  # the remainder that spreads the wider strata evenly
_SWAP = const(104)  # what the next draw may move by, to keep the spacing
_WORDS = const(108)  # one for each channel: its input, and for all but the first its delay


@rp2.asm_pio(autopull=True, autopush=True, push_thresh=16)
def PACE():
    # From one push to the next is the delay and 7 cycles. A word of zero raises the machine's flag, and waits.
    out(x, 28)
    jmp(not_x, "dry")
    label("wait")
    jmp(x_dec, "wait")
    out(y, 4)
    in_(y, 4)  # CS.AINSEL
    set(y, 5)  # CS.START_ONCE and CS.EN
    in_(y, 12)
    wrap()
    label("dry")
    irq(block, rel(0))


def prepare(state, plan_address, schedule, inputs):
    """Fills in the words of a planner's `state` that only `plan_strata` uses. `inputs` are the ADC's, by channel."""
    slot = state[SLOT]
    state[_PLAN // 4] = plan_address
    state[_PERIOD // 4] = schedule.period
    state[_KEPT // 4] = schedule.kept
    state[_NARROW // 4], state[_SPARE // 4] = divmod(schedule.period, schedule.kept)
    state[_ZONE // 4] = schedule.spacing - 1
    state[_KEY // 4] = schedule.keys[0]
    state[_STEP // 4] = STEP if schedule.scheme == JITTERED else 0
    state[_FIRST_FACTOR // 4] = 0x2C1B3C6D
    state[_SECOND_FACTOR // 4] = 0x297A2D39
    state[_BEFORE // 4] = BIAS + OVERHEAD
    state[_AFTER // 4] = BIAS - slot * (len(inputs) - 1)
    state[_LAST_WORD // 4] = _WORDS + 4 * len(inputs)
    state[_WORDS // 4] = inputs[0]
    for channel in range(1, len(inputs)):
        state[_WORDS // 4 + channel] = ((slot - OVERHEAD) << 4) | inputs[channel]


@micropython.asm_thumb
def plan_strata(r0, r1):
    # Takes the words and a count of points, for a uniform or jittered schedule that the channels share.
    # It does the work of `Schedule._fill_strata` and `Planner._write` in one pass, and visits only the kept points.
    # r7 is the key, r6 the stratum's edge, r5 its width, and r4 the end of the plan in bytes.
    str(r1, [r0, _LEFT])
    ldr(r4, [r0, _END])
    lsl(r4, r4, 2)
    label(PERIOD)
    ldr(r1, [r0, _NUMBER])
    add(r2, r1, 1)
    lsl(r2, r2, 2)
    lsr(r2, r2, 2)
    str(r2, [r0, _NUMBER])
    ldr(r2, [r0, _KEY])
    eor(r1, r2)
    bl(MIX)
    lsr(r7, r1, 15)
    eor(r7, r1)
    mov(r6, 0)
    str(r6, [r0, _SPREAD])

    label(STRATUM)
    ldr(r5, [r0, _NARROW])
    ldr(r1, [r0, _SPREAD])
    ldr(r2, [r0, _SPARE])
    add(r1, r1, r2)
    ldr(r2, [r0, _KEPT])
    cmp(r1, r2)
    bcc(NARROW)
    sub(r1, r1, r2)
    add(r5, 1)
    label(NARROW)
    str(r1, [r0, _SPREAD])
    ldr(r1, [r0, _STEP])
    cmp(r1, 0)
    beq(PLACED)
    add(r7, r7, r1)
    mov(r1, r7)
    bl(MIX)
    lsr(r1, r1, 15)
    mul(r1, r5)
    lsr(r1, r1, 15)  # r1: the draw
    ldr(r2, [r0, _ZONE])
    ldr(r3, [r0, _SWAP])
    add(r3, r3, r1)
    mov(r12, r3)  # r12: where it may move to
    sub(r3, r5, r1)
    cmp(r2, r3)
    bcs(AT_END)
    cmp(r1, r2)
    bcc(AT_START)
    mov(r3, 0)
    b(NOTED)
    label(AT_START)
    neg(r3, r2)
    b(NOTED)
    label(AT_END)
    mov(r3, r2)
    label(NOTED)
    str(r3, [r0, _SWAP])
    add(r2, r2, r2)
    cmp(r1, r2)
    bcs(PLACED)
    mov(r3, r12)
    cmp(r3, r2)
    bcs(PLACED)  # unsigned, so also if it is negative
    mov(r1, r3)

    label(PLACED)
    add(r1, r1, r6)
    add(r6, r6, r5)
    ldr(r2, [r0, _LEFT])
    cmp(r1, r2)
    bcs(WRITTEN)
    ldr(r2, [r0, _POINT_FRACTION])
    mul(r2, r1)
    lsr(r2, r2, 15)
    ldr(r3, [r0, _POINT])
    mul(r1, r3)
    add(r1, r1, r2)  # r1: its time in the period
    ldr(r2, [r0, _AHEAD])
    ldr(r3, [r0, _AFTER])
    sub(r3, r3, r1)
    str(r3, [r0, _AHEAD])
    add(r1, r1, r2)
    ldr(r2, [r0, _BEFORE])
    sub(r1, r1, r2)
    lsl(r1, r1, 4)
    mov(r5, _WORDS)
    label(CHANNEL)
    data(2, 0x5942)  # LDR r2, [r0, r5]
    add(r1, r1, r2)
    mov(r12, r4)
    add(r4, 4)
    lsl(r4, r4, 17)
    lsr(r4, r4, 17)
    ldr(r2, [r0, _PLAN])
    mov(r3, 0)
    data(2, 0x5113)  # STR r3, [r2, r4]: the stop comes first
    data(2, 0x4462)  # ADD r2, r12
    str(r1, [r2, 0])
    mov(r1, 0)
    add(r5, 4)
    ldr(r2, [r0, _LAST_WORD])
    cmp(r5, r2)
    bne(CHANNEL)
    label(WRITTEN)
    ldr(r5, [r0, _PERIOD])
    cmp(r6, r5)
    bne(STRATUM)

    ldr(r1, [r0, _AHEAD])
    ldr(r2, [r0, _WHOLE])
    add(r1, r1, r2)
    ldr(r2, [r0, _CARRY])
    ldr(r3, [r0, _FRACTION])
    add(r2, r2, r3)
    ldr(r3, [r0, _RATE])
    cmp(r2, r3)
    bcc(CARRIED)
    sub(r2, r2, r3)
    add(r1, 1)
    label(CARRIED)
    str(r2, [r0, _CARRY])
    str(r1, [r0, _AHEAD])
    ldr(r1, [r0, _LEFT])
    sub(r1, r1, r5)
    str(r1, [r0, _LEFT])
    ble(PLANNED)
    b(PERIOD)

    label(MIX)  # of r1, but for the last shift, which a draw's 15 bits do not need. It uses r2.
    lsl(r1, r1, 2)
    lsr(r2, r1, 17)
    lsr(r1, r1, 2)
    eor(r1, r2)
    ldr(r2, [r0, _FIRST_FACTOR])
    mul(r1, r2)
    lsl(r1, r1, 2)
    lsr(r2, r1, 15)
    lsr(r1, r1, 2)
    eor(r1, r2)
    ldr(r2, [r0, _SECOND_FACTOR])
    mul(r1, r2)
    lsl(r1, r1, 2)
    lsr(r1, r1, 2)
    bx(lr)

    label(PLANNED)
    lsr(r4, r4, 2)
    str(r4, [r0, _END])
    mov(r0, 0)


@micropython.asm_thumb
def pack_codes(r0, r1, r2, r3):
    # Takes the results, the index of the first << 16 | their count, a frame, and where to write in it.
    # Returns whether the ADC flagged any.
    add(r2, r2, r3)
    lsl(r3, r1, 16)
    lsr(r3, r3, 16)
    lsr(r1, r1, 16)
    add(r1, r1, r1)
    mov(r7, 0)
    mov(r6, 1)
    lsl(r6, r6, 15)
    b(NEXT)
    label(PAIR)
    data(2, 0x5A44)  # LDRH r4, [r0, r1]
    orr(r7, r4)
    bic(r4, r6)  # or its flag would land in the next code
    sub(r3, 2)
    bmi(LAST)
    add(r1, 2)
    lsl(r1, r1, 18)
    lsr(r1, r1, 18)
    data(2, 0x5A45)  # LDRH r5, [r0, r1]
    orr(r7, r5)
    lsl(r5, r5, 12)
    orr(r4, r5)
    label(LAST)
    add(r1, 2)
    lsl(r1, r1, 18)
    lsr(r1, r1, 18)
    strb(r4, [r2, 0])
    lsr(r4, r4, 8)
    strb(r4, [r2, 1])
    lsr(r4, r4, 8)
    strb(r4, [r2, 2])
    add(r2, 3)
    label(NEXT)
    cmp(r3, 0)
    bgt(PAIR)
    lsr(r0, r7, 15)


@micropython.asm_thumb
def pack_flags(r0, r1, r2, r3):
    # Takes the arguments of `pack_codes`, with a count of one or more.
    # Writes each result's error flag, lowest bit first.
    add(r2, r2, r3)
    lsl(r3, r1, 16)
    lsr(r3, r3, 16)
    lsr(r1, r1, 16)
    add(r1, r1, r1)
    label(BYTE)
    mov(r5, 0)  # r5: the byte
    mov(r6, 0)  # r6: the bit
    label(BIT)
    data(2, 0x5A44)  # LDRH r4, [r0, r1]
    lsr(r4, r4, 15)
    lsl(r4, r6)
    orr(r5, r4)
    add(r1, 2)
    lsl(r1, r1, 18)
    lsr(r1, r1, 18)
    sub(r3, 1)
    ble(STORE)
    add(r6, 1)
    cmp(r6, 8)
    bne(BIT)
    label(STORE)
    strb(r5, [r2, 0])
    add(r2, 1)
    cmp(r3, 0)
    bgt(BYTE)
