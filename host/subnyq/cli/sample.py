from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options


@options.reads_files
def run(
    reading: options.Reading,
    source: Annotated[Path, Argument(metavar="INPUT", help="A recording at the full rate.")],
    capture: Annotated[Path, Option("-o", "--output", help="The .snq file to write.")],
    scheme: options.Scheme = "jittered",
    ratio: options.Ratio = 0.5,
    seed: options.Seed = 0,
    stagger: options.Stagger = False,
    force: options.Force = False,
) -> None:
    """Thin a full-rate file into a capture, with no board.

    \b
    Example:
      subnyq sample swallow.wav --scheme jittered --ratio 0.3 -o x.snq
    """
    from subnyq.capture.thinning import thin
    from subnyq.paths import replacing
    from subnyq.sampling.fixed import Schedule, check_ratio

    check_ratio(ratio)
    options.check_capture_name(capture)
    options.check_outputs(force, capture, inputs=(source,))
    signal = reading.load(source)
    plan = Schedule.from_ratio(ratio, scheme, seed, len(signal.labels), stagger)
    with replacing(capture) as temporary:
        thin(temporary, signal, plan)
    print(f"Wrote {capture}: {plan.ratio:.1%} of {len(signal.data)} points, {scheme}, {len(signal.labels)} channel(s).")
