"""Sensor presets: pins, labels, units and calibration, built in or from a user's TOML file."""

import tomllib
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct, field

from subnyq.board.pins import label
from subnyq.board.toml_tables import LARGEST, Number, Text, WholeNumber, checked, is_of_kind, read_toml
from subnyq.capture.layout import Channel
from subnyq.model import units
from subnyq.sampling.plans import SCHEMES
from subnyq.sensors import chips
from subnyq.sensors.accelerometer import AXES, Accelerometer
from subnyq.support.errors import SubnyqError
from subnyq.support.versions import check_version

VERSION = 2  # which added `scheme`, `ratio`, `max_error`, digital sensors, and presets with no channels
USE_A_DIGITAL_PRESET = "leave it out, or choose a `preset` such as adxl345"
_CODES = 4096
_REFERENCE_VOLTS = 3.3
# A Pico's reference is its supply through 200 ohms, and the ADC draws 150 uA (Pico datasheet, section 4.3).
_PICO_REFERENCE_VOLTS = 3.27

_Pin = Annotated[int, Meta(ge=0, description="a pin's number, such as 26")]
_Positive = Annotated[float, Meta(gt=0, le=LARGEST, description="a positive number")]
_FromZero = Annotated[float, Meta(ge=0, le=LARGEST, description="a number from 0 up")]
_Ratio = Annotated[float, Meta(gt=0, le=1, description="a share of the points, over 0 and at most 1")]
_Scheme = Annotated[str, Meta(pattern=rf"\A({'|'.join(SCHEMES)})\Z", description=f"one of {', '.join(SCHEMES)}")]
_Pins = Annotated[list[_Pin], Meta(description="a list of pins' numbers, such as [2, 3, 0, 1]")]
_Channels = Annotated[list[dict[str, Any]], Meta(description="each channel as a table, under the line [[channels]]")]


class _ChannelTable(Struct):
    """The keys of one [[channels]]. The channel's value is (volts at the pin - zero_volts) / volts_per_unit."""

    pin: _Pin | None = None
    label: Text | None = None
    unit: Text = "V"
    zero_volts: Number = 0
    volts_per_unit: Number = 1


class _PresetTable(Struct):
    """The keys at the top of a preset's file."""

    version: WholeNumber = VERSION
    preset: Text | None = None  # the built-in preset that this one changes
    rate: _Positive | None = None
    scheme: _Scheme | None = None
    ratio: _Ratio | None = None
    max_error: _FromZero | None = None
    max_error_unit: Text | None = None  # by default each channel's own
    reference_volts: _Positive | None = None
    marker_pin: _Pin | None = None
    bus: Text | None = None  # this and the next two are for a digital sensor
    sensor_pins: _Pins | None = None
    range: _Positive | None = None
    channels: _Channels = field(default_factory=list)


class _CompleteTable(_PresetTable):
    """The keys of a preset, with those that only a built-in preset may have."""

    doppler: str | None = None
    chip: str | None = None


@dataclass(frozen=True)
class Preset:
    """A sensor: its channels, the pins that they are wired to, and how to record it unless the user says otherwise.

    One with no channels says only how to record.
    """

    channels: tuple[Channel, ...]
    pins: tuple[int, ...]  # or a digital sensor's axes, from 0
    rate: float | None = None
    marker_pin: int | None = None
    doppler: str | None = None  # audio or iq
    states_reference: bool = False  # whether the user gave the ADC's reference voltage
    ratio: float | None = None
    scheme: str | None = None
    max_error: float | None = None
    max_error_unit: str | None = None
    digital: Accelerometer | None = None

    @property
    def wired_pins(self) -> tuple[int, ...]:
        return self.digital.pins if self.digital else self.pins

    def max_error_in_units(self) -> float | None:
        """Returns the bound in the channels' unit. If they have several, it is in that which makes it tightest."""
        if self.max_error is None or self.max_error_unit is None:
            return self.max_error
        factors = []
        for channel in self.channels:
            factor = 1.0 if channel.unit == self.max_error_unit else units.factor(self.max_error_unit, channel.unit)
            if factor is None:
                raise SubnyqError(
                    f"the preset's max_error is in {self.max_error_unit or 'no unit'}, and {channel.label} is in "
                    f'{channel.unit or "none"}; add the sensor to the preset, with a line such as preset = "adxl335" '
                    "or with [[channels]], or give `max_error`"
                )
            factors.append(factor)
        return self.max_error * min(factors)

    def with_channels_of(self, other: "Preset") -> "Preset":
        return replace(self, channels=other.channels, pins=other.pins)

    @property
    def labels(self) -> list[str]:
        return [channel.label for channel in self.channels]

    def on(self, machine: str) -> "Preset":
        """Corrects the calibration for the ADC reference of the board that MicroPython calls `machine`."""
        if self.states_reference or self.digital or not machine.startswith("Raspberry Pi Pico"):
            return self
        scale = _PICO_REFERENCE_VOLTS / _REFERENCE_VOLTS
        channels = [replace(channel, gain=channel.gain * scale, zero=channel.zero / scale) for channel in self.channels]
        return replace(self, channels=tuple(channels))


