"""Checks a digital sensor's configuration against what the board can sustain, and builds its run."""

import gc

from micropython import const

from subnyq_fw import frames
from subnyq_fw.boards.base import NO_PIN, Board
from subnyq_fw.configuration import Overload, require, with_joiner
from subnyq_fw.encoders import Encoder
from subnyq_fw.packing import Packer
from subnyq_fw.sampler import FIELDS, Sampler
from subnyq_fw.schedule import ADAPTIVE, Schedule
from subnyq_fw.sensors.blocks import Blocks
from subnyq_fw.sensors.run import SensorRun

_MOST_CODED_SAMPLES = const(1280)  # in a block
_MOST_DESCRIPTION_BYTES = const(2048)
_BLOCKING_HZ = const(20_000)  # of samples, from which on writes to the link may block, which takes less time
_MOST_LOAD = 0.92  # of the processor. The ring evens the work out, so little need be spare.
# Processor time on the emulated RP2040, in microseconds
_UNPACKING_US = 0.35  # of each sample that the sensor gives
_COPYING_US = 1.0  # of each that is kept, unless it is coded where it lies
_ROUNDING_US = 1.5
_CODING_US = 2.3
_DECISION_US = 110  # of the adaptive rule, in `viper`
_LINK_BYTE_US = 2.5
_CODED_BLOCK_US = 3500
_PLAIN_BLOCK_US = 1500


def _coded_us(schedule: Schedule, is_rounded: int, byte_us: float, bits: int) -> float:
    """Gives the time to code and send what one axis has at a grid point. An adaptive run may keep every point."""
    sample_us = _CODING_US + byte_us * bits / 8
    if is_rounded:
        sample_us += _ROUNDING_US
    if schedule.scheme == ADAPTIVE:
        return sample_us + _DECISION_US
    if is_rounded or schedule.kept < schedule.period:
        sample_us += _COPYING_US
    return sample_us * schedule.kept / schedule.period


def _coder(board: Board, schedule: Schedule, blocks: Blocks, rate_hz: float, description_bytes: int) -> Encoder:
    """Builds the coder, whose upload starts with the rule's settings and then has room for the description."""
    layout_class = Packer
    if schedule.scheme == ADAPTIVE:
        from subnyq_fw.adaptive import Stateful

        layout_class = Stateful
    layout = layout_class(blocks.states, schedule, blocks.channels, rate_hz, 0)
    layout.size_frames(schedule, blocks.channels, blocks.points)
    layout.table = bytearray(len(layout.table) + description_bytes)
    coder = board.coder()(layout, schedule, 0)
    coder.read_spans(blocks.levels, blocks.spans, blocks.stride)
    return coder


def configure(board: Board, outbox: frames.Outbox, numbers: list[int]) -> Sampler:
    """Builds a run from the numbers of the `E` command, or raises ValueError with the cause and the remedy.

    If the processor lacks the time to code every sample without loss, they are sent as plain halfwords.
    """
    require(len(numbers) == 13, "the command is unknown; run subnyq flash")
    millihertz, period, kept, scheme, seed, stagger, points, marker_pin, channels = numbers[:9]
    description_bytes, is_rounded, bits, bus_thousandths = numbers[9:]
    is_valid = 1 <= kept <= period <= 32768 and scheme <= ADAPTIVE and 1 <= channels <= 3 and millihertz >= 1000
    is_valid = is_valid and 0 < points * channels <= _MOST_CODED_SAMPLES
    require(is_valid and 0 < description_bytes <= _MOST_DESCRIPTION_BYTES, "it is not valid; run subnyq flash")
    rate_hz = millihertz / 1000
    schedule = Schedule(period, kept, scheme, seed, channels, bool(stagger))
    keeps_all = kept == period and scheme != ADAPTIVE and not is_rounded

    spare_us = 1e6 * _MOST_LOAD / board.slowness - 1000 * bus_thousandths - rate_hz * channels * _UNPACKING_US
    byte_us = max(_LINK_BYTE_US, board.byte_us)
    coded_us = channels * _coded_us(schedule, is_rounded, byte_us, bits) + _CODED_BLOCK_US / points
    is_coded = rate_hz * coded_us < spare_us
    if not is_coded:
        points = (frames.LONGEST_PAYLOAD - FIELDS) // 2 // channels
        if not keeps_all or rate_hz * (channels * (_COPYING_US + 2 * byte_us) + _PLAIN_BLOCK_US / points) > spare_us:
            remedy = "a fixed `scheme`" if scheme == ADAPTIVE else "a lower `ratio`"
            raise Overload(f"its processor cannot sustain this; use fewer `channels`, {remedy}, or any lower `rate`")

    if is_coded:
        board.coder()  # compiled before the buffers are made, since that needs much room for a moment
    gc.collect()
    blocks = Blocks(board, schedule, channels, points, keeps_all)
    if is_coded:
        encoder = _coder(board, schedule, blocks, rate_hz, description_bytes)
    else:
        encoder = Encoder(board.ring, schedule, channels, rate_hz)
        encoder.points = points
        encoder.table = bytearray(description_bytes + 2 + 4 * channels)  # the host sends the coder's settings too
    board.connect([], None if marker_pin == NO_PIN else marker_pin, rate_hz)
    board.link.may_block = rate_hz * channels > _BLOCKING_HZ
    return with_joiner(SensorRun(board, outbox, encoder, blocks, description_bytes, millihertz), rate_hz)
