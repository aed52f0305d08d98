"""The command `subnyq evaluate`."""

from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.helping import group
from subnyq.support.outputs import Outputs

if TYPE_CHECKING:
    from subnyq.accuracy.evaluation import Evaluation
    from subnyq.accuracy.trials import Trial
    from subnyq.model.description import Description


_CLEARLY_FEWER = 0.9
Cells = dict[str, dict[float, str]]  # a table's text, by the row's name and then by ratio


def _error_cells(trials: list["Trial"], matched: list["Trial"]) -> Cells:
    """Tabulates each scheme's and method's PRDN. `matched` is a slower ADC with the adaptive scheme's conversions."""
    cells: Cells = defaultdict(dict)
    for trial in trials:
        mark = "~" if trial.estimated else ""
        cells[f"{trial.scheme} {trial.method}"][trial.ratio] = f"{mark}{trial.prdn:.2f}"
    slower_prdn = {trial.spent: trial.prdn for trial in matched}
    for trial in trials:
        if trial.scheme == "adaptive":
            cells["slower-adc, as many as adaptive"][trial.ratio] = f"{slower_prdn[trial.spent]:.2f}"
    return cells


def _cost_cells(trials: list["Trial"]) -> Cells:
    """Tabulates each scheme's conversions and bytes."""
    cells: Cells = defaultdict(dict)
    for trial in trials:
        cells[f"{trial.scheme} conversions (%)"][trial.ratio] = f"{100 * trial.spent:.1f}"
        cells[f"{trial.scheme} capture (kB)"][trial.ratio] = f"{trial.bytes / 1000:.1f}"
    return cells


def _print_by_ratio(title: str, cells: Cells, ratios: list[float]) -> None:
    rows = [[name, *(row.get(ratio, "") for ratio in ratios)] for name, row in cells.items()]
    output.show(title)
    output.print_table(["ratio", *(f"{ratio:g}" for ratio in ratios)], rows)
    output.show("")


def _print_tables(result: "Evaluation") -> None:
    """Prints the error and the cost of every trial, with the slower ADC's whether or not it was asked for."""
    trials = list(dict.fromkeys(result.trials + result.rival))
    ratios = sorted({trial.ratio for trial in trials})
    title = "PRDN (%) of the worst channel"
    if any(trial.estimated for trial in trials):
        title += "; ~ is estimated"
    _print_by_ratio(title, _error_cells(trials, result.matched), ratios)
    _print_by_ratio("Cost", _cost_cells(trials), ratios)
    rows = []
    for trial in sorted(result.bounded, key=lambda trial: trial.bytes):
        mark = "~" if trial.estimated else ""
        way = f"{trial.scheme} {trial.ratio:g}" if trial.ratio < 1 else "every point"
        rows.append([way, f"{trial.max_error or 0:g}", f"{mark}{trial.prdn:.2f}", f"{trial.bytes / 1000:.1f}"])
    output.show("With --max-error")
    output.print_table(["sampling", "bound", "PRDN (%)", "capture (kB)"], rows)
    output.show("")


def _print_json(result: "Evaluation", target_prdn: float, picture: Path | None) -> None:
    output.print_json(
        {
            "target_prdn": target_prdn,
            "advice": asdict(result.advice),
            "best": result.best._asdict() if result.best else None,
            "commands": result.commands,
            "plot": str(picture) if picture else None,
            "trials": [trial._asdict() for trial in result.trials],
            "matched": [trial._asdict() for trial in result.matched],
            "bounded": [trial._asdict() for trial in result.bounded],
            "bounded_rival": result.bounded_rival._asdict() if result.bounded_rival else None,
        }
    )


def _print_advice_on_bytes(result: "Evaluation", rate: float, unit: str) -> None:
    """Prints the way with the fewest bytes, and the slower ADC if that could do with clearly fewer still."""
    advice = result.advice
    way = f"{advice.scheme} at {advice.ratio:g}" if advice.ratio < 1 else "every point"
    if advice.max_error is not None:
        way += f", within {advice.max_error:g} {unit}".rstrip()
    lossless = result.bounded[0]
    output.show(
        f"Advice, for the fewest bytes: {way}. That gives PRDN {advice.prdn:.2f}% in {advice.bytes / 1000:.1f} kB, "
        f"which is {advice.bytes / lossless.bytes:.0%} of every point without loss."
    )
    rival = result.bounded_rival
    if rival is not None and rival.max_error and rival.bytes < _CLEARLY_FEWER * advice.bytes:
        output.show(
            f"A slower ADC would need only {rival.bytes / 1000:.1f} kB, at {rival.ratio * rate:.3g} Hz with "
            f"--max-error {rival.max_error:.3g}, but behind a steep anti-alias filter at half that rate."
        )


