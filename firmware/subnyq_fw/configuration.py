"""Checks a configuration against what the board can sustain, and builds its sampler."""

import gc
import sys

from micropython import const

from subnyq_fw import frames
from subnyq_fw.boards.base import NO_PIN, Board
from subnyq_fw.encoders import Encoder
from subnyq_fw.packing import Packer
from subnyq_fw.sampler import FIELDS, Sampler
from subnyq_fw.schedule import ADAPTIVE, Schedule

_MOST_LOAD = 0.85  # of the processor
_ON_DEMAND = (
    "adaptive planned fourier projection coder viper_coder joining rule viper_rule boards.rp2.rule_handler "
    "boards.rp2.clip boards.rp2.pacer boards.rp2.kernels boards.rp2.coder boards.rp2.dma dma.configuration dma.run "
    "dma.planner dma.pacer planner log.commands log.opening log.unattended log.writing log.flash log.card "
    "boards.rp2.sd sensors.configuration sensors.run sensors.blocks sensors.fifo boards.rp2.buses "
    "boards.rp2.unpacking"
)
# The payloads
_CODES = const(0)
_FOURIER = const(1)
_PROJECTION = const(2)
_PACKED = const(3)
CODED = const(4)  # plus the count of its tables


class Overload(ValueError):
    """The configuration is valid, but too much for this back end."""


def require(condition: object, message: str) -> None:
    """Refuses the configuration unless the condition holds. The host shows the message."""
    if not condition:
        raise ValueError(message)


def _encoder(board: Board, schedule: Schedule, channels: int, rate_hz: float, payload: int, detail: int) -> Encoder:
    """Builds the payload's encoder. The rarer ones are compiled only when they are asked for.

    `detail` is the count of harmonics, of a codec's rows, or of the samples in a packed frame or a coded block.
    """
    if payload == _FOURIER:
        from subnyq_fw.fourier import MOST_KEPT, Fourier

        require(
            schedule.kept <= MOST_KEPT and schedule.period < 256 and detail < 32,
            "the sub-block is too long; run subnyq flash",
        )
        return Fourier(board.ring, schedule, channels, rate_hz, detail)
    if payload == _PROJECTION:
        from subnyq_fw.projection import Projection

        require(
            schedule.kept == schedule.period <= 256 and 0 < detail < 256,
            "the codec is too large; train one with segments of at most 256",
        )
        return Projection(board.ring, schedule, channels, rate_hz, detail)
    if schedule.scheme == ADAPTIVE:
        from subnyq_fw.adaptive import Stateful

        return with_coder(board, Stateful(board.ring, schedule, channels, rate_hz, detail), schedule, payload)
    if payload == _CODES:
        return Encoder(board.ring, schedule, channels, rate_hz)
    return with_coder(board, Packer(board.ring, schedule, channels, rate_hz, detail), schedule, payload)


def with_coder(board: Board, packer: Packer, schedule: Schedule, payload: int) -> Encoder:
    """Gives the coder for the blocks that a packer sizes, if the payload is coded, or else the packer itself."""
    if payload < CODED:
        return packer
    require(payload - CODED in (0, 1, packer.channels), "the payload is unknown; run subnyq flash")
    return board.coder()(packer, schedule, payload - CODED)


def with_joiner(sampler: Sampler, rate_hz: float) -> Sampler:
    """Makes a run join its blocks into long frames, if they are coded."""
    if sampler.encoder.kind == frames.CODED:
        from subnyq_fw.joining import Joiner

        sampler.joiner = Joiner(sampler.encoder, sampler.outbox, rate_hz)  # type: ignore[arg-type]
    return sampler


def unload(names: str = _ON_DEMAND) -> None:
    """Frees modules, by default those that only some kinds of run need. They are imported again on demand."""
    for name in names.split():
        name = "subnyq_fw." + name
        if sys.modules.pop(name, None):
            package, _, attribute = name.rpartition(".")
            delattr(sys.modules[package], attribute)


def _loads(board: Board, encoder: Encoder, schedule: Schedule, channels: int, rate_hz: float) -> tuple[float, float]:
    """Gives the loads on the processor and on the link, where 1 is the most that each can sustain.

    An adaptive run must hold a burst that takes every point.
    """
    samples_a_second = rate_hz * channels
    sample_us = board.sample_us + encoder.cost_us * board.slowness
    if schedule.scheme == ADAPTIVE:
        sample_us += board.decision_us
    else:
        samples_a_second *= schedule.kept / schedule.period
    point_us = board.point_us + board.frame_us / encoder.points
    adc = rate_hz * channels * board.conversion_us / 1e6  # every channel must be converted within one point
    # Each frame adds its fields, and 10 bytes of header and CRC.
    link_bytes = samples_a_second * encoder.bytes_a_sample + rate_hz / encoder.points * (FIELDS + 10)
    cpu = (rate_hz * point_us + samples_a_second * sample_us + link_bytes * board.byte_us) / 1e6
    return max(cpu / _MOST_LOAD, adc), link_bytes / board.link_bytes


