"""A pytest plugin with the targets of `subnyq hil`. Load it with `pytest -p subnyq.hil.plugin`."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pytest

from subnyq.hil.cases import case_from
from subnyq.hil.outcomes import Outcome
from subnyq.hil.runner import FAILURES, check_of, run_check
from subnyq.hil.targets import KINDS, Target, open_target
from subnyq.support.errors import PARAMETER, SubnyqError


def pytest_addoption(parser: pytest.Parser) -> None:
    """Declares the options that choose the target, which are those of `subnyq hil`."""
    group = parser.getgroup("subnyq", "hardware in the loop")
    group.addoption("--target", choices=KINDS, default="virtual", help="the kind of board to test")
    group.addoption("--uf2", type=Path, help="a MicroPython image, for the emulated target")
    group.addoption("--port", help="the board's serial port; by default the only board found")
    group.addoption("--flash", action="store_true", help="first put this subnyq's firmware on the board")
    group.addoption("--firmware", type=Path, help="a folder of firmware to test instead of subnyq's own")
    group.addoption("--loopback", action="store_true", help="feed any target through its loopback, as a real board is")


def _as_option(parameter: re.Match[str]) -> str:
    """Spells a parameter that a message names, such as `target='board'`, as the option of pytest that sets it."""
    if parameter["name"] not in ("target", "uf2", "port"):
        return parameter[0]
    option = f"--{parameter['name']}"
    if parameter["value"]:
        option += " " + parameter["value"].strip("'")
    return option


@pytest.fixture(scope="session")
def hil_target(pytestconfig: pytest.Config) -> Iterator[Target]:
    """The board under test. Its `name` is virtual, emulated or board, and its `identity` is `Board.info()`."""
    option = pytestconfig.getoption
    try:
        target = open_target(
            option("target"),
            image=option("uf2"),
            port=option("port"),
            exact=not option("loopback"),
            flash=option("flash"),
            firmware=option("firmware"),
        )
    except (SubnyqError, OSError) as error:
        pytest.exit(PARAMETER.sub(_as_option, str(error)), returncode=2)
    with target:
        yield target


@pytest.fixture
def hil_case(hil_target: Target, request: pytest.FixtureRequest) -> Callable[..., Outcome]:
    """Runs a case, from a signal and the other keys of a [[case]]. Files are relative to the test's own.

    The outcome has `passed`, `problems`, `figures` and `files`.
    """

    def run(signal: Any, **keys: Any) -> Outcome:
        case = case_from({"name": request.node.name, "signal": signal} | keys, request.path.parent)
        outcome = run_check(case.name, check_of(case), hil_target, baseline=None, failures=Path(FAILURES))
        if outcome.error:
            raise SubnyqError(outcome.error)
        request.node.user_properties.extend(outcome.figures.items())
        return outcome

    return run
