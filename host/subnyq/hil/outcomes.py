"""What a case measured, and whether that is within its limits and no worse than a stored baseline."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import msgspec

from subnyq.hil.measurement import Run
from subnyq.model.signal import Signal
from subnyq.recovery.options import RecoveryOptions
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_readable
from subnyq.support.versions import check_version

BASELINE_VERSION = 1
_BASELINE_MARGIN = 1.1
_Figures = dict[str, float]  # by name
_Targets = dict[str, dict[str, _Figures]]  # by target, and then by case


class Figure(NamedTuple):
    """A measure of a run, for which lower is better. It may pass its baseline by a tenth, and by `slack` for chance."""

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


class Evidence(NamedTuple):
    """A recording to keep if its case fails, with the signal to compare it with in its report."""

    run: Run
    reference: Signal | None = None


@dataclass(repr=False)
class Outcome:
    """The result of one case. `problems` has a sentence for each way in which the case failed."""

    name: str = ""
    figures: dict[str, float] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    error: str = ""  # why it could not be run
    seconds: float = 0.0
    evidence: list[Evidence] = field(default_factory=list)
    recovery: RecoveryOptions = field(default_factory=RecoveryOptions)  # for the reports on the evidence
    files: list[Path] = field(default_factory=list)  # the captures and reports that were kept

    @property
    def verdict(self) -> str:
        if self.error:
            return "error"
        if self.problems:
            return "FAILED"
        return "passed"

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"

    def __repr__(self) -> str:
        details = "; ".join(self.problems) or self.error or self.figures
        return f"<Outcome: {self.name} {self.verdict}: {details}>"


class _Versioned(msgspec.Struct):
    version: int


class _BaselineFile(_Versioned):
    targets: _Targets


def _read_baseline(path: Path) -> _Targets:
    """Reads and checks a baseline's file."""
    check_readable(path)
    refusal = SubnyqError(f"{path} is not a baseline; give a file that a run with `save_baseline=True` wrote")
    try:
        stored = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise refusal from None
    try:
        check_version(path, msgspec.convert(stored, _Versioned).version, BASELINE_VERSION)
        targets = msgspec.convert(stored, _BaselineFile).targets
    except msgspec.ValidationError:
        raise refusal from None
    for cases in targets.values():
        for figures in cases.values():
            if not all(math.isfinite(value) for value in figures.values()):
                raise refusal
    return targets


class Baseline:
    """One target's stored figures, in a JSON file. A file that does not exist yet is empty if it is to be saved."""

    def __init__(self, path: Path, target: str, *, saving: bool) -> None:
        if not (saving or path.exists()):
            raise SubnyqError(f"{path} does not exist; store a baseline there first with `save_baseline=True`")
        self._path = path
        self._target = target
        self.cases = self._stored().get(target, {})

    def _stored(self) -> _Targets:
        return _read_baseline(self._path) if self._path.exists() else {}

    def allows(self, case: str, name: str, value: float, slack: float) -> bool:
        """Tells whether a figure is within a tenth and `slack` of the stored one, or has none stored."""
        stored = self.cases.get(case, {}).get(name)
        return stored is None or value <= _BASELINE_MARGIN * stored + slack

    def regressions(self, outcome: Outcome) -> list[str]:
        """Returns a sentence for each figure that has got worse.

        A case that has figures, and none stored, could get worse unseen. So that counts as a regression too.
        """
        stored = self.cases.get(outcome.name, {})
        if outcome.figures and not stored:
            return [
                f"the baseline {self._path} does not have this case on the {self._target} target; "
                "save the baseline again to add it"
            ]
        return [
            f"{FIGURES[name].phrase.format(value)}, against {stored[name]:.4g} in the baseline"
            for name, value in outcome.figures.items()
            if not self.allows(outcome.name, name, value, FIGURES[name].slack)
        ]

    def store(self, case: str, figures: _Figures) -> None:
        """Writes one case's figures into the file. What another run has stored since this one began is kept."""
        self.cases[case] = {name: round(float(value), 4) for name, value in figures.items() if math.isfinite(value)}
        with Outputs(force=True) as outputs, outputs.reserve(self._path).writing() as temporary:
            targets = self._stored()
            targets.setdefault(self._target, {})[case] = self.cases[case]
            text = json.dumps({"version": BASELINE_VERSION, "targets": targets}, indent=2, sort_keys=True)
            temporary.write_text(text + "\n", "utf-8")
