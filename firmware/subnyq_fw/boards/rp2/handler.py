"""The RP2040's and RP2350's alarm handler, exact waits and checksum, in Thumb assembly."""

# ruff: noqa: F821, ANN001, ANN201
# mypy: ignore-errors
import micropython


@micropython.asm_thumb
def install(r0, r1):
    # Takes the context and the address of TIMER.INTR, and returns the handler's. The context's words
    # are: the two cursors, the ring's address, its mask, TIMER, ADC, and a CS value for each channel.
    # The handler is the body of this function, which jumps over it. An interrupt has no arguments, so they are left
    # in two slots just before it. It converts each ring entry that is due, and then sets the alarm for the next.
    # Times have 30 bits, and are shifted left by two so that their differences wrap by themselves.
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
    push({r4, r5, r6, r7})
    ldr(r7, [r0, 16])
    ldr(r6, [r0, 20])

    label(NEXT)
    ldr(r4, [r0, 0])
    ldr(r1, [r0, 4])
    cmp(r4, r1)
    beq(LEAVE)  # nothing is planned; `wake` calls again
    mov(r2, 2)
    mov(r5, r4)
    lsl(r5, r2)
    ldr(r1, [r0, 8])
    add(r5, r5, r1)  # r5: the entry's address
    ldr(r1, [r5, 0])
    mov(r3, 3)
    and_(r3, r1)
    sub(r1, r1, r3)  # r1: due time << 2
    lsl(r3, r2)
    add(r3, r3, r0)
    ldr(r3, [r3, 24])  # r3: the channel's CS value

    label(CHECK)
    ldr(r2, [r7, 0x28])  # TIMER.TIMERAWL
    add(r2, r2, r2)
    add(r2, r2, r2)
    sub(r2, r2, r1)  # r2: lateness << 2
    bpl(CONVERT)
    add(r2, 8)
    bpl(CHECK)  # within 2 us: an alarm might be set too late, so spin
    ldr(r4, [r7, 0x28])
    mov(r3, 2)
    mov(r2, r4)
    lsl(r2, r3)
    sub(r2, r1, r2)
    asr(r2, r3)
    add(r2, r2, r4)
    str(r2, [r7, 0x10])  # TIMER.ALARM0: the due time, in all 32 bits
    label(LEAVE)
    pop({r4, r5, r6, r7})
    bx(lr)

    label(CONVERT)
    str(r3, [r6, 0])  # ADC.CS: select and start
    mov(r3, 16)
    mov(r1, r2)
    lsr(r1, r3)
    beq(IN_RANGE)
    mov(r2, 0)
    sub(r2, 4)
    label(IN_RANGE)
    lsl(r2, r3)
    mov(r3, 2)
    lsr(r2, r3)  # r2: lateness << 16, at most LATEST
    ldr(r1, [r5, 0])
    lsl(r1, r1, 30)
    lsr(r1, r1, 18)
    orr(r2, r1)  # and the channel << 12
    add(r4, 1)
    ldr(r1, [r0, 12])
    and_(r4, r1)
    mov(r3, 128)
    add(r3, r3, r3)
    label(WAIT)
    ldr(r1, [r6, 0])
    tst(r1, r3)  # ADC.CS.READY
    beq(WAIT)
    lsr(r1, r1, 10)  # ADC.CS.ERR, into the carry
    bcc(SOUND)
    lsr(r1, r2, 20)
    beq(NEXT)  # convert it again, until it is 16 us late
    lsl(r1, r3, 7)
    orr(r2, r1)  # and then flag it in bit 15
    label(SOUND)
    ldr(r1, [r6, 4])  # ADC.RESULT
    orr(r1, r2)
    str(r1, [r5, 0])
    str(r4, [r0, 0])
    b(NEXT)

    label(INSTALL)
    str(r0, [r2, 0])
    str(r1, [r2, 4])
    mov(r0, 9)
    add(r0, r0, r2)  # past the slots, with the Thumb bit set


