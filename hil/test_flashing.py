"""The fixture has already flashed the target once."""

from dataclasses import replace

import numpy as np
import pytest
import serial

import subnyq
from hil import targets
from hil.targets import FOREIGN_MAIN, mpremote, record, settings_for
from subnyq.board import flashing
from subnyq.board.device import Device

pytestmark = pytest.mark.only("emulated", "board")


def test_the_firmware_answers_with_the_rp2_back_end(target):
    assert (target.identity["firmware"], target.identity["board"]) == (subnyq.__version__, "rp2040")


def test_flashing_replaces_a_running_older_firmware_and_keeps_one_backup(target):
    age = "f = open('subnyq_fw/__init__.py', 'a'); f.write('VERSION = \"0.0.1\"'); f.close()"
    mpremote(target.port, "exec", age)  # this is also the documented way back to the REPL
    with Device(target.port, 5 * target.timeout) as device:
        with pytest.raises(subnyq.SubnyqError, match=r"firmware 0\.0\.1.*subnyq flash"):
            device.identify()
        device.configure(settings_for(1000))
        device.send("S", 0, 0, 0, 0, 0, 1)
    said = []
    assert flashing.flash(target.port, said.append, 600)["firmware"] == subnyq.__version__
    assert not any("kept" in line for line in said)
    if target.name == "emulated":
        assert any("main.py.bak" in line for line in target.said)


def test_the_generic_back_end_holds_the_rate_that_it_reports(target, tmp_path, figure):
    if target.name == "emulated":
        assert FOREIGN_MAIN.strip() in mpremote(target.port, "cat", ":main.py.bak")
    program = "from subnyq_fw import commands; from subnyq_fw.boards import generic\n"
    program += "commands.serve(generic.Generic(generic.PacedLink()))"
    mpremote(target.port, "exec", "--no-follow", program)
    try:
        with Device(target.port, 5 * target.timeout) as device:
            identity = device.identify()
        assert identity["board"] == "generic"
        rate = round(1.9 * identity["samples_a_second"])
        settings, codes = settings_for(rate), np.random.default_rng(0).integers(0, 4096, (rate // 2, 1))
        with target.playing(codes, settings) as port:
            run = record(port, tmp_path / "x.snq", settings, len(codes), timeout=target.timeout)
        adaptive = settings_for(rate // 8, 1, 0.5, "adaptive")
        with target.playing(codes, adaptive) as port:
            chosen = record(port, tmp_path / "y.snq", adaptive, len(codes) // 4, timeout=target.timeout)
    finally:
        mpremote(target.port, "reset")
        flashing.wait_for_firmware(target.port, None, 600)
    assert (run.progress.overruns, run.contents.gaps) == (0, [])
    assert run.contents.timing.worst_lateness_us < 0.5e6 / rate
    if target.exact:
        np.testing.assert_array_equal(run.grid[~np.isnan(run.grid)], codes[~np.isnan(run.grid)])
        np.testing.assert_array_equal(~np.isnan(chosen.grid), adaptive.schedule.mask_for(codes[: len(chosen.grid)]))
    assert (chosen.progress.overruns, chosen.contents.gaps) == (0, [])
    figure("generic_us_a_sample", 1e6 / identity["samples_a_second"])


@pytest.mark.only("emulated")
def test_every_kind_of_run_fits_the_heap_that_a_pico_w_has_left(target, tmp_path):
    """Its wireless stack takes some tens of kilobytes. This leaves less than any that is reported."""
    ballast = "import gc; gc.collect(); ballast = bytearray(gc.mem_free() - 160_000)"
    mpremote(target.port, "exec", ballast, "exec", "--no-follow", "exec(open('main.py').read())")
    try:
        codes = np.random.default_rng(0).integers(0, 4096, (600, 4))
        for settings in (
            settings_for(5000, 4),
            settings_for(5000, 4, 0.5, "adaptive"),
            targets.settings_without_times(2000, 4, 0.5, "random"),
        ):
            with target.playing(codes, settings) as port:
                assert not record(port, tmp_path / "x.snq", settings, 600, timeout=5 * target.timeout).contents.gaps
    finally:
        mpremote(target.port, "reset")
        flashing.wait_for_firmware(target.port, None, 600)


def test_every_kind_of_run_can_follow_every_other_without_a_reset(target, tmp_path):
    segments = np.random.default_rng(0).normal(size=(200, 3, 240)).cumsum(axis=2)
    projecting = targets.settings_with(250, subnyq.eeg.train(segments, ratio=5))[0]
    kinds = [settings_for(5000, 2, 0.5, "adaptive"), targets.settings_without_times(2000, 1, 0.5, "random"), projecting]
    with Device(target.port, 5 * target.timeout) as device:
        assert all(device.configure(settings) > 0 for settings in kinds * 2)


@pytest.mark.only("emulated")
def test_a_heap_with_no_room_left_is_reset_and_the_run_is_accepted(target):
    with serial.Serial(target.port, timeout=5 * target.timeout) as console:
        console.write(b"\x03")
        console.read_until(b">>> ")
        for line in (
            b"import gc; gc.collect(); server = commands.Server(boards.detect()); gc.collect()",
            b"ballast = [bytearray(1000) for _ in range(gc.mem_free() // 1000 - 50)]",
        ):
            console.write(line + b"\r")
            assert b"Error" not in console.read_until(b">>> ")
        console.write(b"exec('while True: server.step()')\r")
        console.read_until(b"\n")
    segments = np.random.default_rng(0).normal(size=(200, 3, 240)).cumsum(axis=2)
    large = replace(targets.settings_with(250, subnyq.eeg.train(segments, ratio=5))[0], detail=255, upload=b"")
    with Device(target.port, 5 * target.timeout) as device:
        device.configure(settings_for(5000, 2))
        assert device.identify()["heap_free"] < 255 * 240
        assert device.configure(large) == 240
