"""Checks a configuration against what the ADC, the link and the processor can carry, and builds its run."""

from micropython import const

from subnyq_fw import frames
from subnyq_fw.boards.base import SLOT_NS, Board
from subnyq_fw.configuration import CODED, Overload, check_common, require, with_coder, with_joiner
from subnyq_fw.dma.pacer import MASK, Pacer
from subnyq_fw.dma.run import Paced
from subnyq_fw.encoders import Encoder
from subnyq_fw.packing import Packer
from subnyq_fw.sampler import FIELDS, Sampler
from subnyq_fw.schedule import JITTERED, RANDOM, UNIFORM, Schedule

_MOST_LOAD = 0.9  # of the processor
# A frame aims at this time, with at least so many samples. It never has more than the most, or lasts the longest.
_FRAME_S = 0.05
_FEWEST_FRAME_SAMPLES = const(256)
_MOST_SAMPLES = const(1600)  # five such frames fit the ring
_MOST_CODED_SAMPLES = const(1280)  # which the coder can take at once
_LONGEST_FRAME_S = 0.25
# What the planner in viper adds on the emulated RP2040: for a point, for each staggered channel there, for a sample.
_POINT_US = 1.6
_STREAM_POINT_US = 0.7
_SAMPLE_US = 5.5
_BLOCKING_HZ = const(30_000)
_SLOWEST_HZ = const(200)  # samples a second, under which the words that the DMA fetches early could outrun the plan


def _encoder(board: Board, schedule: Schedule, channels: int, rate_hz: float, payload: int) -> Encoder:
    """Makes an encoder whose frames are each of whole periods. Unless they are coded, the pacer packs them."""
    samples = channels * schedule.kept  # in a period
    period_s = schedule.period / rate_hz
    require(
        samples >= _SLOWEST_HZ * period_s and period_s <= 0.5 and rate_hz >= 1000,
        "this is too slow for its DMA back end; use `back_end='alarm'`",
    )
    wanted = max(_FEWEST_FRAME_SAMPLES / samples, _FRAME_S / period_s)
    most_samples = _MOST_SAMPLES if payload < CODED else _MOST_CODED_SAMPLES
    most = min(most_samples / samples, _LONGEST_FRAME_S / period_s, 65535 / schedule.period)
    periods = max(int(min(wanted, most)), 1)
    encoder = Encoder(board.ring, schedule, channels, rate_hz)
    if payload >= CODED:
        encoder = with_coder(board, Packer(board.ring, schedule, channels, rate_hz, 0), schedule, payload)
    encoder.points = periods * schedule.period
    encoder.most_samples = periods * samples
    require(FIELDS + encoder.most_bytes() <= frames.LONGEST_PAYLOAD, "a frame would be too long; use a simpler ratio")
    return encoder


def _check_load(board: Board, pacer: Pacer, schedule: Schedule, encoder: Encoder, rate_hz: float, viper: bool) -> None:
    """Refuses a run that the ADC or the processor cannot sustain, and names a rate and a ratio that they can.

    `viper` says that the planner is the slow one, which visits every grid point.
    """
    channels = len(pacer.inputs)
    zone = schedule.spacing - 1
    ratio = schedule.kept / schedule.period
    # The ADC's highest ratio is set by the narrowest stratum that has room for the spacing.
    if schedule.scheme == UNIFORM:
        adc = 1 / (zone + 1)
    elif schedule.scheme == JITTERED:
        adc = 1 / max(3 * zone, 1)
    else:  # a random schedule leaves out what comes too soon
        adc = 1
    # The processor's load has a part that is fixed, and one that is taken to vary with the ratio.
    slowness = board.slowness if viper else 0
    fixed = rate_hz * slowness * (_POINT_US + _STREAM_POINT_US * len(schedule.keys)) / 1e6
    sample_us = pacer.sample_us + slowness * _SAMPLE_US + encoder.cost_us * board.slowness
    sample_us += encoder.bytes_a_sample * board.byte_us
    varying = rate_hz * (ratio * channels * sample_us + board.frame_us / encoder.points) / 1e6
    most = min(adc, ratio * (_MOST_LOAD - fixed) / varying)
    if ratio <= most:
        return

    highest_hz = rate_hz * min(_MOST_LOAD / (fixed + varying), 1)
    if ratio > adc:
        spacing = int(1 / ratio)  # the widest that these strata have room for
        if schedule.scheme != UNIFORM:
            spacing = spacing // 3 + 1
        highest_hz = min(highest_hz, spacing * 1e9 / SLOT_NS / channels)
    if schedule.scheme == RANDOM and most > 0:
        most *= (1 - most) ** zone  # the share of the draws that the spacing leaves
    limit = "ADC" if most == adc else "link and processor"
    text = f"the ratio to {int(most * 990) / 1000}" if most > 0.002 else "use the jittered scheme"
    raise Overload(
        f"its {limit} cannot sustain this configuration; lower the grid rate to {int(highest_hz * 0.99)} Hz, or {text}"
    )


def configure(board: Board, outbox: frames.Outbox, numbers: list[int]) -> Sampler:
    """Builds a run from the numbers of the `D` command, or raises ValueError with the cause and the remedy.

    They are those of `C`, but the two numbers of the payload are the least spacing and the payload itself.
    """
    pins, marker_pin, rate_hz = check_common(numbers, 1_000_000)
    rate_millihertz, period, kept, scheme, seed, stagger, spacing, payload = numbers[:8]
    require(scheme <= RANDOM, "the DMA back end needs a fixed schedule; use `back_end='alarm'`")
    require(
        spacing * 10**12 >= len(pins) * SLOT_NS * rate_millihertz and spacing < 64 and not (stagger and spacing > 1),
        "the schedule does not leave the ADC time for each conversion; run subnyq flash",
    )
    schedule = Schedule(period, kept, scheme, seed, len(pins), bool(stagger), spacing)
    encoder = _encoder(board, schedule, len(pins), rate_hz, payload)
    board.connect(pins, marker_pin, rate_hz)
    pacer = board.make_pacer(pins)
    board.pacer = pacer
    if payload >= CODED:
        encoder.read_from(pacer.results, 0, MASK, pacer.inputs)  # type: ignore[attr-defined]
    planner = pacer.planner(schedule, rate_millihertz)
    _check_load(board, pacer, schedule, encoder, rate_hz, planner.visits_points)
    # From this rate on the ring lasts about as long as the queue, so a host that stalls costs as much either way.
    board.link.may_block = rate_hz * len(pins) * kept / period > _BLOCKING_HZ
    return with_joiner(Paced(board, outbox, pacer, planner, encoder, rate_millihertz), rate_hz)
