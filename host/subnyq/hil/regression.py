"""A whole run of `subnyq hil`: chooses the cases, starts the target, and keeps the baseline and the results."""

import difflib
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from subnyq.hil import runner, suite
from subnyq.hil.cases import read_cases
from subnyq.hil.junit import check_replaceable, write_junit
from subnyq.hil.outcomes import Baseline, Outcome
from subnyq.hil.runner import Check
from subnyq.hil.targets import open_target, rig_name
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_folder


@dataclass(frozen=True, repr=False)
class Results:
    """What `run` found. `outcomes` has one for each case, and `identity` is what the firmware says of itself."""

    target: str
    identity: dict[str, Any]
    outcomes: list[Outcome]

    @property
    def passed(self) -> bool:
        """Whether no case failed, and each could be run."""
        return not any(outcome.problems or outcome.error for outcome in self.outcomes)

    def summary(self) -> str:
        """Counts the verdicts in words, such as "20 passed, 1 failed"."""
        counts = Counter(outcome.verdict.lower() for outcome in self.outcomes)
        return ", ".join(f"{count} {verdict}" for verdict, count in counts.items())

    def __repr__(self) -> str:
        return f"<Results: {self.summary()} on the {self.target} target>"


def _names_matching(pattern: str, names: list[str]) -> list[str]:
    """Returns the name that equals the pattern, or else those that match it in any case. It refuses to return none."""
    if pattern in names:
        return [pattern]
    matching = [name for name in names if fnmatchcase(name.lower(), pattern.lower())]
    if matching:
        return matching
    likely = difflib.get_close_matches(pattern, names, 1, cutoff=0.8)
    if likely:
        raise SubnyqError(f"there is no case {pattern!r}; use {likely[0]!r}")
    raise SubnyqError(f"there is no case {pattern!r}; use one of {', '.join(repr(name) for name in names)}")


def _chosen(checks: dict[str, Check], only: str | Sequence[str]) -> dict[str, Check]:
    """Returns the checks that `only` names or matches, in their own order."""
    patterns = [only] if isinstance(only, str) else only
    wanted: set[str] = set()
    for pattern in patterns:
        wanted.update(_names_matching(pattern, list(checks)))
    if not wanted:
        raise SubnyqError("`only` is an empty list, so no case would run; name a case, or leave it out")
    return {name: check for name, check in checks.items() if name in wanted}


def _path(name: str | os.PathLike[str] | None) -> Path | None:
    return None if name is None else Path(name)


def run(
    cases: str | os.PathLike[str] | None = None,
    *,
    target: str = "virtual",
    uf2: str | os.PathLike[str] | None = None,
    port: str | None = None,
    firmware: str | os.PathLike[str] | None = None,
    only: str | Sequence[str] | None = None,
    loopback: bool = False,
    baseline: str | os.PathLike[str] | None = None,
    save_baseline: bool = False,
    junit: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int, str], object] | None = None,
) -> Results:
    """Plays signals into a board, records and recovers them, and checks every sample and each case's limits.

    A case that fails raises nothing. Its capture and a report are kept in the folder hil-failures.

    Parameters
    ----------
    cases : path, optional
        A TOML file of cases. By default the built-in suite.
    target : {"virtual", "emulated", "board"}
    uf2 : path, optional
        A MicroPython image, for the emulated target.
    port : str, optional
        Of the board target. By default that of the only board that is plugged in.
    firmware : path, optional
        A folder with main.py and subnyq_fw, to test instead of subnyq's own firmware. A real board is flashed with it.
    only : str or list of str, optional
        The names of the cases to run. A `*` in one stands for any text.
    loopback : bool
        Feed every case through the simulated loopback, as a real board is fed.
    baseline : path, optional
        A case fails if a figure is over 10% worse than in this file, or if the file does not have the case.
    save_baseline : bool
        Store the figures of the cases that pass in that file instead.
    junit : path, optional
        Where to write the results as JUnit XML.
    progress : callable, optional
        Called before each case with the number done, the total and the case's name.

    Returns
    -------
    Results
        With `passed` and `outcomes`. Each outcome has `name`, `passed`, `problems`, `error`, `figures` and `files`.

    Examples
    --------
    >>> subnyq.hil.run(only="jittered", loopback=True)
    <Results: 1 passed on the virtual loopback target>
    """
    cases_file = _path(cases)
    baseline_file = _path(baseline)
    junit_file = _path(junit)
    if save_baseline and baseline_file is None:
        raise SubnyqError("`save_baseline=True` needs a file to store it in; name one with `baseline`")
    if junit_file:
        junit_file.parent.mkdir(parents=True, exist_ok=True)
        check_replaceable(junit_file)
    if baseline_file:
        check_folder(baseline_file)
    if cases_file:
        checks = {case.name: runner.check_of(case) for case in read_cases(cases_file)}
    else:
        checks = suite.checks(exact=target != "board" and not loopback)
    if only is not None:
        checks = _chosen(checks, only)
    rig = rig_name(target, loopback)
    stored = Baseline(baseline_file, rig, saving=save_baseline) if baseline_file else None
    to_compare_with = None if save_baseline else stored
    failures = junit_file.with_name(runner.FAILURES) if junit_file else Path(runner.FAILURES)

    outcomes: list[Outcome] = []
    with Outputs(force=False, inputs=[cases, uf2, baseline]) as outputs:
        results_file = outputs.reserve(junit_file, own=True)
        with open_target(target, _path(uf2), port, exact=not loopback, firmware=_path(firmware)) as board:
            for name, check in checks.items():
                if progress:
                    progress(len(outcomes), len(checks), name)
                outcomes.append(runner.run_check(name, check, board, to_compare_with, failures))
        if results_file:
            write_junit(results_file, rig, board.identity, outcomes)
    if stored and save_baseline:
        for outcome in outcomes:
            if outcome.passed and outcome.figures:
                stored.store(outcome.name, outcome.figures)
    return Results(rig, board.identity, outcomes)
