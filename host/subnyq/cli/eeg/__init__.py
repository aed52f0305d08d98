"""The subnyq eeg commands."""

from typer import Typer

from subnyq.cli.eeg import compress, recover, speller, train
from subnyq.cli.helping import add_commands

_HELP = """EEG: compress by projection, recover, and test the P300 speller.

\b
Example:
  subnyq eeg speller p300.mat --ratio 10"""

app = Typer(help=_HELP)
add_commands(app, train, compress, recover, speller)
