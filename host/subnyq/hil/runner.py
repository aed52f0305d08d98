"""Runs checks one after another on a target, and keeps the capture and a report of each that fails."""

import re
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from subnyq.board.device import ClipTooLong
from subnyq.codec.opening import open_capture
from subnyq.hil.cases import Case
from subnyq.hil.outcomes import Baseline, Outcome
from subnyq.hil.playing import CannotRun, play
from subnyq.hil.targets import Target
from subnyq.reporting.report import write_report
from subnyq.support.errors import SubnyqError, SubnyqWarning
from subnyq.support.outputs import Outputs
from subnyq.support.paths import free_name

FAILURES = "hil-failures"  # the folder
Check = Callable[[Target, Path], Outcome]  # takes a folder for its captures


def check_of(case: Case) -> Check:
    return lambda target, folder: play(target, case, folder)


def _keep(outcome: Outcome, folder: Path) -> None:
    stem = re.sub(r"\W+", "-", outcome.name).strip("-")[:80] or "case"
    for run, reference in outcome.evidence:
        folder.mkdir(parents=True, exist_ok=True)
        capture = free_name(folder / f"{stem}.snq")
        with Outputs(force=False) as outputs, outputs.reserve(capture).writing() as temporary:
            shutil.copyfile(run.capture.reader.path, temporary)
        outcome.files.append(capture)
        page = free_name(capture.with_suffix(".html"))
        with suppress(SubnyqError), warnings.catch_warnings(action="ignore", category=SubnyqWarning):
            # A report needs a sample on every channel.
            with Outputs(force=False) as outputs:
                write_report(
                    outputs.reserve(page),
                    open_capture(capture),
                    outcome.recovery,
                    reference=reference,
                    failures=outcome.problems,
                )
            outcome.files.append(page)


def run_check(name: str, check: Check, target: Target, baseline: Baseline | None, failures: Path | None) -> Outcome:
    """A board that refuses or stops answering fails the check. Its evidence goes into `failures`."""
    began = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="subnyq-", ignore_cleanup_errors=True) as folder:
        try:
            outcome = check(target, Path(folder))
        except (CannotRun, ClipTooLong) as error:
            outcome = Outcome(name, error=str(error))
        except SubnyqError as error:
            outcome = Outcome(name, problems=[str(error)])
        except OSError as error:
            outcome = Outcome(name, problems=[f"the link to the board broke ({error})"])
        outcome.name = name
        outcome.problems += baseline.regressions(outcome) if baseline else []
        if outcome.problems and failures:
            _keep(outcome, failures)
    outcome.evidence, outcome.seconds = [], time.monotonic() - began
    return outcome
