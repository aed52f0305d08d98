"""Faults on the virtual board. None may shift a later sample or lose one that had arrived."""

import base64
import random
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from hil import targets
from hil.targets import once, settings_for
from subnyq.board import device as wire
from subnyq.board.device import Device
from subnyq.board.virtual import VirtualBoard, micropython_command
from subnyq.capture.file import Capture

pytestmark = [
    pytest.mark.only("virtual"),
    pytest.mark.skipif(not micropython_command(), reason="needs a pseudo-terminal"),
]
CODES = 1500 + np.random.default_rng(1).integers(0, 1000, (100_000, 2)) // (1 + np.arange(100_000)[:, None] // 900 % 2)
# The faults are placed by counts of bytes, for half the points. The adaptive rule adds its loan to its ratio.
HALF = {"jittered": 0.5, "adaptive": 0.33}


@pytest.fixture(params=["plain", "packed", "adaptive"])
def stream(request):
    """Makes the settings of each kind of stream."""
    scheme = "adaptive" if request.param == "adaptive" else "jittered"
    return lambda rate=10_000, ratio=HALF[scheme]: settings_for(rate, 2, ratio, scheme, packed=request.param != "plain")


@pytest.fixture(params=["jittered", "adaptive"])
def scheme(request):
    return request.param


def assert_true_outside_its_gaps(capture, grid, restart=0):
    """At `restart` the virtual board's file starts again, and so does an adaptive rule."""
    plan, codes = capture.header.schedule, np.concatenate([CODES[:restart], CODES])[: len(grid)]
    parts = np.split(codes, [restart] if restart and plan.scheme == "adaptive" else [])
    expected = np.where(np.concatenate([targets.expected_mask(plan, part) for part in parts]), codes, np.nan)
    for marker in capture.markers:
        if marker.text == "gap":
            expected[round(marker.time * capture.rate) : round((marker.time + marker.duration) * capture.rate)] = np.nan
    np.testing.assert_array_equal(grid, expected)


@pytest.fixture
def board():
    with VirtualBoard(CODES, 10_000) as virtual:
        yield virtual


def recorder_process(board, scheme, path, *more, **options):
    line = f"-m subnyq record --port {board.port} --rate 10000 --channels 2 --scheme {scheme} -o {path}".split()
    line += ["--ratio", str(HALF[scheme])]
    return subprocess.Popen(
        [sys.executable, *line, *more], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for_bytes(path, size):
    deadline = time.monotonic() + 60
    while not (path.exists() and path.stat().st_size >= size):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def codes_in(path):
    capture = Capture(path)
    return capture, np.rint(np.concatenate(list(capture.grid())) * 4096 / 3.3)


@pytest.mark.parametrize("fault", ["drop", "flip", "insert", "boot text", "lose the end"])
def test_damage_on_the_wire_costs_only_the_frames_hit(board, tmp_path, fault, stream):
    from hil.cable import Cable

    seen, choose = [0], random.Random(0)
    edits = {
        "drop": lambda data, at: data[:at] + data[at + 3 :],
        "flip": lambda data, at: data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :],
        "insert": lambda data, at: data[:at] + b"\xa5\x5a\x00" + data[at:],
        "boot text": lambda data, at: data[:at] + b"MPY: soft reboot\r\nMicroPython v1.28.0\r\n>>> " + data[at:],
    }

    def damage(data):
        before, seen[0] = seen[0], seen[0] + len(data)
        if fault == "lose the end":
            return b"" if before > 11_000 and not data.startswith(b"\xa5\x5aS") else data
        return edits[fault](data, choose.randrange(len(data) - 3)) if before // 5000 < seen[0] // 5000 else data

    with closing(Cable(board.port, tmp_path / "port", damage)) as cable:
        run = targets.record(str(cable.path), tmp_path / "x.snq", stream(), 8000)
    assert len(run.grid) == 8000
    assert 1 <= run.progress.lost_frames <= (8 if fault == "lose the end" else 2)
    assert run.progress.breaks == 0
    assert_true_outside_its_gaps(run.capture, run.grid)


def test_a_host_that_stops_reading_causes_a_reported_overrun_and_no_slip(tmp_path, stream):
    settings = stream(30_000, 1)
    with VirtualBoard(CODES, 30_000) as board:
        run = targets.record(
            board.port, tmp_path / "x.snq", settings, 90_000, during=once(lambda p: p.frames, lambda _: time.sleep(2))
        )
    assert run.contents.overruns == run.progress.lost_frames > 0
    assert len(run.grid) == 90_000
    assert run.contents.gaps[-1][1] < 90_000
    assert_true_outside_its_gaps(run.capture, run.grid)


def test_a_board_that_stalls_skips_the_frames_that_it_missed(board, tmp_path, stream):
    def stall(_):
        board.process.send_signal(signal.SIGSTOP)
        time.sleep(1.5)
        board.process.send_signal(signal.SIGCONT)

    run = targets.record(board.port, tmp_path / "x.snq", stream(), 25_000, during=once(lambda p: p.frames, stall))
    assert run.contents.overruns == run.progress.lost_frames
    # An adaptive run plans nothing ahead, and the virtual ADC can read the past, so there it catches up.
    assert run.progress.lost_frames > 0 or stream().schedule.scheme == "adaptive"
    assert len(run.grid) == 25_000
    assert_true_outside_its_gaps(run.capture, run.grid)


