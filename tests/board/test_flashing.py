"""What `flash` does before it touches a board's files."""

from pathlib import Path

import pytest

from subnyq import SubnyqError
from subnyq.board import firmware, flashing


def test_firmware_that_does_not_fit_beside_the_logs_is_refused_and_nothing_is_removed(monkeypatch):
    scripts = []

    def mpremote(port, *commands, cwd=None):
        scripts.append(commands[-1])
        return "python micropython 1 28\nroom 12 True\n"

    monkeypatch.setattr(flashing, "mpremote", mpremote)
    with pytest.raises(SubnyqError, match="does not fit beside the board's logs"):
        flashing.flash("socket://127.0.0.1:1")
    assert len(scripts) == 3
    assert not any("main.py" in script for script in scripts)


@pytest.mark.parametrize(
    ("machine", "has", "lacks"),
    [
        ("Raspberry Pi Pico with RP2040", "sensors/run.py", "boards/generic.py"),
        ("Raspberry Pi Pico2 with RP2350", "boards/rp2/rp2350.py", "viper_coder.py"),
        ("Raspberry Pi Pico2 with RP2350-RISCV", "viper_coder.py", "boards/rp2/coder.py"),
        ("", "boards/generic.py", "log/flash.py"),
    ],
)
def test_a_board_gets_only_the_files_of_its_own_kind(machine, has, lacks):
    names = firmware.files(firmware.folder(), machine)
    assert (Path("subnyq_fw", has) in names, Path("subnyq_fw", lacks) in names) == (True, False)
