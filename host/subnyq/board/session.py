"""From what the user asked for to a configured board and a capture's header."""

import datetime
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from subnyq.board import presets, transport, virtual
from subnyq.board.channels import Names, of_pins, of_preset
from subnyq.board.device import Device, Overload, Settings
from subnyq.board.presets import Preset
from subnyq.board.receiver import Recorder
from subnyq.capture import adc
from subnyq.capture.calibration import digitise, fit_channels, in_codes
from subnyq.capture.layout import Channel, Header
from subnyq.capture.sizes import LONG_FRAME
from subnyq.model import units
from subnyq.model.markers import Marker
from subnyq.model.signal import Signal, select
from subnyq.sampling import quantiser, subblocks
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.sampling.fixed import Schedule
from subnyq.sampling.plans import (
    JITTERED,
    USUAL_RATIO,
    Choice,
    check_options,
    default_scheme,
    plan_for,
    warn_if_stagger_is_idle,
)
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_MOST_CHANNELS = 4
LOWEST_GRID_HZ = 1
HIGHEST_GRID_HZ = 1e6
_LARGEST_NUMERATOR = 200_000  # of a resampling factor
_LARGEST_DENOMINATOR = 10_000
BACK_ENDS = ("auto", "alarm", "dma")
_UNDOCUMENTED_ABOVE_HZ = 250_000  # the ADC's own Nyquist frequency
BANDWIDTH_IS_UNKNOWN = "the ADC's analog bandwidth above 250 kHz is not documented anywhere"
_NAMED_IN_A_CAPTURE = ("board", "interpreter", "firmware", "machine", "span")


class Codec(Protocol):
    """What a board needs of an EEG codec."""

    @property
    def matrix(self) -> np.ndarray: ...
    @property
    def widths(self) -> np.ndarray: ...
    @property
    def mixing(self) -> np.ndarray: ...
    @property
    def rate(self) -> float | None: ...
    def check_fits(self, rate: float, channels: int) -> None: ...


@dataclass(frozen=True)
class Request:
    """None leaves a choice to the preset, the played file or the board."""

    rate: float | None = None
    channels: int | Names | None = None  # a count, or names
    scheme: str | None = None
    ratio: float | None = None
    max_miss: float | None = None
    seed: int = 0
    stagger: bool = False
    duration: float | None = None
    preset: str | None = None
    pins: tuple[int, ...] | None = None
    marker_pin: int | None = None
    timestamps: str = "seeded"
    codec: Codec | None = None
    linearise: bool = True
    back_end: str = "auto"

    def __post_init__(self) -> None:
        check_options(self.scheme, self.ratio, self.seed, self.max_miss)
        if self.must_adapt and (self.codec or self.timestamps == "none"):
            raise SubnyqError("the adaptive scheme sends plain samples; leave out `codec` and `timestamps='none'`")
        if self.codec and self.stagger:
            warn("a codec converts every point of every channel, so `stagger` does nothing")
        if self.timestamps not in ("seeded", "none"):
            raise SubnyqError(f"`timestamps` is {self.timestamps!r}; use seeded or none")
        if self.timestamps == "none" and (self.scheme == "uniform" or self.stagger or self.codec):
            raise SubnyqError(
                "`timestamps='none'` is for the jittered and random schemes; leave out uniform, `stagger` and `codec`"
            )
        if self.back_end not in BACK_ENDS:
            raise SubnyqError(f"`back_end` is {self.back_end!r}; use one of {', '.join(BACK_ENDS)}")
        if self.back_end == "dma" and not self.can_be_paced:
            raise SubnyqError(
                "the DMA back end sends plain samples on a fixed schedule; "
                "leave out `back_end`, or `scheme='adaptive'`, `codec` and `timestamps='none'`"
            )
        if self.count is not None and not 1 <= self.count <= _MOST_CHANNELS:
            raise SubnyqError(
                f"`channels` asks for {self.count} channels; give a count from 1 to {_MOST_CHANNELS}, or as many labels"
            )
        if self.rate is not None and not LOWEST_GRID_HZ <= self.rate <= HIGHEST_GRID_HZ:
            raise SubnyqError(f"the grid rate is {self.rate:g} Hz; give one from 1 Hz to 1 MHz")
        if self.duration is not None and not 0 < self.duration < math.inf:
            raise SubnyqError(f"`duration` is {self.duration:g}; give a positive number of seconds")
        if self.duration is not None and self.duration > limits.LONGEST_RECORDING_S:
            raise SubnyqError(
                f"`duration` is {self.duration:g} s, over the limit of {limits.LONGEST_RECORDING_S:g}; "
                "give a shorter one, in seconds"
            )

    @property
    def count(self) -> int | None:
        """Of the channels that are asked for."""
        return len(self.channels) if isinstance(self.channels, tuple) else self.channels

    @property
    def must_adapt(self) -> bool:
        return self.scheme == ADAPTIVE or self.max_miss is not None

    @property
    def can_be_paced(self) -> bool:
        return not (self.must_adapt or self.codec or self.timestamps == "none")

    def ratio_for(self, sensor: Preset) -> float | None:
        return sensor.ratio if self.ratio is None and self.max_miss is None else self.ratio

    def scheme_for(self, sensor: Preset) -> Choice:
        """The user's, or the preset's, or the default. The board may yet be too slow for an adaptive one."""
        if self.must_adapt:
            return Choice(ADAPTIVE)
        named = self.scheme or sensor.scheme
        if named and named != ADAPTIVE:
            return Choice(named)
        obstacle = None
        if self.codec:
            obstacle = "a codec needs a fixed schedule"
        elif self.timestamps == "none":
            obstacle = "`timestamps='none'` needs a fixed schedule"
        elif self.back_end == "dma":
            obstacle = "the DMA back end needs a fixed schedule"
        return default_scheme(self.ratio_for(sensor), stagger=self.stagger, obstacle=obstacle)