@pytest.mark.parametrize("fault", ["reset", "cable"])
def test_a_lost_board_is_found_again_and_the_break_is_marked(board, tmp_path, fault, stream):
    from hil.cable import Cable

    def lose(_):
        if fault == "cable":
            cable.pull()
            threading.Timer(0.7, cable.plug).start()
        board.reset()

    with closing(Cable(board.port, tmp_path / "port")) as cable:
        began = time.monotonic()
        run = targets.record(
            str(cable.path), tmp_path / "x.snq", stream(), 50_000, during=once(lambda p: p.frames > 5, lose)
        )
        elapsed = time.monotonic() - began
    [(first, stop)] = run.contents.gaps
    assert [marker.text for marker in run.capture.markers] == ["break", "gap"]
    assert "reconnecting" in run.warnings[0]
    assert len(run.grid) == 50_000
    assert elapsed > 4.9 > (stop - first) / 10_000 > 0.6  # the gap stands for time that really passed
    assert_true_outside_its_gaps(run.capture, run.grid, stop)


def test_a_killed_recorder_leaves_a_capture_and_a_usable_board(board, tmp_path, scheme):
    process = recorder_process(board, scheme, tmp_path / "x.snq")
    wait_for_bytes(tmp_path / "x.snq", 20_000)
    process.kill()
    process.communicate()
    capture, grid = codes_in(tmp_path / "x.snq")
    assert len(grid) > 11_000
    assert_true_outside_its_gaps(capture, grid)
    time.sleep(0.5)
    run = targets.record(board.port, tmp_path / "y.snq", settings_for(10_000, 2, scheme=scheme), 3000)
    assert not run.contents.gaps
    assert_true_outside_its_gaps(run.capture, run.grid)


def test_ctrl_c_ends_the_capture_and_its_recovery_cleanly(board, tmp_path, scheme):
    process = recorder_process(board, scheme, tmp_path / "x.snq", "--recover", tmp_path / "x.wav")
    wait_for_bytes(tmp_path / "x.snq", 5000)
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 0, errors
    capture, grid = codes_in(tmp_path / "x.snq")
    assert capture.reader.contents.ended
    assert len(subnyq.read(tmp_path / "x.wav").data) == len(grid)


def test_a_full_disk_gives_one_line_and_a_valid_capture(board, tmp_path, scheme):
    import resource

    process = recorder_process(board, scheme, tmp_path / "x.snq", "--duration", "9")
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (9000, 9000))
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 1
    assert errors.count("\n") == 1
    assert "free some space" in errors
    capture, grid = codes_in(tmp_path / "x.snq")
    assert len(grid) > 4000
    assert capture.reader.contents.damaged_bytes == 0
    assert_true_outside_its_gaps(capture, grid)


@pytest.mark.parametrize(
    ("old", "new"), [(subnyq.__version__, "0.0.1"), (f"PROTOCOL = {wire.PROTOCOL}", "PROTOCOL = 0")]
)
def test_another_version_of_the_firmware_asks_for_a_flash(run, tmp_path, old, new):
    with VirtualBoard(CODES, 100, source=targets.firmware_copy(tmp_path / "firmware", old, new)) as board:
        run(f"record --port {board.port} --rate 100 -o x.snq", fails="run subnyq flash")


@pytest.fixture(scope="module")
def fuzzed():
    with VirtualBoard(CODES, 10_000) as board, Device(board.port) as device:
        yield board, device


numbers = st.lists(
    st.integers(0, 5) | st.sampled_from([26, 27, 255, 256, 1000, 32768, 10**7, 2**30 - 1, 2**30, 2**64]), max_size=18
)
lines = st.builds(
    lambda letter, values, text: wire.command(letter, *values, text=text),
    st.sampled_from("ICSXMPU?"),
    numbers,
    st.sampled_from(["", "AAAA", "=", "*"]),
)
configurations = st.tuples(*[st.sampled_from([0, 1, 2, 3, 8, 16, 256, 10**6, 2**30 - 1])] * 9).map(
    lambda v: wire.command("C", 1, *v, 26)
)


@given(
    st.lists(
        st.binary(max_size=300) | lines | configurations | st.just(wire.command("S", 0, 0, 0, 0, 0, 1)), max_size=12
    )
)
def test_no_input_stops_the_firmware_from_answering(fuzzed, pieces):
    board, device = fuzzed
    device._serial.write(b"".join(pieces))
    assert device.identify()["board"] == "virtual"
    assert board.process.poll() is None


@given(st.binary(min_size=32, max_size=32), st.sampled_from([1000, 10**7]))
def test_no_settings_of_the_rule_stop_the_firmware_from_answering(fuzzed, table, millihertz):
    board, device = fuzzed
    device._require("C", millihertz, 256, 64, 3, 0, 0, 3, 0, 255, 26)
    device._require("U", 0, text=base64.b64encode(table).decode())
    device.send("S", 0, 0, 0, 0, 1, 1)
    assert device.identify()["board"] == "virtual"
    assert board.process.poll() is None
