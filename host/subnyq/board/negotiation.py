"""Turns the user's options into a board's settings, and finds a scheme and a back end that the board can sustain."""

import math
from dataclasses import replace
from typing import Any

from subnyq.board.device import Device, Overload, Settings
from subnyq.board.options import BoardOptions, Codec
from subnyq.board.presets import Preset
from subnyq.capture.calibration import rounded_within
from subnyq.capture.layout import Header
from subnyq.sampling import coder, quantiser, subblocks
from subnyq.sampling.adaptive import ADAPTIVE, Rule
from subnyq.sampling.fixed import Schedule
from subnyq.sampling.plans import JITTERED, USUAL_RATIO, plan_for, warn_if_stagger_is_idle
from subnyq.sampling.rounding import ADC_BITS
from subnyq.support.errors import SubnyqError, warn

BANDWIDTH_IS_UNKNOWN = "the ADC's analog bandwidth above 250 kHz is not documented anywhere"
_UNDOCUMENTED_ABOVE_HZ = 250_000  # the ADC's own Nyquist frequency
_LONG_FRAME_SAMPLES = 900
_BLOCK_S = 0.25  # of a digital sensor, at the most
_WATCHED_BLOCK_S = 0.1
_SLOW_VALUES_A_SECOND = 4000  # of the grid. Under this, a quarter of a second makes too short a frame.


def _with_projections(settings: Settings, codec: Codec) -> Settings:
    """Changes the settings so that the board converts every point, and sends a codec's projections."""
    channels = len(settings.pins)
    codec.check_fits(settings.rate, channels)
    rows, segment_points = codec.matrix.shape
    every_point = Schedule(segment_points, segment_points, "uniform", 0, channels)
    table = quantiser.board_table(codec.matrix, codec.widths)
    return replace(settings, schedule=every_point, payload="projection", detail=rows, upload=table)


def _without_times(settings: Settings, scheme: str, ratio: float) -> Settings:
    """Changes the settings so that the board keeps its sample times to itself, and sends the Fourier payload."""
    period, kept, harmonics = subblocks.shape(ratio)
    schedule = Schedule(period, kept, scheme, 0, len(settings.pins))
    table = subblocks.board_table(period)
    return replace(settings, schedule=schedule, payload="fourier", detail=harmonics, upload=table)


def settings_for(options: BoardOptions, sensor: Preset, rate: float) -> Settings:
    """Returns the settings with which the alarm back end records the sensor on a grid of `rate` Hz."""
    scheme = options.scheme_for(sensor).scheme
    ratio = options.ratio_for(sensor)
    gains = [channel.gain * 2 ** (channel.bits - ADC_BITS) for channel in sensor.channels]  # as the rule sees them
    plan = plan_for(
        scheme, ratio, options.seed, max_miss=options.max_miss, stagger=options.stagger, rate=rate, gains=gains
    )
    settings = Settings(
        rate=rate, schedule=plan, pins=sensor.pins, marker_pin=options.marker_pin_for(sensor), sensor=sensor.digital
    )
    if options.loaded_codec is not None:
        return _with_projections(settings, options.loaded_codec)
    if options.timestamps == "none":
        return _without_times(settings, scheme, ratio or USUAL_RATIO)
    return settings


