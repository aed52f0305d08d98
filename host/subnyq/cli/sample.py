from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_capture_name


@options.reads_files
def run(
    reading: options.Reading,
    source: Annotated[Path, Argument(metavar="INPUT", help="A recording at the full rate.")],
    capture: Annotated[Path, Option("-o", "--output", help="The .snq file to write.")],
    scheme: options.Scheme = None,
    ratio: options.Ratio = None,
    max_error: options.MaxError = None,
    max_miss: options.MaxMiss = None,
    seed: options.Seed = 0,
    stagger: options.Stagger = False,
    force: options.Force = False,
) -> None:
    """Thin a full-rate file into a capture, with no board.

    \b
    Example:
      subnyq sample swallows.wav --ratio 0.3 -o x.snq
      subnyq sample swallows.wav --max-error 0.002 -o small.snq
    """
    from subnyq import files
    from subnyq.files.thinning import sample, scheme_for
    from subnyq.sampling.plans import check_options

    check_options(scheme, ratio, seed, max_miss, max_error)
    check_capture_name(capture)
    with Outputs(force, [source]) as outputs:
        target = outputs.reserve(capture)
        recording = files.recovered(files.open(source, reading))
        scheme, reason = scheme_for(recording.about, scheme, ratio, max_miss, max_error, stagger)
        output.say_why_jittered(reason)
        with output.progress("sampling") as advance:
            share = sample(
                target,
                recording,
                ratio,
                scheme,
                seed,
                max_error=max_error,
                max_miss=max_miss,
                stagger=stagger,
                progress=advance,
            )
    about = recording.about
    asked = reading.channels or []
    if len(asked) == 1 and str(asked[0]).isdecimal() and asked[0] not in about.labels:  # it may be meant as a count
        output.show(f"--channels {asked[0]} is a number from 0 here, so this took {output.names(about.labels)}.")
    channels = f"{len(about.channels)} channel(s): {output.names(about.labels)}"
    output.show(f"Wrote {capture}: {share:.1%} of {about.length} points, {scheme}, {channels}.")
    output.print_bound(max_error, about.units, is_every_point=share == 1)
