"""What a case measured, and whether that is within its limits and no worse than a stored baseline."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from subnyq.hil.measurement import Run
from subnyq.model.signal import Signal
from subnyq.recovery.options import RecoveryOptions
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_readable

BASELINE_VERSION = 1
_BASELINE_MARGIN = 1.1


class Figure(NamedTuple):
    """Lower is better. A figure may pass its baseline by a tenth and by `slack`, which covers chance."""

    heading: str
    phrase: str  # with a place for the value
    slack: float


# A case's limit on each is the name with `max_` before it.
FIGURES = {
    "prdn": Figure("PRDN (%)", "the PRDN is {:.4g}%", 0.1),
    "lost_frames": Figure("lost frames", "{:.0f} frame(s) were lost", 0),
    "lateness_us": Figure("lateness (us)", "a conversion was {:.0f} us late", 2),
    "bits_per_sample": Figure("bits/sample", "the link carried {:.4g} bits a sample", 0),
    "ratio": Figure("ratio", "the board converted {:.4g} of the points", 0.002),
}


@dataclass(repr=False)
class Outcome:
    """`problems` has a sentence for each way in which the case failed."""

    name: str = ""
    figures: dict[str, float] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    skipped: str = ""  # why it does not apply to the target
    error: str = ""  # why it could not be run
    seconds: float = 0.0
    evidence: list[tuple[Run, Signal | None]] = field(default_factory=list)  # each recording, with its reference
    recovery: RecoveryOptions = field(default_factory=RecoveryOptions)  # for their reports
    files: list[Path] = field(default_factory=list)  # which were kept of those

    @property
    def verdict(self) -> str:
        return "error" if self.error else "FAILED" if self.problems else "skipped" if self.skipped else "passed"

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"

    def __repr__(self) -> str:
        return f"<Outcome: {self.name} {self.verdict}: {'; '.join(self.problems) or self.error or self.figures}>"


class Baseline:
    """Figures by target, case and name, in a JSON file. One that does not exist yet is empty if it is to be saved."""

    def __init__(self, path: Path, target: str, *, saving: bool) -> None:
        self._path, self._targets = path, dict[str, dict[str, dict[str, float]]]()
        if path.exists():
            check_readable(path)
            self._targets = self._read()
        elif not saving:
            raise SubnyqError(f"{path} does not exist; store a baseline there first with --save-baseline")
        self._target = target
        self.cases = self._targets.setdefault(target, {})

    def _read(self) -> dict[str, dict[str, dict[str, float]]]:
        try:
            stored = json.loads(self._path.read_bytes())
            newer = stored["version"] > BASELINE_VERSION
            cases = [] if newer else [case for target in stored["targets"].values() for case in target.values()]
            if not all(math.isfinite(value) for case in cases for value in case.values()):
                raise ValueError
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            raise SubnyqError(f"{self._path} is not a baseline; give a file that --save-baseline wrote") from None
        if newer:
            raise SubnyqError(
                f"{self._path} has version {stored['version']}, newer than this program's; upgrade subnyq"
            )
        return stored["targets"]

    def allows(self, case: str, name: str, value: float, slack: float) -> bool:
        return name not in self.cases.get(case, {}) or value <= _BASELINE_MARGIN * self.cases[case][name] + slack

    def regressions(self, outcome: Outcome) -> list[str]:
        """A case that measured figures, and has none stored, could get worse unseen. So that is one too."""
        if outcome.figures and not self.cases.get(outcome.name):
            return [
                f"the baseline {self._path} does not have this case on the {self._target} target; "
                "store its figures with --save-baseline"
            ]
        return [
            f"{FIGURES[name].phrase.format(value)}, against {self.cases[outcome.name][name]:.4g} in the baseline"
            for name, value in outcome.figures.items()
            if not self.allows(outcome.name, name, value, FIGURES[name].slack)
        ]

    def store(self, case: str, figures: dict[str, float]) -> None:
        """Keeps what another run has stored since this one began."""
        self.cases[case] = {name: round(float(value), 4) for name, value in figures.items() if math.isfinite(value)}
        with Outputs(force=True) as outputs, outputs.reserve(self._path).writing() as temporary:
            targets = self._read() if self._path.exists() else {}
            targets.setdefault(self._target, {})[case] = self.cases[case]
            text = json.dumps({"version": BASELINE_VERSION, "targets": targets}, indent=2, sort_keys=True)
            temporary.write_text(text + "\n", "utf-8")
