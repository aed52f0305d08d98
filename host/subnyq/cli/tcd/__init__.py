from typer import Typer

from subnyq.cli.tcd import bci, decide, envelope, features

app = Typer(
    help="Transcranial Doppler: envelope, features, brain-computer interface.\n\n\b\nExample:\n  subnyq tcd features "
    "rest.exp"
)
for module in (envelope, features, bci, decide):
    app.command(module.__name__.rsplit(".", 1)[1])(module.run)
