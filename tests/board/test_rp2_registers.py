"""The fast back end against a model of each chip's registers, since no emulator has an RP2350.

The handlers are assembled by MicroPython's own compiler for each core, and run in the Unicorn CPU
emulator. The addresses here are the datasheets', written down apart from the firmware's.
"""

import math
import subprocess
import sys
import types
from collections import defaultdict
from dataclasses import dataclass
from unittest.mock import MagicMock

import numpy as np
import pytest

from hil.helpers import expected_mask
from subnyq.board import firmware
from subnyq.hil import measurement
from tests.board.standins import Chip, Port

pytest.importorskip("mpy_cross")
unicorn = pytest.importorskip("unicorn")
arm = unicorn.arm_const
RAM = 0x20000000
CODE = 0x20000100
RETURN = 0x20000080
VECTORS = 0x20001000
STACK = 0x20002000
CODES = np.random.default_rng(0).integers(1900, 2200, (400, 2)) + 800 * (np.arange(400) // 90 % 2)[:, None]


@dataclass
class Datasheet:
    architecture: str
    core: int
    adc: int
    timer: int
    intr: int
    inte: int
    busctrl: int


CHIPS = {
    "RP2040": Datasheet("armv6m", arm.UC_CPU_ARM_CORTEX_M0, 0x4004C000, 0x40054000, 0x34, 0x38, 0x40030000),
    "RP2350": Datasheet("armv7emsp", arm.UC_CPU_ARM_CORTEX_M33, 0x400A0000, 0x400B0000, 0x3C, 0x40, 0x40068000),
}


class Registers:
    """The timer's alarm 0, the ADC, the pads and the interrupt controller. Any other address is a failure."""

    def __init__(self, chip, sheet, folder, small_package):
        self.chip = chip
        self.sheet = sheet
        self.folder = folder
        self.arrays = []
        self.conversions = []
        self.plain = {0xE000ED08: VECTORS, VECTORS + 64: 0, 0xE000E400: 0x80808080, 0x40000004: int(small_package)}
        self.alarm = None
        self.raised = False
        self.unmasked = False
        self.enabled = False
        self.result = 0
        self.pads = []
        self.cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self.cpu.ctl_set_cpu_model(sheet.core)
        self.cpu.mem_map(RAM, 0x40000)
        for base in (sheet.adc, sheet.timer):
            self.cpu.mmio_map(base, 0x4000, self._on_read, base, self._on_write, base)

    def _on_read(self, _cpu, offset, _size, base):
        return self[base + offset]

    def _on_write(self, _cpu, offset, _size, value, base):
        self[base + offset] = value

    def __getitem__(self, address):
        if address == self.sheet.timer + 0x28:
            self.chip.now += 0.25
            return int(self.chip.now)
        return {self.sheet.adc: 0x101, self.sheet.adc + 4: self.result, **self.plain}[address]

    def __setitem__(self, address, value):
        sheet = self.sheet
        if address == sheet.timer + 0x10:
            self.alarm = value
        elif address == sheet.timer + sheet.intr:
            self.raised &= not value & 1
        elif address - sheet.timer - sheet.inte in (0x2000, 0x3000):
            self.unmasked = address & 0x1000 == 0
        elif address == sheet.adc:
            assert value & 0xFFF == 0b101
            channel = value >> 12
            self.conversions.append((self.chip.now, channel))
            began_us, _ = self.conversions[0]
            row = round((self.chip.now - began_us) / 100) + self.first_row
            self.result = int(CODES[row, channel])
        elif address in (0xE000E100, 0xE000E180):
            self.enabled = address == 0xE000E100
        elif address == 0xE000E200:
            self.interrupt()
        elif address & ~0x3000 == 0x40038004 + 4 * 15:
            self.pads.append((address & 0x3000, value))
        else:
            assert address in self.plain, hex(address)
            self.plain[address] = value

    def addressof(self, array):
        if not any(array is known for known, _ in self.arrays):
            self.arrays.append((array, STACK + sum(4 * math.ceil(len(bytes(known)) / 4) for known, _ in self.arrays)))
        return next(address for known, address in self.arrays if known is array)

    def call(self, entry, end, *arguments):
        for array, address in self.arrays:
            self.cpu.mem_write(address, bytes(array))
        for register, value in zip(
            (arm.UC_ARM_REG_SP, arm.UC_ARM_REG_LR, arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1),
            (STACK, RETURN | 1, *arguments),
            strict=False,
        ):
            self.cpu.reg_write(register, value)
        self.cpu.emu_start(entry | 1, end, count=100_000)
        assert self.cpu.reg_read(arm.UC_ARM_REG_PC) == end
        for array, address in self.arrays:
            memoryview(array).cast("B")[:] = self.cpu.mem_read(address, len(bytes(array)))
        return self.cpu.reg_read(arm.UC_ARM_REG_R0)

    def interrupt(self):
        if self.enabled:
            self.call(self.plain[VECTORS + 64], RETURN)
            assert not self.raised, "the handler did not acknowledge its interrupt"

    def tick(self, _):
        if self.alarm is not None and self.alarm <= self.chip.now:
            self.alarm = None
            self.raised = True
            if self.unmasked:
                self.interrupt()

    def assemble(self, module):
        """Gives `module` an `install` that runs its machine code, from its first instruction to its epilogue."""
        source = firmware.folder() / f"{module.__name__.replace('.', '/')}.py"
        built = self.folder / "handler.mpy"
        subprocess.run(
            [sys.executable, "-m", "mpy_cross", f"-march={self.sheet.architecture}", "-o", built, source], check=True
        )
        code = built.read_bytes()
        code = code[code.index(b"\x7a\x46") :]  # mov r2, pc
        end = CODE + code.index(b"\x09\x20\x80\x18") + 4  # the sum that it returns

        def install(context, acknowledge):
            self.cpu.mem_write(CODE, code)
            return self.call(CODE, end, self.addressof(context), acknowledge)

        module.install = install
        module.nap = lambda *_: None


def boot(name, monkeypatch, folder, small_package=True):
    chip = Chip(Port("rp2", f"Raspberry Pi Pico with {name}"), monkeypatch)
    registers = Registers(chip, CHIPS[name], folder, small_package)
    chip.memory = registers
    chip.install(uctypes=types.SimpleNamespace(addressof=registers.addressof))
    from subnyq_fw import sealing
    from subnyq_fw.boards.rp2 import handler, rule_handler, usb

    usb.UsbLink.drain = lambda _: True
    handler.seal = sealing.seal
    for module in (handler, rule_handler):
        registers.assemble(module)
    chip.timer = registers.tick
    chip.period = 1
    return chip, registers, chip.boot()


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
@pytest.mark.parametrize("name", CHIPS)
def test_the_handler_converts_each_point_on_time_through_the_chips_own_registers(name, scheme, monkeypatch, tmp_path):
    chip, registers, board = boot(name, monkeypatch, tmp_path)
    assert (board.name, board.default_pins) == (name.lower(), (26, 27, 28, 29))
    settings = measurement.settings_for(10_000, 2, 0.4, scheme)
    mask = expected_mask(settings.schedule, CODES)
    rows, columns = np.nonzero(mask)
    registers.first_row = rows[0]
    chip.device()
    run = measurement.record("stand-in", tmp_path / "x.snq", settings, len(CODES))
    np.testing.assert_array_equal(run.grid, np.where(mask, CODES, np.nan))
    times, channels = np.array(registers.conversions).T
    np.testing.assert_array_equal(channels, columns)
    assert np.ptp(times - 100 * rows) < 4
    assert (registers.enabled, registers.unmasked, registers.plain[VECTORS + 64]) == (False, False, 0)


@pytest.mark.parametrize("name", CHIPS)
def test_the_dma_comes_first_on_the_bus_for_as_long_as_it_is_claimed(name, monkeypatch):
    chip = Chip(Port("rp2", f"Raspberry Pi Pico with {name}"), monkeypatch)
    memory = defaultdict(int, {CHIPS[name].busctrl: 0x10})
    chip.memory = memory
    rp2 = MagicMock(**{"DMA.return_value.channel": 0})
    chip.install(rp2=rp2, uctypes=types.SimpleNamespace(addressof=lambda _: RAM))
    from subnyq_fw import boards

    board = boards.detect()
    pacer = board.make_pacer([board.default_pins[0]])
    assert memory[CHIPS[name].busctrl] == 0x1100  # DMA_R and DMA_W
    pacer.close()
    assert memory[CHIPS[name].busctrl] == 0x10


def test_the_larger_rp2350_has_its_own_pins_and_a_latched_marker_pin_is_let_go(monkeypatch, tmp_path):
    chip, registers, board = boot("RP2350", monkeypatch, tmp_path, small_package=False)
    board.connect([40, 43], 15, 1000)
    assert (board.default_pins, [word >> 12 for word in board.cursors[6:8]]) == ((40, 41, 42, 43), [0, 3])
    board.arm()
    board.service()
    chip.pins[15].set(1)
    board.service()
    assert registers.pads == [(0x3000, 0x40), (0x2000, 0x40)]  # the input off, and on again