@dataclass(frozen=True)
class Ready:
    recorder: Recorder
    header: Header
    points: int | None
    identity: dict[str, Any]
    sensor: Preset
    settings: Settings
    played: Signal | None  # at the grid's rate, and in the header's units
    codes: np.ndarray | None  # which an ADC reads of it
    scheme_reason: str | None  # why the scheme is not the adaptive one, if the user named none


def _resampled(played: Signal, rate: float) -> Signal:
    from scipy.signal import resample_poly

    factor = rate / played.rate
    if not 1 / limits.MOST_RESAMPLING <= factor <= limits.MOST_RESAMPLING:
        raise SubnyqError(
            f"the file is at {played.rate:g} Hz and the grid at {rate:g} Hz, over the limit of "
            f"{limits.MOST_RESAMPLING} times apart; give a `rate` nearer the file's"
        )
    limits.check_grid(f"at {rate:g} Hz the file has", played.duration * rate, len(played.labels), "play a shorter one")
    # The filter has 20 taps for each unit of the larger term, so the numerator is bounded too.
    terms = Fraction(factor).limit_denominator(int(min(_LARGEST_DENOMINATOR, _LARGEST_NUMERATOR / factor)))
    data = resample_poly(played.data, terms.numerator, terms.denominator, padtype="mean")
    return replace(played, rate=rate, data=data)


def _playable(played: Signal, count: int | None, rate: float | None) -> Signal:
    if count is not None:
        if count > len(played.labels):
            raise SubnyqError(
                f"{count} channels are wanted but the file has {len(played.labels)}; "
                f"ask for fewer with `channels={len(played.labels)}`, or name them there"
            )
        played = select(played, range(count))
    if np.isnan(played.data).any():
        raise SubnyqError(
            "the file has missing (NaN) samples, which an ADC cannot read; repair it first with subnyq recover"
        )
    return played if rate is None or rate == played.rate else _resampled(played, rate)


def _as_sensed(played: Signal, channels: Sequence[Channel]) -> tuple[Signal, tuple[Channel, ...]]:
    """The file in a preset's units, and the preset's calibrations. A file with no units is taken to be in them."""
    factors, calibrations = [], []
    for label, unit, channel in zip(played.labels, played.units, channels, strict=True):
        factor = units.factor_or_assumed(unit, channel.unit)
        if factor is None:
            warn(f"{label} is in {unit}, which is not the preset's {channel.unit}, so it is recorded in {unit}")
        factors.append(factor or 1.0)
        calibrations.append(replace(channel, unit=unit) if factor is None else channel)
    return replace(played, data=played.data * factors), tuple(calibrations)


def _replayed_markers(played: Signal | None, points: int) -> Iterator[Marker]:
    """In order of time, again with each repetition of the file, for as long as it plays."""
    first = [marker for marker in played.markers if marker.time < played.duration] if played else []
    yield from first
    if played and (again := [marker for marker in first if marker.time >= 0]):
        for start in range(len(played.data), points, len(played.data)):
            yield from (marker._replace(time=marker.time + start / played.rate) for marker in again)


