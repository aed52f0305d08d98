"""subnyq tcd: the commands for transcranial Doppler."""

from typer import Typer

from subnyq.cli.helping import add_commands
from subnyq.cli.tcd import bci, decide, envelope, features, laterality

app = Typer(
    help="Transcranial Doppler: envelope, features, laterality, brain-computer interface.\n\n\b\nExample:\n"
    "  subnyq tcd features rest.exp"
)
add_commands(app, envelope, features, laterality, bci, decide)
