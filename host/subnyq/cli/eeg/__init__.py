from typer import Typer

from subnyq.cli.eeg import compress, recover, speller, train

app = Typer(
    help="EEG: compress by projection, recover, and test the P300 speller.\n\n\b\nExample:\n  subnyq eeg speller "
    "p300.mat --ratio 10"
)
for module in (train, compress, recover, speller):
    app.command(module.__name__.rsplit(".", 1)[1])(module.run)