def _print_advice(result: "Evaluation", target_prdn: float, minimise: str, about: "Description") -> None:
    """Prints the best of subnyq's own schemes, the advice, and the commands that follow it."""
    best = result.best
    advice = result.advice
    if best is None:
        output.show(f"No ratio tried meets PRDN {target_prdn:g}% with subnyq's schemes; a --profile may help.")
    else:
        output.show(
            f"Lowest ratio that meets PRDN {target_prdn:g}%: {best.ratio:g} ({best.scheme}, {best.method}: "
            f"{best.prdn:.2f}%, converting {best.spent:.1%} of the points)"
        )
    unit = " or ".join(dict.fromkeys(about.units))
    if minimise == "bytes":
        _print_advice_on_bytes(result, about.rate, unit)
    elif advice.scheme == "slower-adc":
        output.show(
            f"Advice: a slower ADC does better here, with PRDN {advice.prdn:.2f}% from {advice.spent:.1%} of the "
            f"conversions. Sample at {advice.rate_hz:.10g} Hz behind a steep anti-alias filter whose corner is at "
            f"{advice.corner_hz:.10g} Hz. The figure is for an ideal filter, so leave a real one some room."
        )
    elif best:
        output.show(f"Advice: {advice.scheme}, which a slower ADC does not beat here.")
    else:
        output.show("Advice: keep every point.")
    if advice.commands:
        output.show(*(f"  {command}" for command in advice.commands))
    else:
        output.show(f"A board's grid is from 1 Hz to 1 MHz, so {advice.rate_hz:.10g} Hz needs other hardware.")
    if advice.commands and advice.max_error is not None and unit != "V":
        output.show("That bound is in the file's unit. A bare pin is read in volts, so add your sensor's --preset.")


@options.reads_files
@group("What to try", "ratios schemes methods points stagger profile jobs")
def run(
    reading: options.Reading,
    source: Annotated[Path, Argument(metavar="INPUT", help="A recording at the full rate.")],
    target_prdn: Annotated[float, Option(min=0, help="The largest error that you accept, in percent.")] = 10.0,
    minimise: Annotated[str, Option(metavar="bytes|conversions", help="What the advice saves.")] = "bytes",
    save_preset: Annotated[
        Path | None, Option(help="Write the advice into this TOML file, for record --preset.")
    ] = None,
    ratios: Annotated[str | None, Option(help="Ratios to try.  [default: a search from 0.02 to 0.9]")] = None,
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
    """Find the scheme, ratio and bound that meet a target with the fewest bytes or conversions.

    \b
    Example:
      subnyq evaluate swallow.wav --target-prdn 5 --save-preset mine.toml
      subnyq evaluate swallow.wav --target-prdn 5 --minimise conversions
    """
    from subnyq import files
    from subnyq.accuracy.evaluation import evaluate
    from subnyq.formats.pictures import reserve_picture

    with Outputs(force, [source, profile]) as outputs:
        curves = reserve_picture(outputs, picture)
        preset_file = outputs.reserve(save_preset)
        signal = files.open(source, reading)
        with output.progress("evaluating") as advance:
            result = evaluate(
                signal,
                target_prdn,
                minimise=minimise,
                ratios=None if ratios is None else options.numbers(ratios, "--ratios"),
                schemes=options.listed(schemes),
                methods=options.listed(methods),
                points=points,
                stagger=stagger,
                profile=profile,
                jobs=jobs,
                plot=curves,
                save_preset=preset_file,
                progress=advance,
            )
    about = signal.about
    if points and about.length > points:
        output.say(f"Using the first {points / about.rate:.4g} s of {about.duration:.4g} s; --points changes that.")
    if as_json:
        _print_json(result, target_prdn, picture)
        return
    _print_tables(result)
    if picture:
        output.show(f"Curves: {picture}")
    _print_advice(result, target_prdn, minimise, about)
    if save_preset:
        output.show(f"Wrote {save_preset}, with which record --preset follows the advice.")
