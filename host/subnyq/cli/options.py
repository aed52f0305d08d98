"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from typer import Argument, Option

from subnyq.support.errors import SubnyqError

if TYPE_CHECKING:
    from subnyq.formats.options import ReadOptions

Reading: TypeAlias = "ReadOptions"  # which `reads_files` makes from the reading flags
Sources = Annotated[
    list[Path], Argument(metavar="INPUT...", help="Captures, folders of them, or recordings at the full rate.")
]
Force = Annotated[bool, Option("--force", help="Overwrite files that exist.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Scheme = Annotated[
    str | None,
    Option(help="adaptive, jittered, random or uniform.  [default: adaptive, or jittered where that cannot serve]"),
]
Ratio = Annotated[
    float | None,
    Option(help="Share of the grid points to keep, in (0, 1]; for adaptive, a ceiling on the mean.  [default: 0.5]"),
]
MaxError = Annotated[
    float | None,
    Option(
        metavar="UNITS",
        help="Round each kept sample by at most this, to save bytes. Alone it keeps every point.  [default: no loss]",
    ),
]
MaxMiss = Annotated[
    float | None,
    Option(
        metavar="UNITS",
        help="For adaptive, instead of --ratio: the error to aim at, with no budget. "
        "It is not a bound: a sudden onset between two samples is missed by more.",
    ),
]
Seed = Annotated[int, Option(help="Seed of the schedule.")]
Stagger = Annotated[bool, Option("--stagger", help="Give each channel its own instants, for joint recovery.")]
Method = Annotated[str, Option(help="auto, mp, omp, mp-adaptive, dpss, spline or linear.")]
ProfilePath = Annotated[Path | None, Option("--profile", help="A profile from subnyq learn.")]
Jobs = Annotated[
    int | None, Option("-j", "--jobs", help="Threads; by default one for each core. The result is the same.")
]
SdPins = Annotated[
    str | None, Option(metavar="10,11,12,13", help="The card's clock, MOSI, MISO and chip select, if not those.")
]
Timeout = Annotated[float, Option(metavar="SEC", min=0.1, help="How long a silent board is waited for.")]
Virtual = Annotated[
    Path | None, Option(metavar="FILE", help="Run the firmware on this computer, with FILE as its ADC.")
]
VirtualAdc = Annotated[str | None, Option(metavar="rp2040", help="Simulate that chip's noise, wide codes and rails.")]
VirtualClock = Annotated[
    float | None, Option(metavar="1.03", help="The simulated digital sensor's clock, over its nominal rate.")
]
Bus = Annotated[str | None, Option(metavar="spi|i2c", help="A digital sensor's bus; by default SPI, if it has that.")]
SensorPins = Annotated[
    str | None, Option(metavar="2,3,0,1", help="A digital sensor's clock, MOSI, MISO and chip select, or SCL and SDA.")
]
Port = Annotated[str | None, Option(help="The board's serial port; by default the only board found.")]
Plot = Annotated[Path | None, Option(help="Draw a picture into this PNG, SVG or PDF file.")]
Table = Annotated[Path | None, Option("-o", "--output", help="Write the table to this CSV file.")]
ProbeHz = Annotated[
    float | None,
    Option(
        "--probe",
        metavar="HZ",
        help="The Doppler probe's. If none is known, the envelope is in Hz and not cm/s.  [default: the file's]",
    ),
]
Unit = Annotated[str | None, Option(help="Of the channels that have none, such as g.")]
Rpm = Annotated[float | None, Option(help="The shaft's speed, in revolutions a minute, within 3%.")]
Bearing = Annotated[
    str | None,
    Option(metavar="N,d,D[,DEG]", help="Rolling elements, their diameter, pitch diameter and contact angle."),
]
Angle = Annotated[float, Option(metavar="DEGREES", help="Between the Doppler beam and the flow.")]
Every = Annotated[float | None, Option(metavar="SEC", help="Decide at this interval instead of at markers.")]

NoLinearise = Annotated[bool, Option("--no-linearise", help="Leave an RP2040's ADC codes uncorrected.")]

_READING: dict[str, Any] = {
    "rate": Annotated[
        float | None, Option(metavar="HZ", help="Sampling rate, for a file that has none or has irregular times.")
    ],
    "channels": Annotated[str | None, Option(metavar="A,B", help="Channels to use, by label or by number from 0.")],
    "variable": Annotated[str | None, Option(help="Array of a MAT or NPZ file, or sheet of a workbook.")],
    "decimal": Annotated[str | None, Option(metavar=".|,", help="A table's decimal mark.")],
    "encoding": Annotated[str | None, Option(help="Text encoding of a table or EDF file, such as cp932.")],
    "time_unit": Annotated[str | None, Option(metavar="s|ms|us|days", help="Unit of a table's time column.")],
    "no_linearise": NoLinearise,
    "empty_rows": Annotated[str | None, Option(metavar="skip|missing", help="What a table's empty rows mean.")],
}


def listed(text: str) -> list[str]:
    """Splits a flag's value at its commas."""
    return [word.strip() for word in text.split(",") if word.strip()]


def numbers(text: str, option: str) -> list[float]:
    """Splits the value of the flag `option` at its commas, into numbers."""
    try:
        return [float(word) for word in listed(text) or [text]]
    except ValueError:
        raise SubnyqError(f"{option} is {text!r}; give numbers with commas between them") from None


def _read_options(given: dict[str, Any]) -> "ReadOptions":
    """Makes the library's options from the values of the reading flags."""
    from subnyq.formats.options import ReadOptions

    channels = listed(given.pop("channels", None) or "")
    linearise = not given.pop("no_linearise", False)
    return ReadOptions(channels=channels or None, linearise=linearise, **given)


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's `reading` parameter with the reading options that it does not define itself."""
    own = {name: parameter for name, parameter in inspect.signature(command).parameters.items() if name != "reading"}
    added = {}
    for name, annotation in _READING.items():
        if name not in own:
            default = False if annotation is NoLinearise else None
            added[name] = inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
            )

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in added}
        command(reading=_read_options(given), **arguments)

    # typer reads a command's flags from these two.
    parameters = own | added
    wrapper.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    wrapper.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    vars(wrapper)["groups"] = getattr(command, "groups", {}) | {"Reading a file": list(added)}
    return wrapper
