from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.helping import group
from subnyq.support.outputs import Outputs

if TYPE_CHECKING:
    from subnyq.accuracy.evaluation import Evaluation
    from subnyq.recovery.metrics import Trial


def _print_tables(trials: list["Trial"], matched: list["Trial"]) -> None:
    ratios = sorted({trial.ratio for trial in trials})
    errors: dict[str, dict[float, str]] = {}
    costs: dict[str, dict[float, str]] = {}
    for t in trials:
        errors.setdefault(f"{t.scheme} {t.method}", {})[t.ratio] = "~" * t.estimated + f"{t.prdn:.2f}"
        costs.setdefault(f"{t.scheme} conversions (%)", {})[t.ratio] = f"{100 * t.spent:.1f}"
        costs.setdefault(f"{t.scheme} capture (kB)", {})[t.ratio] = f"{t.bytes / 1000:.1f}"
    if rival := {t.spent: f"{t.prdn:.2f}" for t in matched}:
        errors["slower-adc, as many as adaptive"] = {t.ratio: rival[t.spent] for t in trials if t.scheme == "adaptive"}
    for title, rows in (("PRDN (%) of the worst channel", errors), ("Cost", costs)):
        output.show(title + ("; ~ is estimated" if rows is errors and any(t.estimated for t in trials) else ""))
        cells = ([name, *(row.get(ratio, "") for ratio in ratios)] for name, row in rows.items())
        output.print_table(["ratio", *(f"{ratio:g}" for ratio in ratios)], cells)
        output.show("")


def _print_advice(result: "Evaluation", target_prdn: float) -> None:
    best, advice = result.best, result.advice
    if best is None:
        output.show(f"No ratio tried meets PRDN {target_prdn:g}% with subnyq's schemes; a --profile may help.")
    else:
        output.show(
            f"Lowest ratio that meets PRDN {target_prdn:g}%: {best.ratio:g} ({best.scheme}, {best.method}: "
            f"{best.prdn:.2f}%, converting {best.spent:.1%} of the points)"
        )
    if advice.scheme == "slower-adc":
        output.show(
            f"Advice: a slower ADC does better here, with PRDN {advice.prdn:.2f}% from {advice.spent:.1%} of the "
            f"conversions. Sample at {advice.rate_hz:.10g} Hz behind a steep anti-alias filter whose corner is at "
            f"{advice.corner_hz:.10g} Hz. The figure is for an ideal filter, so leave a real one some room."
        )
    else:
        output.show(
            f"Advice: {advice.scheme}, which a slower ADC does not beat here." if best else "Advice: keep every point."
        )
    if advice.commands:
        output.show(*(f"  {command}" for command in advice.commands))
    else:
        output.show(f"A board's grid is from 1 Hz to 1 MHz, so {advice.rate_hz:.10g} Hz needs other hardware.")


@options.reads_files
@group("What to try", "ratios schemes methods points stagger profile jobs")
def run(
    reading: options.Reading,
    source: Annotated[Path, Argument(metavar="INPUT", help="A recording at the full rate.")],
    target_prdn: Annotated[float, Option(min=0, help="The largest error that you accept, in percent.")] = 10.0,
    ratios: Annotated[str, Option(help="Ratios to try.")] = "0.05,0.1,0.15,0.2,0.25,0.3,0.4,0.5,0.6,0.7,0.8,0.9",
    schemes: Annotated[str, Option(help="Schemes to try.")] = "uniform,jittered,random,adaptive,slower-adc",
    methods: Annotated[str, Option(help="Methods to try.")] = "auto,mp,spline",
    points: Annotated[
        int | None, Option(min=64, help="Use only this many samples of each channel, from the start.")
    ] = None,
    picture: Annotated[
        Path | None, Option("-o", "--plot", help="Draw the curves into this PNG, SVG or PDF file.")
    ] = None,
    stagger: options.Stagger = False,
    profile: options.ProfilePath = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Find the fewest conversions that meet a target, by any scheme or by a slower ADC.

    \b
    Example:
      subnyq evaluate swallow.wav --target-prdn 5
    """
    from subnyq import files
    from subnyq.accuracy.evaluation import evaluate
    from subnyq.files.captures import refuse_thinned_capture
    from subnyq.formats.pictures import reserve_picture

    with Outputs(force, [source, profile]) as outputs:
        curves = reserve_picture(outputs, picture)
        signal = files.open(source, reading)
        refuse_thinned_capture(signal, "evaluated")
        if points and (about := signal.about).length > points:
            output.say(f"Using the first {points / about.rate:.4g} s of {about.duration:.4g} s; --points changes that.")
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
                plot=curves,
                progress=advance,
            )
    if as_json:
        found = {
            "best": result.best and result.best._asdict(),
            "commands": result.commands,
            "plot": picture and str(picture),
        }
        tried = {name: [trial._asdict() for trial in getattr(result, name)] for name in ("trials", "matched")}
        output.print_json({"target_prdn": target_prdn, "advice": asdict(result.advice), **found, **tried})
        return
    _print_tables(list(dict.fromkeys(result.trials + result.rival)), result.matched)
    if picture:
        output.show(f"Curves: {picture}")
    _print_advice(result, target_prdn)
