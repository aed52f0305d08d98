"""The parts of the emulated chip that are subnyq's own, against rp2040py's. None needs a MicroPython image."""

import numpy as np
import pytest

from subnyq._native import lib
from subnyq.hil.emulator.pio import TimedPio
from subnyq.hil.emulator.processor import CYCLE_NS, MISS_CYCLES, Processor
from subnyq.hil.emulator.pwm import Pwm

pytest.importorskip("rp2040py")
FLASH, RAM, PWM, PIO = 0x10000000, 0x20000000, 0x40050000, 0x50200000


def chip():
    from rp2040py.rp2040 import RP2040
    from rp2040py.utils.logging import ConsoleLogger, LogLevel

    mcu = RP2040()
    mcu.logger = ConsoleLogger(LogLevel.ERROR, False)
    return mcu


def test_every_instruction_that_the_core_takes_does_what_rp2040pys_does():
    random, ours, theirs, taken = np.random.default_rng(0), chip(), chip(), 0
    state = (processor := Processor(ours)).state
    ours.sram[:4096] = theirs.sram[:4096] = random.bytes(4096)
    edges = [0, 1, 31, 32, 33, 255, 256, 2**31 - 1, 2**31, 2**32 - 1]
    for opcode in range(0, 0xF800, 3):
        # Addresses, small numbers and anything at all, so that most loads and stores reach memory.
        kinds = [RAM + 4 * random.integers(64, 256, 16), 4 * random.integers(0, 9, 16), random.choice(edges, 16)]
        registers = np.choose(random.integers(0, 4, 16), [*kinds, random.integers(0, 2**32, 16)])
        registers[13], registers[15] = RAM + 2048, RAM + 2 * random.integers(2, 9)
        flags, second = int(random.integers(16)) << 28, 0xD000 | int(random.integers(0x3000)) & 0x2FFF
        for mcu in (ours, theirs):
            mcu.write_uint16(int(registers[15]), opcode)
            mcu.write_uint16(int(registers[15]) + 2, second)
            np.asarray(mcu.core.registers)[:], mcu.core.apsr = registers, flags
        state.apsr = flags
        cycles = lib.snq_run_thumb(state, 1)
        if state.declined:
            assert list(ours.core.registers) == registers.tolist()
            continue
        kind, by = opcode >> 6, int(registers[opcode >> 3 & 7]) & 255
        # rp2040py departs from the manual in shifts by a register of 0 or of 32 and more, and in operands that are PC.
        odd = (kind in (0x102, 0x103, 0x104, 0x107) and not 0 < by < 32) or (
            kind >> 4 == 0x11 and 15 in (opcode >> 3 & 15, opcode & 7 | opcode >> 4 & 8)
        )
        odd |= opcode >> 8 == 0x47 and opcode & 7 != 0  # a BX whose spare bits are set is unpredictable
        odd |= opcode >> 11 == 0x18 and opcode >> (opcode >> 8 & 7) & 1  # nor does it write back a stored base of STM
        expected_cycles, taken = theirs.core.execute_instruction(), taken + 1
        theirs.core.pc &= ~1
        found = (list(ours.core.registers), state.apsr), (list(theirs.core.registers), theirs.core.apsr)
        assert odd or (found[0] == found[1] and ours.sram[:4096] == theirs.sram[:4096]), hex(opcode)
        expected_cycles += opcode >> 8 == 0xB5  # a PUSH takes a cycle for LR too, which rp2040py leaves out
        assert odd or state.misses or cycles == expected_cycles, hex(opcode)
        state.misses = 0
    assert (taken > 12_000, processor.awake_ns) == (True, 0)


@pytest.mark.parametrize(("kilobytes", "missed_again"), [(16, 0), (24, 1)])
def test_a_loop_that_fits_the_cache_misses_once_and_a_longer_one_every_time(kilobytes, missed_again):
    processor = Processor(mcu := chip())
    size = 1024 * kilobytes
    mcu.flash[:size] = b"\x00\xbf" * (size // 2 - 1) + b"\x00\x47"  # NOPs, and BX r0
    mcu.core.registers[0], mcu.core.pc = FLASH | 1, FLASH
    lap = size // 2 + 1
    processor.run(CYCLE_NS * (2 * lap + MISS_CYCLES * size // 8 * (1 + missed_again)))
    assert (mcu.core.pc, processor.state.misses) == (FLASH, size // 8 * (1 + missed_again))


def test_the_filter_follows_the_edges_of_rp2040pys_own_pwm_pin():
    from rp2040py.gpio_pin import GPIOPinState

    ours, theirs, tau_ns, level = chip(), chip(), 30e3, [0.0, 0.0, 0.0]  # the voltage, its time, and the pin
    ours.pwm = ours.peripherals[PWM >> 12] = pwm = Pwm(ours, 16, tau_ns / 1e9)

    def integrate(state=None, _=None):
        level[0] = level[2] + (level[0] - level[2]) * np.exp((level[1] - theirs.clock.nanos) / tau_ns)
        level[1], level[2] = theirs.clock.nanos, level[2] if state is None else float(state == GPIOPinState.HIGH)

    theirs.gpio[16].add_listener(integrate)
    for mcu in (ours, theirs):
        for address, word in ((0x40014004 + 8 * 16, 4), (PWM + 16, 249), (PWM + 12, 0), (PWM, 1)):
            mcu.write_uint32(address, word)
    random, errors = np.random.default_rng(0), []
    for duty, wait in zip(random.integers(1, 250, 200), random.integers(100, 3000, 200), strict=True):
        for mcu in (ours, theirs):
            mcu.write_uint32(PWM + 12, int(duty))
            mcu.clock.tick(CYCLE_NS * (int(wait) + 0.01))
        integrate()
        errors.append(pwm.level() - level[0])
    assert 0.1 < level[0] < 0.9
    assert np.abs(errors).max() < 1e-4


def test_a_state_machine_keeps_time_while_the_core_sleeps():
    mcu, pushes = chip(), []
    mcu.peripherals[PIO >> 12] = TimedPio(mcu.pio[0], mcu.clock)
    mcu.simulator, mcu.dma.set_dreq = object(), lambda request: request == 4 and pushes.append(mcu.clock.nanos)
    for at, instruction in enumerate((0x80A0, 0xA027, 0x0042, 0x8020, 0x0000)):  # PULL, MOV x, a count-down, PUSH, JMP
        mcu.write_uint32(PIO + 0x48 + 4 * at, instruction)
    for delay in (10, 300, 1_000_000, 0):
        mcu.write_uint32(PIO + 0x10, delay)
    mcu.write_uint32(PIO, 1)
    mcu.clock.tick(1e8)
    assert (np.diff(pushes) / CYCLE_NS).tolist() == pytest.approx([305, 1_000_005, 5])
