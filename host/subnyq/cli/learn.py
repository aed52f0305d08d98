from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output


@options.reads_files
def run(
    reading: options.Reading,
    pilot: Annotated[Path, Argument(help="A few seconds, or a few hundred cycles, at the full rate.")],
    profile: Annotated[Path, Option("-o", "--output", help="The profile to write.")],
    force: options.Force = False,
) -> None:
    """Learn a signal's shapes from a full-rate pilot, for recover --profile.

    \b
    Example:
      subnyq learn pilot.wav -o bearing.profile
    """
    from subnyq.capture.file import Capture
    from subnyq.errors import SubnyqError
    from subnyq.recovery.gaussian.profiles import learn
    from subnyq.workflows.profiles import write_profile

    options.check_outputs(force, profile, inputs=(pilot,))
    if pilot.suffix.lower() == ".snq" and Capture(pilot).header.schedule.ratio < 1:
        raise SubnyqError(f"{pilot} was not recorded at the full rate; record a pilot with --ratio 1")
    signal = reading.load(pilot)
    with output.progress("learning", None):
        write_profile(profile, learn(signal))
    print(f"Wrote {profile}: learned from {signal.duration:.3g} s at {signal.rate:g} Hz.")
