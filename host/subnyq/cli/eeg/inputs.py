"""What the eeg commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Source = Annotated[Path, Argument(metavar="INPUT", help="An EEG recording.")]
Ratio = Annotated[float | None, Option(help="Compression ratio, in bits.  [default: 5]")]
Method = Annotated[str, Option(help="learned, or the paper's bernoulli, gaussian or optimised.")]
