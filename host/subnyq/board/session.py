"""Opens a board and configures it for a recording, and makes the header of that recording's capture."""

import datetime
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subnyq.board import negotiation, playback, presets, probing, transport, virtual
from subnyq.board.channels import of_pins, of_preset
from subnyq.board.device import Device, Settings
from subnyq.board.options import BoardOptions
from subnyq.board.playback import Playback, Rescale
from subnyq.board.presets import Preset
from subnyq.board.receiver import Recorder
from subnyq.capture import adc
from subnyq.capture.layout import Header
from subnyq.model.markers import Marker
from subnyq.model.signal import Signal
from subnyq.sensors.simulation import Simulation, check_clock
from subnyq.support.errors import SubnyqError, warn

_IDENTITY_IN_A_CAPTURE = ("board", "interpreter", "firmware", "machine", "span")
_RP2040_ADC_PINS = (26, 27, 28, 29)


@dataclass(frozen=True, kw_only=True)
class Connection:
    """Says which board to use, and how long to wait for it.

    With `played` and no `port`, it is a virtual board that plays that signal. With both, it is the caller who gets the
    signal to the board's ADC. With neither, it is the only board that is plugged in.
    """

    port: str | None = None
    played: Signal | None = None
    fast: bool = False  # whether a virtual board runs as fast as the host reads
    chip: str | None = None  # whose ADC the played signal's codes imitate; otherwise they are ideal
    clock: float | None = None  # of a simulated digital sensor, over its nominal rate
    stores: virtual.Stores | None = None  # a virtual board's
    timeout: float = 10.0  # seconds to wait for a silent board
    reconnect: float = 30.0  # seconds to wait for one that is lost during a recording

    def __post_init__(self) -> None:
        if not (self.timeout > 0 and self.reconnect >= 0):
            raise SubnyqError("timeout or reconnect is out of range; give a positive number of seconds")
        if self.clock is not None:
            check_clock(self.clock)


@dataclass(frozen=True, kw_only=True)
class Session:
    """A board that is configured, and whose `recorder` has yet to be run."""

    recorder: Recorder
    device: Device
    virtual_board: virtual.VirtualBoard | None
    header: Header
    points: int | None  # the length to record, or None to go on until stopped
    identity: dict[str, Any]  # what the firmware says of itself
    sensor: Preset
    settings: Settings
    played: Signal | None  # at the grid's rate, and in the header's units
    codes: np.ndarray | None  # what an ADC reads of `played`: (points, channels)
    scheme_reason: str | None  # why the scheme is not the adaptive one, if the user named none


@contextmanager
def reporting_a_broken_link(device: Device) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SubnyqError(f"the link to {device.port} broke ({error}); check the cable and try again") from error


@contextmanager
def connected(port: str, timeout: float) -> Iterator[Device]:
    """Opens a board and identifies it, which ends any log in progress."""
    with Device(port, timeout) as device, reporting_a_broken_link(device):
        device.identify()
        yield device


def _wanted_count(options: BoardOptions, preset: Preset | None) -> int | None:
    """Returns how many channels the options or the preset ask for, or None if neither says."""
    if options.channel_count:
        return options.channel_count
    if options.pin_numbers:
        return len(options.pin_numbers)
    if preset and preset.channels:
        return len(preset.channels)
    return None


def _playback(
    signal: Signal, options: BoardOptions, preset: Preset | None, connection: Connection, rescale: Rescale | None
) -> Playback:
    """Prepares a signal to be played. For an ADC it keeps its own rate, unless the user gave one."""
    if preset and preset.digital:
        if connection.chip:
            raise SubnyqError("a digital sensor does not use the board's ADC; leave out `virtual_adc`")
        count = options.channel_count or len(preset.channels)
        return playback.sensed(signal, replace(preset, channels=preset.channels[:count]), connection.clock or 1)
    if connection.clock is not None:
        raise SubnyqError(f"`virtual_clock` is a digital sensor's; {presets.USE_A_DIGITAL_PRESET}")
    signal = playback.on_the_grid(signal, _wanted_count(options, preset), options.rate)
    if options.rate is None and preset and preset.rate not in (None, signal.rate):
        warn(
            f"the grid is the file's {signal.rate:.10g} Hz, not the preset's {preset.rate:.10g} Hz; "
            f"`rate={preset.rate:.10g}` resamples the file to that"
        )
    return playback.digitised(signal, preset, connection.chip, rescale)


