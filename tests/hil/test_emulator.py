"""The parts of the emulated chip that are subnyq's own, against rp2040py's. None needs a MicroPython image."""

import numpy as np
import pytest

from subnyq._native import lib
from subnyq.hil.emulator.flash import Flash
from subnyq.hil.emulator.pio import TimedPio
from subnyq.hil.emulator.processor import CYCLE_NS, MISS_CYCLES, Processor
from subnyq.hil.emulator.pwm import Pwm

pytest.importorskip("rp2040py")
FLASH = 0x10000000
RAM = 0x20000000
PWM = 0x40050000
PIO = 0x50200000


def chip():
    from rp2040py.rp2040 import RP2040
    from rp2040py.utils.logging import ConsoleLogger, LogLevel

    mcu = RP2040()
    mcu.logger = ConsoleLogger(LogLevel.ERROR, False)
    return mcu


def departs_from_the_manual(opcode, registers):
    """Tells whether rp2040py runs this instruction otherwise than Arm's manual says, or the manual leaves it open."""
    if opcode >> 6 in (0x102, 0x103, 0x104, 0x107):  # a shift by a register, if that is 0, or 32 and more
        distance = int(registers[(opcode >> 3) & 7]) & 255
        return not 0 < distance < 32
    if opcode >> 8 == 0x47 and opcode & 7:  # a BX whose spare bits are set is unpredictable
        return True
    if opcode >> 10 == 0x11:  # an operation on high registers, if either is PC
        source = (opcode >> 3) & 15
        destination = (opcode & 7) | ((opcode >> 4) & 8)
        return 15 in (source, destination)
    if opcode >> 11 == 0x18:  # an STM that stores its base, which rp2040py does not write back
        base = (opcode >> 8) & 7
        return bool((opcode >> base) & 1)
    return False


def test_every_instruction_that_the_core_takes_does_what_rp2040pys_does():
    random = np.random.default_rng(0)
    ours = chip()
    theirs = chip()
    taken = 0
    processor = Processor(ours)
    state = processor.state
    ours.sram[:4096] = theirs.sram[:4096] = random.bytes(4096)
    edges = [0, 1, 31, 32, 33, 255, 256, 2**31 - 1, 2**31, 2**32 - 1]
    for opcode in range(0, 0xF800, 3):
        # Addresses, small numbers and anything at all, so that most loads and stores reach memory.
        kinds = [RAM + 4 * random.integers(64, 256, 16), 4 * random.integers(0, 9, 16), random.choice(edges, 16)]
        registers = np.choose(random.integers(0, 4, 16), [*kinds, random.integers(0, 2**32, 16)])
        registers[13] = RAM + 2048
        registers[15] = RAM + 2 * random.integers(2, 9)
        flags = int(random.integers(16)) << 28
        second = 0xD000 | int(random.integers(0x3000)) & 0x2FFF
        for mcu in (ours, theirs):
            mcu.write_uint16(int(registers[15]), opcode)
            mcu.write_uint16(int(registers[15]) + 2, second)
            np.asarray(mcu.core.registers)[:] = registers
            mcu.core.apsr = flags
        state.apsr = flags
        cycles = lib.snq_run_thumb(state, 1)
        if state.declined:
            assert list(ours.core.registers) == registers.tolist()
            continue
        taken += 1
        expected_cycles = theirs.core.execute_instruction()
        theirs.core.pc &= ~1
        if opcode >> 8 == 0xB5:  # a PUSH takes a cycle for LR too, which rp2040py leaves out
            expected_cycles += 1
        if not departs_from_the_manual(opcode, registers):
            assert list(ours.core.registers) == list(theirs.core.registers), hex(opcode)
            assert state.apsr == theirs.core.apsr, hex(opcode)
            assert ours.sram[:4096] == theirs.sram[:4096], hex(opcode)
            assert state.misses or cycles == expected_cycles, hex(opcode)
        state.misses = 0
    assert taken > 12_000
    assert processor.awake_ns == 0


