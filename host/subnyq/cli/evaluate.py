from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.helping import group
from subnyq.paths import check_outputs


@options.reads_files
@group("What to try", "ratios schemes methods points stagger profile jobs")
def run(
    reading: options.Reading,
    source: Annotated[Path, Argument(metavar="INPUT", help="A recording at the full rate.")],
    target_prdn: Annotated[float, Option(min=0, help="The largest error that you accept, in percent.")] = 10.0,
    ratios: Annotated[str, Option(help="Ratios to try.")] = "0.05,0.1,0.15,0.2,0.25,0.3,0.4,0.5,0.6,0.7,0.8,0.9",
    schemes: Annotated[str, Option(help="Schemes to try.")] = "uniform,jittered,random",
    methods: Annotated[str, Option(help="Methods to try.")] = "auto,mp,spline",
    points: Annotated[
        int, Option(min=64, help="Use at most this many samples of each channel, from the start.")
    ] = 65536,
    picture: Annotated[
        Path | None, Option("-o", "--plot", help="Where to draw the curves.  [default: INPUT's name + -evaluate.png]")
    ] = None,
    stagger: options.Stagger = False,
    profile: options.ProfilePath = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Find how low this signal's ratio can go.

    \b
    Example:
      subnyq evaluate swallow.wav --target-prdn 5
    """
    from subnyq.formats.pictures import check_picture
    from subnyq.workflows.evaluation import evaluate

    picture = picture or options.free_name(Path(f"{source.stem}-evaluate.png"), force)
    check_picture(picture)
    check_outputs(force, picture, inputs=(source,))
    signal = reading.load(source)
    if len(signal.data) > points:
        output.say(f"Using the first {points / signal.rate:.4g} s of {signal.duration:.4g} s; --points changes that.")
    grid = sorted(set(options.numbers(ratios, "--ratios"))), options.listed(schemes), options.listed(methods)
    with output.progress("evaluating") as advance:
        result = evaluate(
            signal,
            target_prdn,
            ratios=grid[0],
            schemes=grid[1],
            methods=grid[2],
            points=points,
            stagger=stagger,
            profile=profile,
            jobs=jobs,
            plot=picture,
            progress=advance,
        )
    trials, best, commands = result.trials, result.best, result.commands
    if as_json:
        found = {"best": best and best._asdict(), "commands": commands, "plot": str(picture)}
        output.print_json({"target_prdn": target_prdn, **found, "trials": [trial._asdict() for trial in trials]})
        return
    print("PRDN (%) of the worst channel")
    headings = ["ratio", *(f"{scheme} {method}" for scheme in grid[1] for method in grid[2])]
    output.print_table(
        headings, ([f"{ratio:g}", *(f"{t.prdn:.2f}" for t in trials if t.ratio == ratio)] for ratio in grid[0])
    )
    print(f"\nCurves: {picture}")
    if best is None:
        print(f"No ratio tried meets PRDN {target_prdn:g}%. Record with --ratio 1, or try a --profile.")
    else:
        print(
            f"Lowest ratio that meets PRDN {target_prdn:g}%: {best.ratio:g} ({best.scheme}, {best.method}: "
            f"{best.prdn:.2f}%)"
        )
        print("\n".join(f"  {command}" for command in commands))
