"""The firmware on a chip: flashing, the REPL, the generic back end and the heap. The target has been flashed once."""

import time
from dataclasses import replace

import numpy as np
import pytest
import serial

import subnyq
from hil.helpers import expected_grid, settings_with, settings_without_times
from subnyq.board import firmware, flashing
from subnyq.board.device import Device
from subnyq.board.flashing import mpremote
from subnyq.board.negotiation import by_dma
from subnyq.hil import measurement
from subnyq.hil.measurement import settings_for

pytestmark = pytest.mark.only("emulated", "board", why="the virtual board has no flash, no REPL and no small heap")
SEGMENTS = np.random.default_rng(0).normal(size=(200, 3, 240)).cumsum(axis=2)


@pytest.fixture
def restarted_afterwards(target):
    yield
    mpremote(target.port, "reset")
    flashing.wait_for_firmware(target.port, None, 120)


def record_unfed(target, folder, settings, points):
    """Records whatever the ADC's pins read."""
    return measurement.record(target.port, folder / "x.snq", settings, points, timeout=target.timeout)


def projecting_settings():
    """Returns settings under which the board sends the projections of a codec for three channels."""
    settings, _ = settings_with(250, subnyq.eeg.train(SEGMENTS, ratio=5))
    return settings


def test_the_firmware_answers_with_the_rp2_back_end(target):
    assert target.identity["firmware"] == subnyq.__version__
    assert target.identity["board"] in ("rp2040", "rp2350")


def test_flashing_replaces_a_running_older_firmware_and_keeps_no_backup_of_it(target):
    make_older = "f = open('subnyq_fw/__init__.py', 'a'); f.write('PROTOCOL = 2'); f.close()"
    make_older += "; import os; os.mkdir('subnyq_fw/old'); open('subnyq_fw/old/module.py', 'w').close()"
    mpremote(target.port, "exec", make_older)  # this is also the documented way back to the REPL
    *_, python, refusal = subnyq.diagnose(target.port, timeout=target.timeout)
    assert (python.subject, python.status) == ("MicroPython", "ok")
    assert (refusal.subject, refusal.status) == ("firmware", "failed")
    assert refusal.text.endswith("run subnyq flash")
    with Device(target.port, target.timeout) as device:
        with pytest.raises(subnyq.SubnyqError, match=r"of protocol 2, .*subnyq flash"):
            device.identify()
        device.configure(settings_for(1000))
        device.send("S", 0, 0, 0, 0, 0, 1)
    said = []
    assert flashing.flash(target.port, said.append)["firmware"] == subnyq.__version__
    assert not any("kept" in line for line in said)
    assert "old" not in mpremote(target.port, "exec", "import os; print(*os.listdir('subnyq_fw'))").split()


@pytest.mark.only("emulated", why="it would leave a file on a real board")
def test_flashing_keeps_the_owners_own_program(target):
    program = "print('the owner of this board wrote me')"
    mpremote(target.port, "exec", f"f = open('main.py', 'w'); f.write({program!r}); f.close()")
    said = []
    flashing.flash(target.port, said.append)
    assert any("main.py.bak" in line for line in said)
    assert program in mpremote(target.port, "cat", ":main.py.bak")


def test_a_board_that_was_left_at_the_raw_repl_is_started_again(target):
    with serial.serial_for_url(target.port, timeout=target.timeout) as console:
        console.write(b"\x02\x03\r\x01")
        time.sleep(0.5)
        console.write(b"\x03\x01")
        assert console.read_until(b"raw REPL").endswith(b"raw REPL")
    with Device(target.port, target.timeout) as device:
        assert device.identify()["firmware"] == subnyq.__version__


@pytest.mark.parametrize("pause_s", [0, 0.0005, 0.002])
def test_any_number_of_ctrl_cs_leave_no_interrupt_behind(target, pause_s):
    with Device(target.port, target.timeout) as device:
        device.identify()
        device.configure(settings_for(20_000))
        device.send("S", 0, 0, 0, 0, 0, 1)
        while not device.receive():
            pass
        for _ in range(20):
            device._serial.write(b"\x03")
            time.sleep(pause_s)
    # The first vector after the core's own is the alarm's, and the heap starts above the SDK's data.
    vector = "print('vector', machine.mem32[machine.mem32[0xE000ED08] + 64] >> 28, machine.mem32[0xE000E100] & 1)"
    assert "vector 1 0" in mpremote(target.port, "resume", "exec", f"import machine; {vector}")


@pytest.fixture
def generic_files(target):
    """Gives the board for a while the files that `flash` copies only to other kinds."""
    source = firmware.folder()
    names = set(firmware.files(source, "another")) - set(firmware.files(source, target.identity["machine"]))
    for name in names:
        mpremote(target.port, "cp", str(source / name), f":{name.as_posix()}")
    yield
    mpremote(target.port, "exec", f"import os; [os.remove(name) for name in {[name.as_posix() for name in names]}]")


