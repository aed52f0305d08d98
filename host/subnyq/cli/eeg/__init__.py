from typer import Typer

from subnyq.cli.eeg import compress, recover, speller, train
from subnyq.cli.helping import add_commands

app = Typer(
    help="EEG: compress by projection, recover, and test the P300 speller.\n\n\b\nExample:\n  subnyq eeg speller "
    "p300.mat --ratio 10"
)
add_commands(app, train, compress, recover, speller)