def with_coding(
    settings: Settings, sensor: Preset, source: dict[str, Any], max_error: float | None, head_share: float | None
) -> Settings:
    """Chooses how the board is to code its samples. `source` is what the capture's header will say of the board.

    A coded frame is sent once its heads are only `head_share` of its bytes. With None, frames are short. The coder
    serves for a digital sensor, where samples are rounded, and where they come too slowly for the packer's frames to
    be long.
    """
    if settings.payload != "codes":
        return settings
    if max_error is not None:
        header = Header(settings.rate, settings.schedule, sensor.channels, "codes", source)
        header = rounded_within(header, max_error)
        settings = replace(settings, max_error=header.max_error, rounding=header.rounding)
    if settings.sensor:
        block_s = _WATCHED_BLOCK_S if head_share is None else _BLOCK_S
        block_points = min(math.ceil(block_s * settings.rate), coder.MOST_BLOCK_SAMPLES // len(settings.pins))
        settings = replace(settings, block_points=block_points)
    must_be_coded = bool(settings.rounding or settings.sensor)
    if head_share is None:
        return replace(settings, coded=must_be_coded)
    is_slow = settings.rate * len(settings.pins) <= _SLOW_VALUES_A_SECOND
    head_bytes = coder.head_bytes(len(settings.pins), adaptive=isinstance(settings.schedule, Rule))
    return replace(
        settings,
        coded=must_be_coded or is_slow,
        frame_samples=_LONG_FRAME_SAMPLES,
        full_frame_bytes=round(head_bytes / head_share),
    )


def by_dma(settings: Settings, identity: dict[str, Any]) -> Settings:
    """Moves a recording to the DMA back end, with its points far enough apart for the ADC to convert each channel."""
    if not identity["dma_slot_ns"]:
        raise SubnyqError("the board has no DMA back end; use an RP2040 or an RP2350 with the Arm image")
    schedule = settings.schedule
    assert isinstance(schedule, Schedule)
    busy_ns = schedule.channels * identity["dma_slot_ns"]
    millihertz = round(1000 * settings.rate)
    spacing = -(-busy_ns * millihertz // 10**12)  # in grid points, rounded up
    skew_s = identity["dma_skew_ns"] / 1e9 if schedule.channels > 1 else 0
    return replace(settings, schedule=schedule.spaced(spacing), dma=True, skew_s=skew_s)


def _can_sustain(device: Device, settings: Settings) -> bool:
    """Asks the board whether it can hold the load. Any other refusal is raised."""
    try:
        device.configure(settings)
    except Overload:
        return False
    return True


def _with_or_without_rounding(device: Device, settings: Settings) -> Settings:
    """Leaves out the rounding of a digital sensor's every point, if only that is too much. The bound then holds too."""
    if not settings.rounding or settings.schedule.ratio < 1 or _can_sustain(device, settings):
        return settings
    lossless = replace(settings, rounding=())
    if not _can_sustain(device, lossless):
        return settings
    warn("the board lacks the time to round so many samples, so it sends them exactly; subnyq sample can round them")
    return lossless


def _on_a_back_end(device: Device, options: BoardOptions, settings: Settings, identity: dict[str, Any]) -> Settings:
    """Returns the settings for the back end that the user named, or else for the first that can hold the load."""
    if settings.sensor:
        return _with_or_without_rounding(device, settings)
    if options.back_end == "dma":
        return by_dma(settings, identity)
    may_choose = options.back_end == "auto" and options.allows_dma and identity["dma_slot_ns"]
    if may_choose and not _can_sustain(device, settings):
        return by_dma(settings, identity)
    return settings


def negotiate(
    device: Device,
    identity: dict[str, Any],
    options: BoardOptions,
    sensor: Preset,
    rate: float,
    source: dict[str, Any],
    watched: bool,
) -> tuple[Settings, str | None]:
    """Returns the settings to record with, and the reason if a fixed scheme has taken the adaptive default's place."""

    def settings_with(scheme: str) -> Settings:
        settings = settings_for(replace(options, scheme=scheme), sensor, rate)
        head_share = None if watched else options.HEAD_SHARE
        return with_coding(settings, sensor, source, options.max_error_for(sensor), head_share)

    scheme, reason = options.scheme_for(sensor)
    settings = settings_with(scheme)
    if scheme == ADAPTIVE:
        if options.requires_adaptive or _can_sustain(device, settings):
            return settings, None
        settings = settings_with(JITTERED)
        reason = f"the board cannot walk the adaptive rule on {len(sensor.pins)} channel(s) at {rate:g} Hz"
    return _on_a_back_end(device, options, settings, identity), reason


def warn_of_limits(options: BoardOptions, settings: Settings, identity: dict[str, Any]) -> None:
    """Warns of an idle `stagger`, of thinning that saves no conversions, and of a grid past the ADC's known limits."""
    schedule = settings.schedule
    warn_if_stagger_is_idle(schedule.scheme, options.stagger)
    if settings.sensor and (schedule.ratio < 1 or options.max_miss):
        warn(
            f"the {settings.sensor.chip.title} converts every point, so thinning saves only bytes, and `max_error` "
            "may save more; subnyq evaluate compares the two"
        )
    if options.stagger and options.codec:
        warn("a codec converts every point of every channel, so `stagger` does nothing")
    if options.stagger and isinstance(schedule, Schedule) and schedule.spacing > 1:
        warn("on so fast a grid the channels are converted in turn, a point or more apart, so `stagger` does nothing")
    if settings.rate > 2 * _UNDOCUMENTED_ABOVE_HZ and identity["board"] != "virtual":
        warn(f"{BANDWIDTH_IS_UNKNOWN}, so check its response there with a known signal")