def _sensor(request: Request, preset: Preset | None, count: int, identity: dict[str, Any]) -> Preset:
    usual = tuple(identity["pins"])
    if preset and len(usual) == 4 and set(preset.pins) <= set(range(26, 30)):  # which an RP2350B has from 40 on
        preset = replace(preset, pins=tuple(usual[pin - 26] for pin in preset.pins))
    if preset is None and isinstance(request.channels, tuple):
        inputs = presets.in_volts(request.pins or usual, identity["port"])
        return of_pins(inputs, request.channels, request.pins).on(identity["machine"])
    pins = (request.pins or (preset.pins if preset else usual))[:count]
    if len(pins) < count or (preset and len(preset.channels) < count):
        raise SubnyqError(f"{count} channels are wanted but fewer pins are known; name them with `pins` or in a preset")
    return (
        replace(preset, channels=preset.channels[:count], pins=pins)
        if preset
        else presets.in_volts(pins, identity["port"])
    ).on(identity["machine"])


def settings_for(request: Request, sensor: Preset, rate: float) -> Settings:
    channels, codec = len(sensor.pins), request.codec
    gains = [channel.gain for channel in sensor.channels]
    scheme = request.scheme_for(sensor).scheme
    plan = plan_for(
        scheme,
        request.ratio_for(sensor),
        request.seed,
        max_miss=request.max_miss,
        stagger=request.stagger,
        rate=rate,
        gains=gains,
    )
    plain = Settings(rate, plan, sensor.pins, sensor.marker_pin if request.marker_pin is None else request.marker_pin)
    if codec is not None:
        codec.check_fits(rate, channels)
        every, table = (
            Schedule(codec.matrix.shape[1], codec.matrix.shape[1], "uniform", 0, channels),
            quantiser.board_table(codec.matrix, codec.widths),
        )
        return replace(plain, schedule=every, payload="projection", detail=len(codec.matrix), upload=table)
    if request.timestamps == "none":
        period, kept, harmonics = subblocks.shape(request.ratio_for(sensor) or USUAL_RATIO)
        secret = Schedule(period, kept, scheme, 0, channels)
        return replace(
            plain, schedule=secret, payload="fourier", detail=harmonics, upload=subblocks.board_table(period)
        )
    return plain


