"""Runs a PIO block by the chip's clock. rp2040py steps it once an instruction, and loses time while the core sleeps."""

from typing import Any

from subnyq.hil.emulator.processor import CYCLE_NS

_TICKS = 256  # in a cycle: rp2040py's unit of a state machine's time
_JMP, _IN, _OUT, _SET = 0, 2, 3, 7
_X_DEC, _ON_PIN, _X_OR_Y = 2, 6, (1, 2)
_SHIFT_CONTROLS, _JOINS = {0xD0 + 24 * index: index for index in range(4)}, 3 << 30


def _is_private(machine: Any, opcode: int) -> bool:
    """Whether nothing outside can see this instruction, so that it may run ahead of the clock."""
    kind, field, bits = opcode >> 13, opcode >> 5 & 7, opcode & 31 or 32
    if machine.sideset_count:
        return False
    if kind == _OUT:
        return field in _X_OR_Y and machine.output_shift_count < machine.pull_threshold
    if kind == _IN:
        return field in _X_OR_Y and machine.input_shift_count + bits < machine.push_threshold
    return field != _ON_PIN if kind == _JMP else kind == _SET and field in _X_OR_Y


class TimedPio:
    """A peripheral for rp2040py's bus, around one of its own blocks."""

    def __init__(self, block: Any, clock: Any) -> None:
        self._block, self._clock, self._alarm = block, clock, clock.create_alarm(self._run)

    def _catch_up(self) -> None:
        self._block.cycle_fp = round(self._clock.nanos * _TICKS / CYCLE_NS)

    def _schedule(self) -> None:
        due = [machine.next_due_fp for machine in self._block.machines if machine.enabled and not machine.waiting]
        if due:
            self._alarm.schedule(max(min(due) * CYCLE_NS / _TICKS - self._clock.nanos, 0))

    def _run(self) -> None:
        self._catch_up()
        block = self._block
        for machine in block.machines:
            for _ in range(32):
                opcode = block.instructions[machine.pc]
                if not machine.enabled or machine.waiting:
                    break
                if machine.next_due_fp > block.cycle_fp and not _is_private(machine, opcode):
                    break
                if opcode == _X_DEC << 5 | machine.pc:  # a loop that only counts down
                    machine.next_due_fp, machine.x = machine.next_due_fp + machine.x * machine.div_fp, 0
                machine.step()
        block.check_changed_pins()
        self._schedule()

    def read_uint32(self, offset: int) -> int:
        self._catch_up()
        stalled = self._block.rx_stall
        value = self._block.read_uint32(offset)
        if stalled:
            self._schedule()
        return value

    def write_uint32_atomic(self, offset: int, value: int, alias: int) -> None:
        self._catch_up()
        machine = self._block.machines[_SHIFT_CONTROLS[offset]] if offset in _SHIFT_CONTROLS else None
        joins = machine and machine.shift_ctrl & _JOINS
        self._block.write_uint32_atomic(offset, value, alias)
        if machine and machine.shift_ctrl & _JOINS != joins:  # which empties the FIFOs of a real one
            machine.tx_fifo.reset()
            machine.rx_fifo.reset()
            self._block.rp2040.dma.clear_dreq(machine.dreq_rx)
            self._block.rp2040.dma.set_dreq(machine.dreq_tx)
        self._schedule()
