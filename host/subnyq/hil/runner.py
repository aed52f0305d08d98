"""Runs checks one after another on a target, and keeps the capture and a report of each that fails."""

import re
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from subnyq.board.device import ClipTooLong
from subnyq.codec.opening import open_capture
from subnyq.hil.cases import Case
from subnyq.hil.outcomes import Baseline, Outcome
from subnyq.hil.playing import CannotRun, play
from subnyq.hil.targets import Target
from subnyq.model.signal import Signal
from subnyq.reporting.report import write_report
from subnyq.support.errors import SubnyqError, SubnyqWarning, unmarked
from subnyq.support.outputs import Outputs
from subnyq.support.paths import free_name

FAILURES = "hil-failures"  # the folder
Check = Callable[[Target, Path], Outcome]  # takes a folder for its captures


def check_of(case: Case) -> Check:
    """Returns the check that plays a case."""
    return lambda target, folder: play(target, case, folder)


def _write_failure_report(capture: Path, reference: Signal | None, outcome: Outcome) -> Path | None:
    """Writes a report beside a failed case's capture. Returns None if it cannot, as when a channel has no sample."""
    page = free_name(capture.with_suffix(".html"))
    try:
        with warnings.catch_warnings(action="ignore", category=SubnyqWarning), Outputs(force=False) as outputs:
            opened = open_capture(capture)
            write_report(
                outputs.reserve(page), opened, outcome.recovery, reference=reference, failures=outcome.problems
            )
    except SubnyqError:
        return None
    return page


def _keep_evidence(outcome: Outcome, folder: Path) -> list[Path]:
    """Copies each of an outcome's captures into the folder, with a report. Returns the files."""
    stem = re.sub(r"\W+", "-", outcome.name).strip("-")[:80] or "case"
    kept = []
    for run, reference in outcome.evidence:
        folder.mkdir(parents=True, exist_ok=True)
        capture = free_name(folder / f"{stem}.snq")
        with Outputs(force=False) as outputs, outputs.reserve(capture).writing() as temporary:
            shutil.copyfile(run.capture.reader.path, temporary)
        kept.append(capture)
        if page := _write_failure_report(capture, reference, outcome):
            kept.append(page)
    return kept


def _outcome_of(check: Check, target: Target, folder: Path) -> Outcome:
    """Runs a check. A board that refuses or stops answering fails it.

    A parameter that an error names is a key of the case, so it is unmarked, and does not become a flag.
    """
    try:
        return check(target, folder)
    except (CannotRun, ClipTooLong) as error:
        return Outcome(error=unmarked(error))
    except SubnyqError as error:
        return Outcome(problems=[unmarked(error)])
    except OSError as error:
        return Outcome(problems=[f"the link to the board broke ({error})"])


def run_check(name: str, check: Check, target: Target, baseline: Baseline | None, failures: Path | None) -> Outcome:
    """Runs a check, and compares its figures with the baseline. If it fails, its evidence goes into `failures`."""
    began = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="subnyq-", ignore_cleanup_errors=True) as folder:
        outcome = _outcome_of(check, target, Path(folder))
        outcome.name = name
        if baseline:
            outcome.problems += baseline.regressions(outcome)
        if outcome.problems and failures:
            outcome.files = _keep_evidence(outcome, failures)
    outcome.evidence = []  # its captures went with the temporary folder
    outcome.seconds = time.monotonic() - began
    return outcome
