"""`Bus.unpack` in Thumb assembly. In `viper` it would take a sixth of the processor for the fastest sensor."""

# ruff: noqa: F821, ANN001, ANN201
# mypy: ignore-errors
import micropython
from micropython import const

# The words of the layout
_BYTES = const(0)
_BEFORE = const(1)
_ENTRY_BYTES = const(2)
_AXES = const(3)
_BIAS = const(4)
_SHIFT = const(5)
_TO_HIGH = const(6)  # plus 1
_LOW_BYTES = const(7)


@micropython.asm_thumb
def unpack(r0, r1, r2):
    # Takes the entries, the ring of 64 kB and the layout.
    ldr(r3, [r2, 4 * _AXES])
    label(AXIS)
    sub(r3, 1)  # r3: the axis, from the last down
    bmi(DONE)
    push({r3})
    ldr(r4, [r2, 4 * _BEFORE])
    ldr(r5, [r2, 4 * _AXES])
    mul(r4, r5)
    add(r4, r4, r3)  # r4: the index of its next halfword in the ring
    lsl(r3, r3, 2)
    add(r3, r3, r2)
    ldr(r3, [r3, 4 * _LOW_BYTES])  # r3: the index of its next low byte in the entries
    b(TEST)

    label(ENTRY)
    add(r5, r0, r3)
    ldrb(r6, [r5, 0])
    ldr(r7, [r2, 4 * _TO_HIGH])
    add(r5, r5, r7)
    sub(r5, 1)
    ldrb(r5, [r5, 0])
    lsl(r5, r5, 8)
    orr(r6, r5)
    ldr(r5, [r2, 4 * _BIAS])
    add(r6, r6, r5)
    data(2, 0xB2B6)  # UXTH r6, r6
    ldr(r5, [r2, 4 * _SHIFT])
    lsr(r6, r5)
    lsl(r5, r4, 17)
    lsr(r5, r5, 16)  # twice the index, wrapped
    add(r5, r5, r1)
    strh(r6, [r5, 0])
    ldr(r5, [r2, 4 * _AXES])
    add(r4, r4, r5)
    ldr(r5, [r2, 4 * _ENTRY_BYTES])
    add(r3, r3, r5)
    label(TEST)
    ldr(r5, [r2, 4 * _BYTES])
    cmp(r3, r5)
    blt(ENTRY)
    pop({r3})
    b(AXIS)
    label(DONE)
    mov(r0, 0)  # to return an address would allocate
