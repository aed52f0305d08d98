"""Outcomes as JUnit XML, which CI servers read."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from subnyq.hil.outcomes import Outcome
from subnyq.support.errors import SubnyqError, printable
from subnyq.support.outputs import Output

_IDENTITY_KEYS = ("firmware", "board", "interpreter", "machine")


def check_replaceable(path: Path) -> None:
    """Refuses a file that holds anything but an earlier run's results, which each run replaces."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        start = file.read(1000)
    if start and b'name="subnyq.hil.' not in start:
        raise SubnyqError(f"{path} exists, and does not hold JUnit results of subnyq hil; choose another name")


def _add_properties(parent: Element, values: Mapping[str, object]) -> None:
    group = SubElement(parent, "properties")
    for name, value in values.items():
        SubElement(group, "property", name=name, value=printable(str(value)))


def _add_case(suite: Element, suite_name: str, outcome: Outcome) -> None:
    """Adds a test case with its figures, the reasons why it did not pass, and the files that were kept."""
    case = SubElement(
        suite, "testcase", classname=suite_name, name=printable(outcome.name), time=f"{outcome.seconds:.3f}"
    )
    if outcome.figures:
        _add_properties(case, {name: f"{value:.6g}" for name, value in outcome.figures.items()})
    if not outcome.passed:
        reasons = [printable(reason) for reason in outcome.problems or [outcome.error]]
        element = SubElement(case, "error" if outcome.error else "failure", message="; ".join(reasons))
        element.text = "\n".join(reasons)
    if outcome.files:
        element = SubElement(case, "system-out")
        # GitLab and Jenkins link to a file that is named in this form.
        element.text = "\n".join(printable(f"[[ATTACHMENT|{file}]]") for file in outcome.files)


def write_junit(output: Output, target: str, identity: Mapping[str, object], outcomes: Sequence[Outcome]) -> None:
    """Writes one test suite, named after the target. `identity` is what the firmware says of itself."""
    name = f"subnyq.hil.{target.replace(' ', '.')}"
    verdicts = [outcome.verdict for outcome in outcomes]
    totals = {
        "failures": str(verdicts.count("FAILED")),
        "errors": str(verdicts.count("error")),
        "skipped": "0",
        "name": name,
        "tests": str(len(outcomes)),
        "time": f"{sum(outcome.seconds for outcome in outcomes):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, timestamp=datetime.now().isoformat(timespec="seconds"))
    about = {key: identity.get(key, "") for key in _IDENTITY_KEYS}
    _add_properties(suite, {"target": target, **about})
    for outcome in outcomes:
        _add_case(suite, name, outcome)
    indent(root)
    with output.writing() as temporary:
        ElementTree(root).write(temporary, "utf-8", xml_declaration=True)