def _grid(options: BoardOptions, preset: Preset | None, played: Playback | None) -> tuple[float, int]:
    """Returns the grid's rate in Hz, to the millihertz that the protocol carries, and its count of channels."""
    if preset and preset.digital:
        return round(preset.digital.rate, 3), options.channel_count or len(preset.channels)
    if played:
        return round(played.signal.rate, 3), len(played.channels)
    rate = options.rate
    count = _wanted_count(options, preset)
    if rate is None and preset:
        rate = preset.rate
    if options.loaded_codec is not None:
        rate = rate or options.loaded_codec.rate
        count = count or len(options.loaded_codec.mixing)
    if rate is None:
        raise SubnyqError("the grid rate is not known; give `rate` in Hz, or a `preset`")
    return round(rate, 3), count or 1


def _on_the_boards_pins(preset: Preset, adc_pins: tuple[int, ...]) -> Preset:
    """Moves a preset from an RP2040's four ADC pins to this board's four, which an RP2350B has from 40 on."""
    if len(adc_pins) != len(_RP2040_ADC_PINS) or not set(preset.pins) <= set(_RP2040_ADC_PINS):
        return preset
    return replace(preset, pins=tuple(adc_pins[_RP2040_ADC_PINS.index(pin)] for pin in preset.pins))


def _sensor(options: BoardOptions, preset: Preset | None, count: int, identity: dict[str, Any]) -> Preset:
    """Returns the `count` channels to record, with their pins: the preset's, or else the board's inputs in volts."""
    adc_pins = tuple(identity["pins"])
    if preset and preset.digital:
        if count > len(preset.channels):
            raise SubnyqError(f"{count} channels are wanted but the sensor has three axes; ask for fewer `channels`")
        return replace(preset, channels=preset.channels[:count], pins=preset.pins[:count])
    if preset and not preset.channels:
        return preset.with_channels_of(_sensor(options, None, count, identity))
    if preset is None and options.channel_names is not None:
        inputs = presets.in_volts(options.pin_numbers or adc_pins, identity["port"])
        return of_pins(inputs, options.channel_names, options.pin_numbers)
    default_pins = _on_the_boards_pins(preset, adc_pins).pins if preset else adc_pins
    pins = (options.pin_numbers or default_pins)[:count]
    if len(pins) < count or (preset and len(preset.channels) < count):
        raise SubnyqError(f"{count} channels are wanted but fewer pins are known; name them with `pins` or in a preset")
    if preset is None:
        return presets.in_volts(pins, identity["port"])
    return replace(preset, channels=preset.channels[:count], pins=pins)


def _length(options: BoardOptions, rate: float, played: Playback | None) -> int | None:
    """Returns how many grid points to record, or None to go on until stopped."""
    if options.duration:
        return max(round(options.duration * rate), 1)
    if played:
        return len(played.codes)
    return None


def _source(identity: dict[str, Any], sensor: Preset, chip: str | None, linearise: bool) -> dict[str, Any]:
    """Returns what a capture's header says of the board that recorded it, but for its back end."""
    source = {key: identity[key] for key in _IDENTITY_IN_A_CAPTURE}
    source["pins"] = sensor.wired_pins
    if sensor.digital:
        return source | {"span": sensor.digital.span, "sensor": sensor.digital.facts()}
    if chip is None and identity["board"] in adc.CHIPS:
        chip = identity["board"]
    if chip:
        source["adc"] = chip.lower()
        source["linearise"] = bool(linearise)
    return source


def _header(settings: Settings, sensor: Preset, source: dict[str, Any], played: Playback | None) -> Header:
    if settings.dma:
        source = source | {"back_end": "dma"}
    return Header(
        settings.rate,
        settings.schedule,
        sensor.channels,
        payload=settings.payload,
        source=source,
        started=datetime.datetime.now().astimezone().isoformat(timespec="seconds"),
        harmonics=settings.detail if settings.payload == "fourier" else 0,
        carrier=played.signal.carrier if played else None,
        skew_s=settings.skew_s or None,
        max_error=settings.max_error,
        rounding=settings.rounding,
    )


