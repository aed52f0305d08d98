"""The arguments and options that several tcd commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Source = Annotated[Path, Argument(metavar="INPUT", help="A recording or a capture.")]
Iq = Annotated[bool, Option("--iq", help="Each pair of channels is I and Q.")]
Trigger = Annotated[str | None, Option(help="A channel whose pulses, or whose codes, are the markers.")]
Events = Annotated[Path | None, Option(help="A file with a time in seconds and a name on each line.")]