def in_volts(pins: tuple[int, ...], port: str | None = None) -> Preset:
    """Returns the preset of bare pins, which are read in volts. `port` is MicroPython's name for the platform."""
    channels = [Channel(label(pin, port), "V", _REFERENCE_VOLTS / _CODES) for pin in pins]
    return Preset(tuple(channels), pins)


def is_file(name: str) -> bool:
    """Tells whether a preset's name is the path of a user's file, and not that of a built-in preset."""
    return name.lower().endswith(".toml")


def read_file(path: Path) -> dict[str, Any]:
    """Returns the keys that a user's file itself states, once they have been checked."""
    table = read_toml(path)
    if is_of_kind(table.get("version"), int):  # first, since a later version may have keys that this one lacks
        check_version(path, table["version"], VERSION)
    channels = checked(table, _PresetTable, path).channels
    for number, channel in enumerate(channels, 1):
        checked(channel, _ChannelTable, f"channel {number} of {path}")
    return table


def _built_in(name: str) -> dict[str, Any]:
    presets = tomllib.loads(Path(__file__).with_name("presets.toml").read_text(encoding="utf-8"))
    # A digital sensor converts every point anyway, so its preset keeps them all.
    presets |= {chip: {"chip": chip, "ratio": 1, "channels": []} for chip in chips.by_name()}
    if name.lower() not in presets:
        raise SubnyqError(f"there is no preset {name!r}; use a .toml file or one of {', '.join(presets)}")
    return presets[name.lower()]


def _over_its_base(user: dict[str, Any]) -> dict[str, Any]:
    """Lays a user's keys over those of the built-in preset that they name. Channels are paired in order."""
    if "preset" not in user:
        return user
    base = _built_in(user["preset"])
    pairs: Any = zip_longest(base["channels"], user.get("channels", []), fillvalue={})
    channels = [base_channel | user_channel for base_channel, user_channel in pairs]
    return base | user | {"channels": channels}


def _digital_channels(name: str, table: _CompleteTable, sensor: Accelerometer) -> list[Channel]:
    """Gives a digital sensor's axes, with any labels of the user's own."""
    if (
        table.reference_volts
        or len(table.channels) > len(AXES)
        or any(keys.keys() - {"label"} for keys in table.channels)
    ):
        raise SubnyqError(
            f"{name} calibrates or wires a channel of the {sensor.chip.title}, which is digital; "
            "give each of its three channels at most a label"
        )
    pairs: Any = zip_longest(sensor.channels, table.channels, fillvalue={})
    return [replace(channel, **keys) for channel, keys in pairs]


def _analog_channels(name: str, table: _CompleteTable) -> tuple[list[Channel], list[int]]:
    """Gives each channel's calibration and pin."""
    for key in ("bus", "sensor_pins", "range"):
        if getattr(table, key) is not None:
            raise SubnyqError(f"`{key}` is for a digital sensor, and {name} is none; {USE_A_DIGITAL_PRESET}")
    says_how_to_record = any(value is not None for value in (table.scheme, table.ratio, table.max_error))
    if not table.channels and not says_how_to_record:
        raise SubnyqError(f"{name} has no channels; name a preset, or add [[channels]]")
    volts_per_code = (table.reference_volts or _REFERENCE_VOLTS) / _CODES
    channels = []
    pins = []
    for number, channel_keys in enumerate(table.channels, 1):
        entry = _ChannelTable(**channel_keys)
        if entry.pin is None:
            raise SubnyqError(f"channel {number} of {name} has no pin; add a line such as pin = 26")
        if entry.volts_per_unit == 0:
            raise SubnyqError(f"channel {number} of {name} has volts_per_unit = 0; give the sensor's sensitivity")
        channel = Channel(
            label=f"GP{entry.pin}" if entry.label is None else entry.label,
            unit=entry.unit,
            gain=volts_per_code / entry.volts_per_unit,
            zero=entry.zero_volts / volts_per_code,
        )
        channels.append(channel)
        pins.append(entry.pin)
    return channels, pins


def load(name: str, digital_keys: dict[str, Any] | None = None) -> Preset:
    """Returns the built-in preset of that name, or the one in the TOML file of that path.

    `digital_keys` override its `bus`, `sensor_pins` and `range` and, if it is a digital sensor's, its `rate`.
    """
    keys = _over_its_base(read_file(Path(name))) if is_file(name) else _built_in(name)
    overrides = {key: value for key, value in (digital_keys or {}).items() if value is not None}
    if "chip" not in keys:
        overrides.pop("rate", None)
    table = _CompleteTable(**keys | overrides)
    digital = None
    if table.chip:
        sensor_pins = tuple(table.sensor_pins or ())
        digital = Accelerometer.chosen(table.chip, table.bus, sensor_pins, table.rate, table.range)
        channels = _digital_channels(name, table, digital)
        pins = list(range(len(channels)))
    else:
        channels, pins = _analog_channels(name, table)
    return Preset(
        channels=tuple(channels),
        pins=tuple(pins),
        rate=digital.rate if digital else table.rate,
        marker_pin=table.marker_pin,
        doppler=table.doppler,
        states_reference=table.reference_volts is not None,
        ratio=table.ratio,
        scheme=table.scheme,
        max_error=table.max_error,
        max_error_unit=table.max_error_unit,
        digital=digital,
    )