def by_dma(settings: Settings, identity: dict[str, Any]) -> Settings:
    """The same recording on the DMA back end, with the spacing that the ADC needs for all the channels."""
    if not identity["dma_slot_ns"]:
        raise SubnyqError("the board has no DMA back end; use an RP2040 or an RP2350 with the Arm image")
    plan = settings.schedule
    assert isinstance(plan, Schedule)
    spacing = -(-plan.channels * identity["dma_slot_ns"] * round(1000 * settings.rate) // 10**12)
    skew_s = identity["dma_skew_ns"] / 1e9 if plan.channels > 1 else 0
    return replace(settings, schedule=plan.spaced(spacing), dma=True, skew_s=skew_s)


def _accepted(device: Device, request: Request, settings: Settings, identity: dict[str, Any]) -> Settings:
    """On the back end that was asked for, or else on the first that can hold the load."""
    if request.back_end == "dma":
        return by_dma(settings, identity)
    if request.back_end == "alarm" or not (request.can_be_paced and identity["dma_slot_ns"]):
        return settings
    try:
        device.configure(settings)
    except Overload:
        return by_dma(settings, identity)
    return settings


def _negotiated(
    device: Device, request: Request, sensor: Preset, rate: float, identity: dict[str, Any], frame_samples: int
) -> tuple[Settings, str | None]:
    """The settings to record with, and why their scheme stands in for the adaptive one, if it does."""

    def settings_with(scheme: str) -> Settings:
        plain = settings_for(replace(request, scheme=scheme), sensor, rate)
        return replace(plain, frame_samples=frame_samples)

    scheme, reason = request.scheme_for(sensor)
    settings = settings_with(scheme)
    if request.must_adapt:
        return settings, None
    if scheme == ADAPTIVE:
        try:
            device.configure(settings)
            return settings, None
        except Overload:
            settings = settings_with(JITTERED)
            reason = f"the board cannot walk the adaptive rule on {len(sensor.pins)} channel(s) at {rate:g} Hz"
    return _accepted(device, request, settings, identity), reason


def _warn_of_limits(request: Request, settings: Settings, identity: dict[str, Any]) -> None:
    warn_if_stagger_is_idle(settings.schedule.scheme, request.stagger)
    if request.stagger and getattr(settings.schedule, "spacing", 1) > 1:
        warn("on so fast a grid the channels are converted in turn, a point or more apart, so `stagger` does nothing")
    if settings.rate > 2 * _UNDOCUMENTED_ABOVE_HZ and identity["board"] != "virtual":
        warn(f"{BANDWIDTH_IS_UNKNOWN}, so check its response there with a known signal")


def prepare(
    stack: ExitStack,
    request: Request,
    *,
    port: str | None = None,
    played: Signal | None = None,
    fast: bool = False,
    chip: str | None = None,
    timeout: float = 10,
    patience_s: float = 30,
    watched: bool = True,
    rescale: Callable[[Signal, tuple[Channel, ...]], tuple[Channel, ...]] | None = None,
) -> Ready:
    """Opens the board on `port`, or a virtual one that plays `played`. `stack` closes both.

    With both, it is the caller who gets the signal to the board's ADC, and who may `rescale` its calibration to that
    end. The codes of a played signal are those of an ideal ADC, or imitate those of `chip`.

    Unless the recording is `watched` live, frames are longer, which saves bytes.
    """
    preset = presets.load(request.preset) if request.preset else None
    if preset and isinstance(request.channels, tuple):
        preset = of_preset(preset, request.channels, request.pins)
    count = request.count or (len(request.pins) if request.pins else len(preset.channels) if preset else None)
    rate, duration, calibration = request.rate or (preset.rate if preset else None), request.duration, None
    codes = None
    if request.codec is not None and played is None:
        rate, count = rate or request.codec.rate, count or len(request.codec.mixing)
    if played is not None:
        played = _playable(played, count, request.rate)
        if rate is not None and rate != played.rate:
            warn(
                f"the grid is the file's {played.rate:.10g} Hz, not the preset's {rate:.10g} Hz; "
                f"`rate={rate:.10g}` resamples the file to that"
            )
        rate, count = played.rate, len(played.labels)
        if preset and count <= len(preset.channels):
            played, calibration = _as_sensed(played, preset.channels[:count])
        else:
            calibration = fit_channels(played, margin=1 if chip is None else 32)
        calibration = rescale(played, calibration) if rescale else calibration
        codes = digitise(played.data, calibration) if chip is None else adc.imitate(in_codes(played.data, calibration))
        port = port or stack.enter_context(virtual.VirtualBoard(codes, rate, fast=fast)).port
    device = stack.enter_context(Device(port or transport.find_board(), timeout))
    try:
        identity = device.identify()
        if rate is None:
            raise SubnyqError("the grid rate is not known; give `rate` in Hz, or a `preset`")
        sensor, rate = _sensor(request, preset, count or 1, identity), round(rate, 3)
        sensor = replace(sensor, channels=calibration or sensor.channels)
        settings, reason = _negotiated(device, request, sensor, rate, identity, 0 if watched else LONG_FRAME)
        points = max(round(duration * rate), 1) if duration else len(played.data) if played else None
        recorder = Recorder(
            device, settings, points=points, patience_s=patience_s, cues=_replayed_markers(played, points or 0)
        )
    except OSError as error:
        raise _broken(device, error) from error
    _warn_of_limits(request, settings, identity)
    source = {key: identity[key] for key in _NAMED_IN_A_CAPTURE} | {"pins": sensor.pins}
    source |= {"back_end": "dma"} if settings.dma else {}
    if chip := chip or (identity["board"] if identity["board"] in adc.CHIPS else None):
        source |= {"adc": chip.lower(), "linearise": bool(request.linearise)}
    started = datetime.datetime.now().astimezone().isoformat(timespec="seconds")
    harmonics = settings.detail if settings.payload == "fourier" else 0
    header = Header(rate, settings.schedule, sensor.channels, settings.payload, source, started, harmonics)
    header = replace(header, carrier=played.carrier if played else None, skew_s=settings.skew_s or None)
    return Ready(recorder, header, points, identity, sensor, settings, played, codes, reason)


def identify(port: str | None, played: Signal | None, timeout: float) -> tuple[str, dict[str, Any]]:
    """The port of the board, or of a virtual one if `played` is given, and what its firmware says of itself."""
    with ExitStack() as stack:
        if played is not None:
            port = stack.enter_context(virtual.VirtualBoard(np.zeros((1, 1)), played.rate)).port
        device = stack.enter_context(Device(port or transport.find_board(), timeout))
        try:
            return device.port, device.identify()
        except OSError as error:
            raise _broken(device, error) from error


def _broken(device: Device, error: OSError) -> SubnyqError:
    return SubnyqError(f"the link to {device.port} broke ({error}); check the cable and try again")