def check_common(numbers: list[int], highest_hz: int) -> "tuple[list[int], int | None, float]":
    """Checks what both back ends ask of a configuration. Returns its pins, its marker pin and its rate in Hz."""
    require(10 <= len(numbers) <= 13, "a configuration needs 1 to 4 channels; ask for that many")
    rate_millihertz, period, kept, scheme = numbers[:4]
    marker_pin = numbers[8]
    pins = numbers[9:]
    require(rate_millihertz >= 1000, "the grid rate is out of range; use 1 Hz or more")
    if rate_millihertz > 1000 * highest_hz:
        raise Overload(f"this back end cannot sustain so fast a grid; lower the grid rate to {highest_hz} Hz")
    require(
        1 <= kept <= period <= 32768 and scheme <= ADAPTIVE, "the schedule is not valid; check the ratio and scheme"
    )
    require(len(set(pins + [marker_pin])) == len(pins) + 1, "a pin is used twice; give each input its own")
    return pins, None if marker_pin == NO_PIN else marker_pin, rate_millihertz / 1000


def _check_load(board: Board, encoder: Encoder, schedule: Schedule, channels: int, rate_hz: float) -> None:
    """Refuses a run that the timers, the link or the processor cannot sustain, and names a rate that they can."""
    cpu, link = _loads(board, encoder, schedule, channels, rate_hz)
    load = max(cpu, link)
    if rate_hz / board.highest_hz > max(load, 1):
        raise ValueError(f"its timers cannot hold this rate; lower the grid rate to {int(board.highest_hz)} Hz")
    if load > 1:
        limit = "link" if load == link else "processor"
        text = "fewer channels" if schedule.scheme == ADAPTIVE else "a lower ratio or fewer channels"
        raise Overload(
            f"its {limit} cannot sustain this configuration; lower the grid rate to {int(rate_hz / load)} Hz, "
            f"or use {text}"
        )


def _compile_first(board: Board, scheme: int, payload: int) -> None:
    """Compiles a run's larger modules before its buffers are made, since compiling needs much room for a moment."""
    if scheme == ADAPTIVE:
        board.rule_class()
        __import__("subnyq_fw.adaptive")
    if payload >= CODED:
        board.coder()
    gc.collect()


def configure(board: Board, outbox: frames.Outbox, numbers: list[int]) -> Sampler:
    """Builds a run from the numbers of the `C` command, or raises ValueError with the cause and the remedy."""
    pins, marker_pin, rate_hz = check_common(numbers, 500_000)
    rate_millihertz, period, kept, scheme, seed, stagger, payload, detail = numbers[:8]
    channels = len(pins)
    schedule = Schedule(period, kept, scheme, seed, channels, bool(stagger))
    if payload in (_FOURIER, _PROJECTION):
        require(not stagger, "this payload cannot be staggered; leave out `stagger`")
        require(scheme != ADAPTIVE, "this payload needs a fixed schedule; choose another `scheme`")
    _compile_first(board, scheme, payload)
    encoder = _encoder(board, schedule, channels, rate_hz, payload, detail)
    cpu, _ = _loads(board, encoder, schedule, channels, rate_hz)
    if isinstance(encoder, Packer) and (payload == _CODES or cpu > 1):
        # Compression is not wanted, or there is no time for it. Adaptive frames keep their layout even so.
        if scheme == ADAPTIVE:
            encoder.compress = False
            encoder.cost_us = 0.5 * channels
        else:
            encoder = Encoder(board.ring, schedule, channels, rate_hz)
    require(FIELDS + encoder.most_bytes() <= frames.LONGEST_PAYLOAD, "a frame would be too long; use fewer channels")
    _check_load(board, encoder, schedule, channels, rate_hz)

    board.connect(pins, marker_pin, rate_hz)
    if scheme == ADAPTIVE:
        from subnyq_fw.adaptive import Adaptive

        return with_joiner(Adaptive(board, outbox, rate_millihertz, encoder), rate_hz)
    from subnyq_fw.planned import Planned

    board.follow(None)
    return with_joiner(Planned(board, outbox, encoder.planner(schedule, rate_millihertz), encoder), rate_hz)
