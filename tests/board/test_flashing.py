"""What `flash` does before it touches a board's files."""

import pytest

from subnyq import SubnyqError
from subnyq.board import flashing


def test_firmware_that_does_not_fit_beside_the_logs_is_refused_and_nothing_is_removed(monkeypatch):
    scripts = []

    def mpremote(port, *commands, cwd=None):
        scripts.append(commands[-1])
        return "python micropython 1 28\nroom 12 True\n"

    monkeypatch.setattr(flashing, "mpremote", mpremote)
    with pytest.raises(SubnyqError, match="does not fit beside the board's logs"):
        flashing.flash("socket://127.0.0.1:1")
    assert len(scripts) == 2
    assert not any("main.py" in script for script in scripts)
