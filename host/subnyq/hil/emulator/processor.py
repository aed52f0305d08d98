"""Runs rp2040py's chip with the time that a real one loses to its flash cache and to interrupts.

`thumb.c` runs the instructions that touch only memory, and counts the cache's misses. rp2040py runs the rest, and
owns the exceptions and the peripherals.
"""

from typing import Any

from subnyq._native import ffi, lib

CYCLE_NS = 8.0  # at 125 MHz
MISS_CYCLES = 56  # to fetch a line of 8 bytes from a flash on four wires at half the clock
_EXCEPTION_CYCLES = 13  # to enter a handler, and again to leave it
_NMI = 2  # the number of the non-maskable interrupt's exception


class Processor:
    """The chip's core, with the C emulator working on rp2040py's own registers and memories."""

    def __init__(self, mcu: Any, miss_cycles: int = MISS_CYCLES) -> None:
        self._core = mcu.core
        self._clock = mcu.clock
        self.state = ffi.new("snq_thumb *")
        self.state.miss_cycles = miss_cycles
        registers = ffi.from_buffer("uint32_t[]", mcu.core.registers)
        self.state.registers = registers
        self._views = [registers]  # C holds only pointers, so these keep the buffers alive
        for name, memory in (("rom", mcu.bootrom), ("flash", mcu.flash), ("ram", mcu.sram), ("usb", mcu.usb_dpram)):
            view = ffi.from_buffer("uint8_t[]", memory)
            self._views.append(view)
            setattr(self.state, name, view)
            setattr(self.state, f"{name}_bytes", memory.nbytes)
        self._asleep_ns = 0.0
        self._exception = 0  # the number of the one that is being handled
        self._spinning_until_ns = 0.0
        self._spinning_in = 0  # the exception whose handler spins, or 0 for the program

    @property
    def awake_ns(self) -> float:
        """How long the core has not been asleep."""
        return self._clock.nanos - self._asleep_ns

    def spin_until(self, time_ns: float) -> None:
        """Keeps the core where it is until then, as if it were polling. Other interrupts are still handled."""
        self._spinning_in = self._core.ipsr
        self._spinning_until_ns = time_ns

    def empty_cache(self) -> None:
        """Makes every line of the flash cache miss."""
        lines = ffi.buffer(self.state.lines)
        lines[:] = bytes(len(lines))

    def run(self, duration_ns: float) -> None:
        """Runs the chip for so much of its own time. This loop sets the emulator's speed, so it calls little."""
        core = self._core
        clock = self._clock
        state = self.state
        run_thumb = lib.snq_run_thumb
        end = clock.nanos + duration_ns
        while (free_ns := end - clock.nanos) > 0:
            if core.interrupts_updated and core.check_for_interrupts():
                core.waiting = False
            # An interrupt that SYSCFG.PROC0_NMI_MASK names raises the NMI, whatever the NVIC and PRIMASK say.
            if core.pending_interrupts & core.interrupt_nmi_mask and core.ipsr != _NMI:
                core.exception_entry(_NMI)
                core.waiting = False
            if clock.has_scheduled_alarm:
                free_ns = min(free_ns, clock.nanos_to_next_alarm)
            if core.waiting:
                clock.tick(free_ns)
                self._asleep_ns += free_ns
            elif core.ipsr != self._exception:  # a handler was entered or left
                self._exception = core.ipsr
                clock.tick(_EXCEPTION_CYCLES * CYCLE_NS)
            elif state.flash_fault:  # the core has read nonsense from a busy flash, and is taken to have locked up
                clock.tick(free_ns)
            elif clock.nanos < self._spinning_until_ns and core.ipsr == self._spinning_in:
                clock.tick(min(free_ns, self._spinning_until_ns - clock.nanos))
            else:
                state.apsr = core.apsr
                state.primask = core.pm
                state.pending = (core.pending_interrupts & core.enabled_interrupts) or core.pending_pend_sv
                cycles = run_thumb(state, int(free_ns / CYCLE_NS))
                core.apsr = state.apsr
                core.pm = state.primask
                clock.tick(cycles * CYCLE_NS)
                if state.declined:  # the next instruction is rp2040py's to run
                    clock.tick(core.execute_instruction() * CYCLE_NS)