@micropython.asm_thumb
def nap(r0, r1):
    # Takes the context and a time. Sleeps through every conversion that is due before that time.
    add(r1, r1, r1)
    add(r1, r1, r1)
    label(AGAIN)
    ldr(r2, [r0, 0])
    ldr(r3, [r0, 4])
    cmp(r2, r3)
    beq(AWAKE)
    add(r4, r2, r2)
    add(r4, r4, r4)
    ldr(r3, [r0, 8])
    add(r3, r3, r4)
    ldr(r3, [r3, 0])  # the next entry, unless the handler has just converted it
    ldr(r4, [r0, 0])
    cmp(r2, r4)
    bne(AGAIN)
    sub(r3, r3, r1)
    bpl(AWAKE)
    data(2, 0xBF20)  # WFE, which returns at once if an interrupt came after the test
    b(AGAIN)
    label(AWAKE)


@micropython.asm_thumb
def await_endpoint(r0, r1, r2):
    # Takes the address of a USB buffer's control, TIMER, and microseconds. Returns whether it came free in that time.
    ldr(r3, [r1, 0x28])
    add(r2, r2, r3)
    label(AGAIN)
    ldr(r3, [r0, 0])
    lsr(r3, r3, 11)  # AVAILABLE, into the carry
    bcc(FREE)
    ldr(r3, [r1, 0x28])
    sub(r3, r3, r2)
    bpl(BUSY)
    ldr(r3, [r1, 0x20])  # TIMER.ARMED: sleep only if alarm 0 is sure to end it, since the host may never read
    lsr(r3, r3, 1)
    bcc(AGAIN)
    data(2, 0xBF20)  # WFE
    b(AGAIN)
    label(BUSY)
    mov(r0, 0)
    label(FREE)
    lsr(r0, r0, 4)  # to return the address itself would allocate


@micropython.asm_thumb
def store_on_tick(r0, r1, r2, r3):
    # Takes TIMER, a time, an address and a word. Stores the word within 8 cycles of that time, or at once if it
    # has passed, and returns the time at which it did.
    lsl(r1, r1, 2)
    cpsid(i)
    label(AGAIN)
    ldr(r4, [r0, 0x28])
    lsl(r4, r4, 2)
    cmp(r4, r1)
    bmi(AGAIN)
    str(r3, [r2, 0])
    cpsie(i)
    lsr(r0, r4, 2)


@micropython.asm_thumb
def seal(r0, r1, r2, r3):
    # Takes a frame, the CRC's table, the queue of 16 kB, and the queue's end << 16 | the frame's length.
    # Copies the frame to that end, with its CRC-32 after it.
    lsl(r4, r3, 16)
    lsr(r4, r4, 16)
    add(r4, r4, r0)  # r4: the frame's end
    lsr(r3, r3, 16)
    lsl(r3, r3, 18)  # r3: the queue's end << 18, so that it wraps by itself
    mov(r5, 0)
    mvn(r5, r5)
    mov(r7, 1)
    lsl(r7, r7, 18)
    mov(r12, r7)
    label(BYTE)
    ldrb(r6, [r0, 0])
    lsr(r7, r3, 18)
    data(2, 0x55D6)  # STRB r6, [r2, r7]
    data(2, 0x4463)  # ADD r3, r12
    eor(r6, r5)
    lsl(r6, r6, 24)
    lsr(r6, r6, 22)
    data(2, 0x598E)  # LDR r6, [r1, r6]
    lsr(r5, r5, 8)
    eor(r5, r6)
    add(r0, 1)
    cmp(r0, r4)
    bne(BYTE)
    mvn(r5, r5)
    mov(r0, 4)
    label(CHECKSUM)
    lsr(r7, r3, 18)
    data(2, 0x55D5)  # STRB r5, [r2, r7]
    data(2, 0x4463)  # ADD r3, r12
    lsr(r5, r5, 8)
    sub(r0, 1)
    bne(CHECKSUM)
