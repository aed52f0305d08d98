"""Runs rp2040py's chip with the time that a real one loses to its flash cache and to interrupts.

`thumb.c` runs the instructions that touch only memory, and counts the cache's misses. rp2040py runs the rest, and
owns the exceptions and the peripherals.
"""

from typing import Any

from subnyq._native import ffi, lib

CYCLE_NS = 8.0  # at 125 MHz
MISS_CYCLES = 56  # to fetch a line of 8 bytes from a flash on four wires at half the clock
_EXCEPTION_CYCLES = 13  # to enter a handler, and again to leave it


class Processor:
    """`awake_ns` is how long the core has not been asleep."""

    def __init__(self, mcu: Any, miss_cycles: int = MISS_CYCLES) -> None:
        self._core, self._clock = mcu.core, mcu.clock
        self.state = state = ffi.new("snq_thumb *")
        self._shared = [ffi.from_buffer("uint32_t[]", mcu.core.registers)]  # which keeps the views alive
        state.registers, state.miss_cycles = self._shared[0], miss_cycles
        for name, memory in (("rom", mcu.bootrom), ("flash", mcu.flash), ("ram", mcu.sram), ("usb", mcu.usb_dpram)):
            self._shared.append(ffi.from_buffer("uint8_t[]", memory))
            setattr(state, name, self._shared[-1])
            setattr(state, f"{name}_bytes", memory.nbytes)
        self._asleep_ns, self._exception = 0.0, 0

    @property
    def awake_ns(self) -> float:
        return self._clock.nanos - self._asleep_ns

    def run(self, duration_ns: float) -> None:
        core, clock, state, run = self._core, self._clock, self.state, lib.snq_run_thumb
        end = clock.nanos + duration_ns
        while (free := end - clock.nanos) > 0:
            if core.interrupts_updated and core.check_for_interrupts():
                core.waiting = False
            if clock.has_scheduled_alarm:
                free = min(free, clock.nanos_to_next_alarm)
            if core.waiting:
                clock.tick(free)
                self._asleep_ns += free
            elif core.ipsr != self._exception:
                self._exception = core.ipsr
                clock.tick(_EXCEPTION_CYCLES * CYCLE_NS)
            else:
                state.apsr, state.primask = core.apsr, core.pm
                state.pending = core.pending_interrupts & core.enabled_interrupts or core.pending_pend_sv
                cycles = run(state, int(free / CYCLE_NS))
                core.apsr, core.pm = state.apsr, state.primask
                clock.tick(cycles * CYCLE_NS)
                if state.declined:
                    clock.tick(core.execute_instruction() * CYCLE_NS)
