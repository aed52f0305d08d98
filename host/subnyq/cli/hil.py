from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from subnyq.cli import options, output
from subnyq.errors import SubnyqError, warn
from subnyq.paths import check_distinct

if TYPE_CHECKING:
    from subnyq.hil.outcomes import Outcome


def _print(title: str, outcomes: "list[Outcome]") -> None:
    from subnyq.hil.outcomes import FIGURES

    print(output.printable(title))
    output.print_table(
        ["case", "result", *(figure.heading for figure in FIGURES.values())],
        (
            [
                each.name,
                each.verdict,
                *(f"{each.figures[name]:.3g}" if name in each.figures else "" for name in FIGURES),
            ]
            for each in outcomes
        ),
    )
    for each in outcomes:
        kept = [f"see {' and '.join(map(str, each.files))}"] * bool(each.files)
        for line in (*each.problems, *kept, *filter(None, [each.skipped])):
            print(output.printable(f"{each.name}: {line}"))
    verdicts = [each.verdict.lower() for each in outcomes]
    counts = ", ".join(f"{verdicts.count(verdict)} {verdict}" for verdict in dict.fromkeys(verdicts))
    print(f"{counts} in {sum(each.seconds for each in outcomes):.0f} s.")


def _run(
    cases: Path | None,
    kind: str,
    uf2: Path | None,
    port: str | None,
    stored: Path | None,
    save: bool,
    junit: Path | None,
) -> bool:
    """True if every case passed."""
    from subnyq.hil import running, suite
    from subnyq.hil.cases import read_cases
    from subnyq.hil.junit import check_replaceable, write_junit
    from subnyq.hil.outcomes import Baseline
    from subnyq.hil.targets import open_target

    if save and stored is None:
        raise SubnyqError("--save-baseline needs a file to store it in; add --baseline FILE")
    if junit:
        junit.parent.mkdir(parents=True, exist_ok=True)
        check_replaceable(junit)
    check_distinct(junit, stored, inputs=(cases, uf2))
    checks = (
        {case.name: running.check_of(case) for case in read_cases(cases)}
        if cases
        else suite.checks(exact=kind != "board")
    )
    baseline = Baseline(stored, kind, saving=save) if stored else None
    failures, outcomes = (junit.parent if junit else Path()) / running.FAILURES, []
    with output.progress(f"starting the {kind} target") as show, open_target(kind, uf2, port) as target:
        for done, (name, check) in enumerate(checks.items()):
            show(done, len(checks), output.printable(name))
            outcomes.append(running.run_check(name, check, target, None if save else baseline, failures))
    about = target.identity
    _print(f"Target: {kind}, firmware {about['firmware']} on {about['interpreter']}", outcomes)
    if junit:
        write_junit(junit, target, outcomes)
    if baseline:
        measured = [each for each in outcomes if each.figures]
        for each in measured:
            if save and each.passed:
                baseline.store(each.name, each.figures)
        if missing := [each.name for each in measured if each.name not in baseline.cases]:
            warn(f"{stored} has no figures of {output.names(missing)} on the {kind} target, so none was compared")
    if stuck := next((each for each in outcomes if each.error), None):
        raise SubnyqError(f"case {stuck.name!r} could not run: {stuck.error}")
    return not any(each.problems for each in outcomes)


def run(
    cases: Annotated[
        Path | None, Argument(metavar="[CASES.toml]", help="Your own cases. Without it, the built-in suite.")
    ] = None,
    target: Annotated[str, Option(metavar="virtual|emulated|board", help="The kind of board to test.")] = "virtual",
    uf2: Annotated[Path | None, Option(metavar="IMAGE", help="A MicroPython image, for the emulated RP2040.")] = None,
    port: options.Port = None,
    baseline: Annotated[Path | None, Option(help="Fail a figure that is over 10% worse than in this file.")] = None,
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
      subnyq hil cases.toml --target board --baseline baseline.json --junit results.xml
    """
    try:
        passed = _run(cases, target, uf2, port, baseline, save_baseline, junit)
    except (SubnyqError, OSError) as error:
        raise Exit(output.fail(error, 2)) from None
    if not passed:
        raise Exit(1)
