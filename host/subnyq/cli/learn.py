from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.support.outputs import Outputs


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
    from subnyq.files.profiles import learn_from, write_profile

    with Outputs(force, [pilot]) as outputs:
        target = outputs.reserve(profile)
        with output.progress("learning"):
            learned, signal = learn_from(pilot, reading)
        write_profile(target, learned)
    output.show(f"Wrote {profile}: learned from {signal.duration:.3g} s at {signal.rate:g} Hz.")
