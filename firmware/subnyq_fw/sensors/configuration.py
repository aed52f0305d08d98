"""Checks a digital sensor's configuration against what the board can sustain, and builds its run."""

import gc

from micropython import const

from subnyq_fw import frames
from subnyq_fw.boards.base import NO_PIN, Board
from subnyq_fw.coder import MOST_SAMPLES
from subnyq_fw.configuration import Overload, require, with_joiner
from subnyq_fw.packing import Packer
from subnyq_fw.sampler import Sampler
from subnyq_fw.schedule import ADAPTIVE, Schedule
from subnyq_fw.sensors.blocks import Blocks
from subnyq_fw.sensors.run import SensorRun

_MOST_DESCRIPTION_BYTES = const(2048)
_MOST_LOAD = 0.95  # of the processor. The ring evens the work out, so little need be spare.
# Processor time on the emulated RP2040
_AXIS_US = 1.0  # to unpack one axis of an entry
_SAMPLE_US = 4.0  # to lay out and code one that is kept
_BYTE_US = 1.5  # to frame and send a byte
_DECISION_US = 100  # of the adaptive rule, in `viper`
_BLOCK_US = 2000


def _check_load(board: Board, schedule: Schedule, channels: int, rate_hz: float, points: int, costs: list[int]) -> None:
    """Refuses a run that the processor cannot sustain. An adaptive one must hold a burst that takes every point."""
    bus_thousandths, bits_a_sample = costs
    values = rate_hz * channels
    is_adaptive = schedule.scheme == ADAPTIVE
    samples = values if is_adaptive else values * schedule.kept / schedule.period
    sample_us = _SAMPLE_US + max(_BYTE_US, board.byte_us) * bits_a_sample / 8
    if is_adaptive:
        sample_us += _DECISION_US
    busy_us = 1000 * bus_thousandths + values * _AXIS_US + samples * sample_us + rate_hz / points * _BLOCK_US
    if busy_us * board.slowness > 1e6 * _MOST_LOAD:
        remedy = "a fixed `scheme`" if is_adaptive else "a `max_error` or a lower `ratio`"
        raise Overload(f"its processor cannot sustain this; use fewer `channels`, a lower `rate`, {remedy}")


def configure(board: Board, outbox: frames.Outbox, numbers: list[int]) -> Sampler:
    """Builds a run from the numbers of the `E` command, or raises ValueError with the cause and the remedy."""
    require(len(numbers) == 12, "the command is unknown; run subnyq flash")
    millihertz, period, kept, scheme, seed, stagger, points, marker_pin, channels, description_bytes = numbers[:10]
    is_valid = 1 <= kept <= period <= 32768 and scheme <= ADAPTIVE and 1 <= channels <= 3 and millihertz >= 1000
    is_valid = is_valid and 0 < points * channels <= MOST_SAMPLES and description_bytes <= _MOST_DESCRIPTION_BYTES
    require(is_valid, "the configuration is not valid; run subnyq flash")
    rate_hz = millihertz / 1000
    schedule = Schedule(period, kept, scheme, seed, channels, bool(stagger))
    _check_load(board, schedule, channels, rate_hz, points, numbers[10:])

    coder_class = board.coder()
    layout_class = Packer
    if scheme == ADAPTIVE:
        from subnyq_fw.adaptive import Stateful

        layout_class = Stateful
    gc.collect()
    blocks = Blocks(board, schedule, channels, points)
    layout = layout_class(blocks.states, schedule, channels, rate_hz, 0)
    layout.size_frames(schedule, channels, points)
    description = range(len(layout.table), len(layout.table) + description_bytes)
    layout.table = bytearray(description.stop)
    coder = coder_class(layout, schedule, 0)
    coder.read_spans(blocks.levels, blocks.spans)
    board.connect([], None if marker_pin == NO_PIN else marker_pin, rate_hz)
    return with_joiner(SensorRun(board, outbox, coder, blocks, description, millihertz), rate_hz)