@pytest.mark.parametrize(("kilobytes", "missed_again"), [(16, 0), (24, 1)])
def test_a_loop_that_fits_the_cache_misses_once_and_a_longer_one_every_time(kilobytes, missed_again):
    mcu = chip()
    processor = Processor(mcu)
    size = 1024 * kilobytes
    mcu.flash[:size] = b"\x00\xbf" * (size // 2 - 1) + b"\x00\x47"  # NOPs, and BX r0
    mcu.core.registers[0] = FLASH | 1
    mcu.core.pc = FLASH
    lap = size // 2 + 1
    processor.run(CYCLE_NS * (2 * lap + MISS_CYCLES * size // 8 * (1 + missed_again)))
    assert (mcu.core.pc, processor.state.misses) == (FLASH, size // 8 * (1 + missed_again))


def test_the_filter_follows_the_edges_of_rp2040pys_own_pwm_pin():
    from rp2040py.gpio_pin import GPIOPinState

    ours = chip()
    theirs = chip()
    tau_ns = 30e3
    pwm = Pwm(ours, 16, tau_ns / 1e9)
    ours.pwm = pwm
    ours.peripherals[PWM >> 12] = pwm
    level = 0.0  # of a filter on their pin
    level_ns = 0.0  # the time of that level
    pin = 0.0

    def integrate(state=None, _=None):
        nonlocal level, level_ns, pin
        level = pin + (level - pin) * np.exp((level_ns - theirs.clock.nanos) / tau_ns)
        level_ns = theirs.clock.nanos
        if state is not None:
            pin = float(state == GPIOPinState.HIGH)

    theirs.gpio[16].add_listener(integrate)
    for mcu in (ours, theirs):
        for address, word in ((0x40014004 + 8 * 16, 4), (PWM + 16, 249), (PWM + 12, 0), (PWM, 1)):
            mcu.write_uint32(address, word)
    random = np.random.default_rng(0)
    errors = []
    for duty, wait in zip(random.integers(1, 250, 200), random.integers(100, 3000, 200), strict=True):
        for mcu in (ours, theirs):
            mcu.write_uint32(PWM + 12, int(duty))
            mcu.clock.tick(CYCLE_NS * (int(wait) + 0.01))
        integrate()
        errors.append(pwm.level() - level)
    assert 0.1 < level < 0.9
    assert np.abs(errors).max() < 1e-4


def test_a_state_machine_keeps_time_while_the_core_sleeps():
    mcu = chip()
    pushes = []
    mcu.peripherals[PIO >> 12] = TimedPio(mcu.pio[0], mcu.clock)

    def log_push(request):
        if request == 4:  # that of the first machine's RX FIFO
            pushes.append(mcu.clock.nanos)

    mcu.simulator = object()
    mcu.dma.set_dreq = log_push
    for at, instruction in enumerate((0x80A0, 0xA027, 0x0042, 0x8020, 0x0000)):  # PULL, MOV x, a count-down, PUSH, JMP
        mcu.write_uint32(PIO + 0x48 + 4 * at, instruction)
    for delay in (10, 300, 1_000_000, 0):
        mcu.write_uint32(PIO + 0x10, delay)
    mcu.write_uint32(PIO, 1)
    mcu.clock.tick(1e8)
    assert (np.diff(pushes) / CYCLE_NS).tolist() == pytest.approx([305, 1_000_005, 5])


def looping_with_interrupts_masked(mcu, handler):
    """Starts a loop in RAM that masks interrupts. The NMI's handler is at that address, and is a loop too."""
    mcu.core.vtor = RAM
    mcu.write_uint32(RAM + 4 * 2, handler | 1)
    mcu.write_uint16(RAM + 0x200, 0xB672)  # CPSID i
    for address in (RAM + 0x202, RAM + 0x300):
        mcu.write_uint16(address, 0xE7FE)  # B to itself
    mcu.flash[:2] = bytes([0xFE, 0xE7])
    mcu.core.sp = RAM + 0x1000
    mcu.core.pc = RAM + 0x200
    return Processor(mcu)


@pytest.mark.parametrize("mask", [0, 1])
def test_an_interrupt_in_the_nmi_mask_is_taken_although_interrupts_are_masked(mask):
    mcu = chip()
    processor = looping_with_interrupts_masked(mcu, RAM + 0x300)
    processor.run(1000)
    mcu.write_uint32(0x40004000, mask)
    mcu.set_interrupt(0, True)
    processor.run(1000)
    assert mcu.core.ipsr == 2 * mask


def test_a_handler_in_the_flash_locks_the_core_up_while_a_page_is_programmed_and_a_cut_tears_that():
    mcu = chip()
    processor = looping_with_interrupts_masked(mcu, FLASH)
    flash = Flash(mcu, processor)
    mcu.flash[4096:4352] = b"\xff" * 256
    for command in (b"\x06", b"\x02\x00\x10\x00" + bytes(256)):  # enable writing, and program the page at 4096
        for byte in command:
            mcu.ssi._shift_byte(byte)
        mcu.ssi._apply_command()
    mcu.write_uint32(0x40004000, 1)
    mcu.set_interrupt(0, True)
    processor.run(100e3)
    assert (flash.is_busy, processor.state.flash_fault) == (True, FLASH)
    flash.cut_power(np.random.default_rng(0))
    assert 0 < int.from_bytes(mcu.flash[4096:4352]).bit_count() < 2048