def preset_and_playback(
    options: BoardOptions, connection: Connection, rescale: Rescale | None = None
) -> tuple[Preset | None, Playback | None]:
    """Gives the preset with only the channels that the options name, and any signal as the board is to be fed it."""
    preset = options.load_preset()
    if preset and preset.channels and options.channel_names is not None:
        preset = of_preset(preset, options.channel_names, options.pin_numbers)
    if connection.played is None:
        return preset, None
    return preset, _playback(connection.played, options, preset, connection, rescale)


def simulation_of(preset: Preset | None, played: Playback, clock: float | None) -> Simulation | None:
    """Gives the model that a digital sensor's signal is played into, or None if the sensor is analog."""
    if preset is None or preset.digital is None:
        return None
    return Simulation.of(preset.digital, preset.pins[: len(played.channels)], played.codes, clock or 1)


def port_for(
    stack: ExitStack, connection: Connection, preset: Preset | None, played: Playback | None
) -> tuple[str, virtual.VirtualBoard | None]:
    """Finds the board's port. If the board is a virtual one, this starts it, and `stack` will end it."""
    if connection.port or played is None:
        return connection.port or transport.find_board(), None
    simulation = simulation_of(preset, played, connection.clock)
    board = virtual.VirtualBoard(
        played.codes, played.signal.rate, fast=connection.fast, stores=connection.stores, sensor=simulation
    )
    return stack.enter_context(board).port, board


def prepare(
    stack: ExitStack,
    options: BoardOptions,
    connection: Connection,
    *,
    watched: bool = True,
    rescale: Rescale | None = None,
    before_configuring: Callable[[Device, Preset], object] = lambda *_: None,
) -> Session:
    """Opens a board, which `stack` will close, and configures it.

    Unless the recording is `watched` live, its frames are longer, which saves bytes. A caller who gets the played
    signal to a real ADC may `rescale` its calibration to that end.
    One who is to log opens the store `before_configuring`, so that the board allows for its load.
    """
    preset, played = preset_and_playback(options, connection, rescale)
    port, board = port_for(stack, connection, preset, played)
    device = stack.enter_context(Device(port, connection.timeout))
    with reporting_a_broken_link(device):
        identity = device.identify()

    rate, count = _grid(options, preset, played)
    sensor = _sensor(options, preset, count, identity).on(identity["machine"])
    if sensor.digital:
        with reporting_a_broken_link(device):
            found = probing.find(device, sensor.digital)
            rate = probing.try_out(device, found, sensor.pins).rate
        sensor = replace(sensor, digital=found)
        played = played and playback.timed_as(played, rate)
    points = _length(options, rate, played)
    cues: Iterator[Marker] = iter(())
    if played:
        sensor = replace(sensor, channels=played.channels)
        cues = playback.repeated_markers(played.signal.markers, len(played.codes), played.signal.rate, points or 0)
    source = _source(identity, sensor, connection.chip, options.linearise)
    with reporting_a_broken_link(device):
        before_configuring(device, sensor)
        settings, scheme_reason = negotiation.negotiate(device, identity, options, sensor, rate, source, watched)
        recorder = Recorder(device, settings, points=points, patience_s=connection.reconnect, cues=cues)
    negotiation.warn_of_limits(options, settings, identity)
    return Session(
        recorder=recorder,
        device=device,
        virtual_board=board,
        header=_header(settings, sensor, source, played),
        points=points,
        identity=identity,
        sensor=sensor,
        settings=settings,
        played=played.signal if played else None,
        codes=played.codes if played else None,
        scheme_reason=scheme_reason,
    )


def identify(port: str | None, played: Signal | None, timeout: float) -> tuple[str, dict[str, Any]]:
    """Returns a board's port and what its firmware says of itself. With `played`, the board is a virtual one."""
    with ExitStack() as stack:
        if played is not None:
            port = stack.enter_context(virtual.VirtualBoard(np.zeros((1, 1)), played.rate)).port
        device = stack.enter_context(Device(port or transport.find_board(), timeout))
        with reporting_a_broken_link(device):
            return device.port, device.identify()
