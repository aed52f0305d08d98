"""What tests/ and hil/ share: options, seeded property tests, real data and the command line."""

import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from subnyq import cli

pytest_plugins = ["subnyq.hil.plugin", "pytester"]
# A run in the background starts with Ctrl-C ignored, and the tests of Ctrl-C would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=3000)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--save-baseline", action="store_true", help="store this run's figures as the target's baseline")


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("SUBNYQ_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set SUBNYQ_DATA")
    return Path(folder).resolve()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder and returns its output. With `fails`, its one-line error."""
    monkeypatch.chdir(tmp_path)

    def command(line, *more, fails=None):
        capsys.readouterr()
        status = cli.run([*line.split(), *map(str, more)])
        printed = capsys.readouterr()
        if fails is None:
            assert status == 0, printed.err
        else:
            errors = [text for text in printed.err.splitlines() if not text.startswith("warning:")]
            assert status != 0
            assert len(errors) == 1
            assert fails in errors[0]
        return printed

    return command
