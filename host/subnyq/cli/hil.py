"""The command `subnyq hil`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from subnyq.cli import options, output
from subnyq.support.errors import SubnyqError

if TYPE_CHECKING:
    from subnyq.hil.outcomes import Outcome
    from subnyq.hil.regression import Results


def _print_figures(outcomes: list["Outcome"]) -> None:
    """Prints a row for each case, with its verdict and the figures that it has."""
    from subnyq.hil.outcomes import FIGURES

    rows = []
    for outcome in outcomes:
        figures = [f"{outcome.figures[name]:.3g}" if name in outcome.figures else "" for name in FIGURES]
        rows.append([outcome.name, outcome.verdict, *figures])
    output.print_table(["case", "result", *(figure.heading for figure in FIGURES.values())], rows)


def _print_reasons(outcome: "Outcome") -> None:
    """Prints why a case failed, and where its evidence is."""
    lines = list(outcome.problems)
    if outcome.files:
        lines.append("see " + " and ".join(str(file) for file in outcome.files))
    for line in lines:
        output.show(f"{outcome.name}: {line}")


def _print_results(results: "Results", firmware: Path | None) -> None:
    identity = results.identity
    source = f" from {firmware}" if firmware else ""
    output.show(f"Target: {results.target}, firmware {identity['firmware']}{source} on {identity['interpreter']}")
    _print_figures(results.outcomes)
    for outcome in results.outcomes:
        _print_reasons(outcome)
    seconds = sum(outcome.seconds for outcome in results.outcomes)
    output.show(f"{results.summary()} in {seconds:.0f} s.")


def run(
    cases: Annotated[
        Path | None, Argument(metavar="[CASES.toml]", help="Your own cases. Without it, the built-in suite.")
    ] = None,
    target: Annotated[str, Option(metavar="virtual|emulated|board", help="The kind of board to test.")] = "virtual",
    uf2: Annotated[Path | None, Option(metavar="IMAGE", help="A MicroPython image, for the emulated RP2040.")] = None,
    port: options.Port = None,
    firmware: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Test this firmware instead of subnyq's own. A real board is flashed with it."),
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="NAME", help="Run only this case. It may be repeated, and * is any text.")
    ] = None,
    loopback: Annotated[
        bool, Option("--loopback", help="Feed every case through a simulated loopback, as a real board is fed.")
    ] = False,
    baseline: Annotated[
        Path | None, Option(help="Fail a case that is over 10% worse than in this file, or is not in it.")
    ] = None,
    save_baseline: Annotated[
        bool, Option("--save-baseline", help="Store the figures of the cases that pass in that file instead.")
    ] = False,
    junit: Annotated[Path | None, Option(help="Write the results as JUnit XML, for a CI server.")] = None,
) -> None:
    """Run hardware-in-the-loop regressions: play signals into a board, record, recover and check limits.

    The status is 0 if every case passes, 1 if one fails, and 2 if it could not run. The capture and a report of each
    failing case are kept in hil-failures, beside the JUnit file if there is one.

    \b
    Example:
      subnyq hil
      subnyq hil --firmware my-firmware --only jittered --loopback
      subnyq hil cases.toml --target board --baseline baseline.json --junit results.xml
    """
    from subnyq.hil import regression

    try:
        with output.progress(f"starting the {target} target") as show:
            results = regression.run(
                cases,
                target=target,
                uf2=uf2,
                port=port,
                firmware=firmware,
                only=only or None,
                loopback=loopback,
                baseline=baseline,
                save_baseline=save_baseline,
                junit=junit,
                progress=show,
            )
    except (SubnyqError, OSError) as error:
        raise Exit(output.fail(error, 2)) from None
    _print_results(results, firmware)
    for outcome in results.outcomes:
        if outcome.error:
            raise Exit(output.fail(f"case {outcome.name!r} could not run: {outcome.error}", 2))
    if not results.passed:
        raise Exit(1)
