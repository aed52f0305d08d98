"""Runs a PIO block by the chip's clock. rp2040py steps it once an instruction, and loses time while the core sleeps."""

from typing import Any

from subnyq.hil.emulator.processor import CYCLE_NS

_TICKS = 256  # in a cycle: rp2040py's unit of a state machine's time
_MOST_STEPS = 32  # of one state machine, each time that the block is run

# An instruction's kind is its top three bits. Bits 5 to 7 are a jump's condition, or else its source or destination.
_JMP = 0
_IN = 2
_OUT = 3
_SET = 7
_X_DEC = 2  # the condition "X is not zero, and is then decremented"
_ON_PIN = 6
_X_OR_Y = (1, 2)

_SHIFT_CONTROLS = {0xD0 + 24 * index: index for index in range(4)}  # each machine, by the offset of its SHIFTCTRL
_FIFO_JOINS = 3 << 30  # the bits of that register that join the FIFOs


def _is_internal(machine: Any, opcode: int) -> bool:
    """Tells whether nothing outside can see this instruction, so that it may run ahead of the clock."""
    if machine.sideset_count:
        return False
    kind = opcode >> 13
    operand = (opcode >> 5) & 7
    if kind == _JMP:
        return operand != _ON_PIN
    if operand not in _X_OR_Y:
        return False
    if kind == _OUT:
        return machine.output_shift_count < machine.pull_threshold
    if kind == _IN:
        bits = (opcode & 31) or 32
        return machine.input_shift_count + bits < machine.push_threshold
    return kind == _SET


class TimedPio:
    """A peripheral for rp2040py's bus, around one of its own blocks."""

    def __init__(self, block: Any, clock: Any) -> None:
        self._block = block
        self._clock = clock
        self._alarm = clock.create_alarm(self._run)

    def _catch_up(self) -> None:
        """Sets the block's time from the chip's clock."""
        self._block.cycle_fp = round(self._clock.nanos * _TICKS / CYCLE_NS)

    def _schedule(self) -> None:
        """Sets the alarm for the next instruction that is due."""
        due = [machine.next_due_fp for machine in self._block.machines if machine.enabled and not machine.waiting]
        if due:
            self._alarm.schedule(max(min(due) * CYCLE_NS / _TICKS - self._clock.nanos, 0))

    def _run(self) -> None:
        """Steps each machine through the instructions that are due, and through those that nobody can see."""
        self._catch_up()
        block = self._block
        for machine in block.machines:
            for _ in range(_MOST_STEPS):
                opcode = block.instructions[machine.pc]
                if not machine.enabled or machine.waiting:
                    break
                if machine.next_due_fp > block.cycle_fp and not _is_internal(machine, opcode):
                    break
                if opcode == (_X_DEC << 5) | machine.pc:  # a jump to itself only counts X down, so that is done at once
                    machine.next_due_fp += machine.x * machine.div_fp
                    machine.x = 0
                machine.step()
        block.check_changed_pins()
        self._schedule()

    def read_uint32(self, offset: int) -> int:
        self._catch_up()
        stalled = self._block.rx_stall
        value = self._block.read_uint32(offset)
        if stalled:  # the read may have made room for a machine to go on
            self._schedule()
        return value

    def write_uint32_atomic(self, offset: int, value: int, alias: int) -> None:
        self._catch_up()
        machine = self._block.machines[_SHIFT_CONTROLS[offset]] if offset in _SHIFT_CONTROLS else None
        old_control = machine.shift_ctrl if machine else 0
        self._block.write_uint32_atomic(offset, value, alias)
        if machine and (machine.shift_ctrl ^ old_control) & _FIFO_JOINS:  # on a real chip, that empties the FIFOs
            machine.tx_fifo.reset()
            machine.rx_fifo.reset()
            self._block.rp2040.dma.clear_dreq(machine.dreq_rx)
            self._block.rp2040.dma.set_dreq(machine.dreq_tx)
        self._schedule()