@pytest.mark.usefixtures("restarted_afterwards", "generic_files")
def test_the_generic_back_end_holds_the_rate_that_it_reports(target, tmp_path, figure):
    def record(codes, settings):
        if not target.exact:  # this back end cannot play a clip
            return record_unfed(target, tmp_path, settings, len(codes))
        with target.playing(codes, settings) as stimulus:
            run = stimulus.record(tmp_path / "x.snq", len(codes))
        np.testing.assert_array_equal(run.grid, expected_grid(settings.schedule, codes))
        return run

    program = "from subnyq_fw import commands; from subnyq_fw.boards import generic\n"
    program += "commands.serve(generic.Generic(generic.PacedLink()))"
    mpremote(target.port, "exec", "--no-follow", program)
    with Device(target.port, target.timeout) as device:
        identity = device.identify()
    assert identity["board"] == "generic"
    rate = round(1.9 * identity["samples_a_second"])
    codes = np.random.default_rng(0).integers(0, 4096, (rate // 2, 1))
    run = record(codes, settings_for(rate))
    assert (run.progress.overruns, run.contents.gaps) == (0, [])
    assert run.contents.timing.worst_lateness_us < 0.5e6 / rate
    adaptive = record(codes[: len(codes) // 4], settings_for(rate // 8, 1, 0.5, "adaptive"))
    assert (adaptive.progress.overruns, adaptive.contents.gaps) == (0, [])
    figure("generic_us_a_sample", 1e6 / identity["samples_a_second"])


@pytest.mark.usefixtures("restarted_afterwards")
def test_every_kind_of_run_fits_the_heap_that_a_pico_w_has_left(target, tmp_path):
    """A Pico W's wireless stack takes some tens of kilobytes. This leaves less heap than any that is reported."""
    ballast = "import gc; gc.collect(); ballast = bytearray(max(gc.mem_free() - 160_000, 0))"
    mpremote(target.port, "exec", ballast, "exec", "--no-follow", "exec(open('main.py').read())")
    for settings in (
        settings_for(5000, 4),
        settings_for(5000, 4, 0.5, "adaptive"),
        settings_without_times(2000, 4, 0.5, "random"),
        by_dma(settings_for(100_000, 3, 0.3), target.identity),
    ):
        run = record_unfed(target, tmp_path, settings, 600)
        assert not run.contents.gaps


@pytest.mark.usefixtures("restarted_afterwards")
def test_a_heap_that_is_slow_to_walk_as_with_psram_costs_no_frame(target, tmp_path):
    """Each of the functions that walk the heap takes 40 times as long."""
    program = "import gc; from subnyq_fw import boards, commands\nclass Slow:\n"
    for name in ("collect", "mem_alloc", "mem_free"):
        program += f" def {name}():\n  for _ in range(40): result = gc.{name}()\n  return result\n"
    program += "commands.gc = Slow; commands.serve(boards.detect())"
    mpremote(target.port, "exec", "--no-follow", program)
    for settings in (
        settings_for(10_000, 2),
        settings_for(10_000, 2, 0.5, "adaptive"),
        by_dma(settings_for(1_000_000, 1, 0.1), target.identity),
    ):
        run = record_unfed(target, tmp_path, settings, int(settings.rate / 5))
        assert (run.progress.overruns, run.contents.gaps) == (0, [])


@pytest.mark.parametrize(
    "settings",
    [settings_for(100_000, 1, 0.01), settings_without_times(30_000, 1, 0.05, "random")],
    ids=["codes", "fourier"],
)
def test_a_first_frame_that_takes_longer_to_plan_than_the_lead_is_not_lost(target, tmp_path, settings):
    run = record_unfed(target, tmp_path, settings, int(settings.rate / 2))
    assert (run.progress.overruns, run.contents.gaps) == (0, [])


def test_every_kind_of_run_can_follow_every_other_without_a_reset(target):
    kinds = [
        settings_for(5000, 2, 0.5, "adaptive"),
        settings_without_times(2000, 1, 0.5, "random"),
        projecting_settings(),
        by_dma(settings_for(100_000), target.identity),
    ]
    with Device(target.port, target.timeout) as device:
        device.identify()
        for settings in kinds * 2:
            assert device.configure(settings) > 0


def test_a_heap_with_no_room_left_is_reset_and_the_run_is_accepted(target):
    with serial.serial_for_url(target.port, timeout=target.timeout) as console:
        console.write(b"\x03")
        console.read_until(b">>> ")
        console.write(b"\x01\x04")  # a soft reset from the raw REPL, which empties the heap and does not run main.py
        console.read_until(b"soft reboot")
        console.read_until(b">")
        console.write(b"\x02")
        console.read_until(b">>> ")
        for line in (
            b"import gc; from subnyq_fw import boards, commands",
            b"gc.collect(); server = commands.Server(boards.detect()); gc.collect()",
            b"ballast = [bytearray(1000) for _ in range(gc.mem_free() // 1000 - 50)]",
        ):
            console.write(line + b"\r")
            assert b"Error" not in console.read_until(b">>> ")
        console.write(b"exec('while True: server.step()')\r")
        console.read_until(b"\n")
    large = replace(projecting_settings(), detail=255, upload=b"")
    with Device(target.port, target.timeout) as device:
        device.configure(settings_for(5000, 2))
        assert device.identify()["heap_free"] < 255 * 240
        assert device.configure(large) == 240
