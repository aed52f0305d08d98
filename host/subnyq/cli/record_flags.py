"""The flags of a recording, for each command that takes them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from subnyq.cli import options

_CHANNELS_HELP = (
    "A count, 1 to 4, or labels: the preset's, the file's, pins such as GP27, or new ones for --pins. "
    "Several numbers, such as 0,2, count from 0."
)
_PRESET_HELP = (
    "A sensor: adxl322, adxl335, adxl1002, doppler-audio, doppler-pair, doppler-iq, tcd-envelope, eeg, "
    "eeg-ad8232, ultrasonic, acoustic-emission; the digital adxl345, lis3dh, mpu6050, lsm6dso or iis3dwb; "
    "or a .toml file."
)
_BACK_END_HELP = (
    "What times the conversions; by default the alarm, if it can hold the load. DMA takes grids of up "
    "to 1 MHz, but the ADC's analog bandwidth above 250 kHz is not documented anywhere."
)


@dataclass(frozen=True, kw_only=True)
class SamplingFlags:
    """The flags that `record` and `log` share. Their options are not imported, since --help must be instant."""

    rate: Annotated[
        float | None, Option(metavar="HZ", help="Grid rate; by default the file's, or else the preset's.")
    ] = None
    channels: Annotated[str | None, Option(metavar="N|A,B", help=_CHANNELS_HELP)] = None
    scheme: options.Scheme = None
    ratio: options.Ratio = None
    max_error: options.MaxError = None
    max_miss: options.MaxMiss = None
    seed: options.Seed = 0
    stagger: options.Stagger = False
    duration: Annotated[float | None, Option(metavar="SEC", help="By default the file's, or until stopped.")] = None
    interval: Annotated[float | None, Option(metavar="SEC", help="Take a snapshot of --duration this often.")] = None
    count: Annotated[int | None, Option(metavar="N", help="Stop after so many snapshots.")] = None
    preset: Annotated[str | None, Option(help=_PRESET_HELP)] = None
    pins: Annotated[str | None, Option(metavar="26,27", help="The ADC pins, by number or by names such as PA0.")] = None
    marker_pin: Annotated[str | None, Option(metavar="PIN", help="A pin whose presses or pulses are markers.")] = None
    bus: options.Bus = None
    sensor_pins: options.SensorPins = None
    range: Annotated[float | None, Option(metavar="G", help="A digital sensor's range, each way.")] = None
    back_end: Annotated[str, Option(metavar="auto|alarm|dma", help=_BACK_END_HELP)] = "auto"
    timestamps: Annotated[str, Option(metavar="seeded|none", help="With none, only the board knows the times.")] = (
        "seeded"
    )
    codec: Annotated[Path | None, Option(help="Send this EEG codec's projections instead of samples.")] = None
    probe: options.ProbeHz = None

    def keywords(self) -> dict[str, Any]:
        """Returns the keywords for the `Board`'s method. `channels` is then a count, a list of labels or None."""
        keywords = dict(vars(self))
        keywords["pins"] = options.listed(self.pins) if self.pins else None
        if self.channels and self.channels.isdecimal():
            keywords["channels"] = int(self.channels)
        else:
            keywords["channels"] = options.listed(self.channels or "") or None
        return keywords


@dataclass(frozen=True, kw_only=True)
class RecordFlags(SamplingFlags):
    """The flag of each field of `RecordOptions`."""

    recover: Annotated[Path | None, Option(metavar="OUT", help="Also recover into this file while recording.")] = None
    method: options.Method = "auto"
    profile: options.ProfilePath = None
    jobs: options.Jobs = None
    classifier: Annotated[Path | None, Option(help="Print this TCD classifier's decision for each state.")] = None
    every: options.Every = None
    angle: options.Angle = 0
    live: Annotated[bool, Option("--live", help="Show a scrolling plot, in which M or Space is a marker.")] = False
    lsl: Annotated[bool, Option("--lsl", help="Stream the recovery and its markers over Lab Streaming Layer.")] = False
    force: options.Force = False


@dataclass(frozen=True, kw_only=True)
class LogFlags(SamplingFlags):
    """The flag of each field of `LogOptions`."""

    store: Annotated[
        str | None, Option(metavar="flash|sd", help="The board's own flash, which is the default, or an SD card.")
    ] = None
    sd_pins: options.SdPins = None
    led_pin: Annotated[str | None, Option(metavar="PIN", help="An LED to use in place of the board's own.")] = None
    image: Annotated[Path | None, Option(metavar="FILE", help="The virtual board's store, such as board.img.")] = None


Command = Callable[..., None]


def takes_flags(flags_class: type[SamplingFlags]) -> Callable[[Command], Command]:
    """Replaces a command's keyword-only parameter `recording` with a parameter for each flag of that class."""
    flags = inspect.signature(flags_class).parameters

    def decorate(command: Command) -> Command:
        parameters: list[inspect.Parameter] = []
        for parameter in inspect.signature(command).parameters.values():
            if parameter.name == "recording":
                parameters.extend(flags.values())
            else:
                parameters.append(parameter)

        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in flags}
            command(recording=flags_class(**given), **arguments)

        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate
