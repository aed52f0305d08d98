"""Faults, injected on the host's side of the port. None may shift a later sample or lose one that had arrived."""

import base64
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from hil.helpers import after_first_frame, expected_grid, expected_mask, firmware_copy
from subnyq.board import device as wire
from subnyq.board.device import Device
from subnyq.board.negotiation import by_dma
from subnyq.board.virtual import VirtualBoard
from subnyq.capture.calibration import in_codes
from subnyq.capture.file import Capture
from subnyq.hil import measurement, symptoms
from subnyq.hil.cable import Cable, every
from subnyq.hil.measurement import once, settings_for
from subnyq.support.processes import APART

# On Windows, Ctrl-C cannot be sent to one process, and Ctrl-Break stands for it.
INTERRUPT = signal.CTRL_BREAK_EVENT if sys.platform == "win32" else signal.SIGINT
# Noise whose amplitude is halved in every other stretch of 900 points.
_DIVISORS = 1 + np.arange(100_000)[:, None] // 900 % 2
CODES = 1500 + np.random.default_rng(1).integers(0, 1000, (100_000, 2)) // _DIVISORS
# The faults are placed by counts of bytes, for half the points. The adaptive rule adds its loan to its ratio.
HALF = {"jittered": 0.5, "adaptive": 0.33}


@pytest.fixture
def codes(target):
    """The codes to play. Through a loopback they are a short clip, since a board's heap holds no more."""
    return CODES if target.exact else CODES[:1800]


@pytest.fixture(params=["plain", "packed", "adaptive", "dma"])
def stream(request, target):
    """Makes the settings of each kind of stream."""
    scheme = "adaptive" if request.param == "adaptive" else "jittered"

    def settings(rate=10_000, ratio=HALF[scheme]):
        plain = settings_for(rate, 2, ratio, scheme, packed=request.param in ("packed", "adaptive"))
        return by_dma(plain, target.identity) if request.param == "dma" else plain

    return settings


@pytest.fixture(params=["jittered", "adaptive"])
def scheme(request):
    return request.param


def assert_true_outside_its_gaps(run):
    """Checks each sample's value. If the input is known to the bit, it checks the points that were chosen too."""
    assert symptoms.of_samples(run) == []
    if run.tolerance:
        return
    plan = run.settings.schedule
    restarts = []
    if plan.scheme == "adaptive":  # whose state starts afresh after a break
        restarts = [stop for first, stop in run.contents.gaps if first in run.contents.breaks]
    parts = np.split(run.expected.astype(int), restarts)
    due = np.concatenate([expected_mask(plan, part) for part in parts])
    lost = run.capture.about.in_gaps(0, len(run.grid))
    np.testing.assert_array_equal(~np.isnan(run.grid), due & ~lost)


def damage_once(cable, condition, damage):
    """Returns the `during` of a run whose cable starts to do this damage once `condition(progress)` holds."""

    def start(_):
        cable.damage = damage

    return once(condition, start)


@pytest.fixture
def recorder_process(target, codes, scheme, tmp_path):
    """Starts `subnyq record`, which plays no clip. Its capture is x.snq."""

    def start(*more):
        line = f"-m subnyq record --port {stimulus.port} --rate 10000 --channels 2 --scheme {scheme}".split()
        line += ["--ratio", str(HALF[scheme]), "--seed", "11", "-o", tmp_path / "x.snq"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
        return subprocess.Popen([sys.executable, *line, *more], text=True, **pipes, **APART)

    with target.playing(codes, settings_for(10_000, 2, HALF[scheme], scheme)) as stimulus:
        start.port = stimulus.port
        yield start


def wait_for_bytes(path, size):
    deadline = time.monotonic() + 60
    while not (path.exists() and path.stat().st_size >= size):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def checked(target, path):
    """Opens the capture of a `recorder_process` and checks its samples. Returns it, and its length in points."""
    capture = Capture(path, linearise=False)
    grid = np.rint(in_codes(np.concatenate(list(capture.grid())), capture.header.channels))
    assert capture.gaps == []
    if target.exact:
        np.testing.assert_array_equal(grid, expected_grid(capture.header.schedule, CODES[: len(grid)]))
    return capture, len(grid)


@pytest.mark.parametrize("fault", ["drop", "flip", "insert", "boot text"])
def test_damage_on_the_wire_costs_only_the_frames_hit(target, codes, tmp_path, fault, stream):
    edit = {
        "drop": lambda rest: rest[3:],
        "flip": lambda rest: bytes([rest[0] ^ 16]) + rest[1:],
        "insert": lambda rest: b"\xa5\x5a\x00" + rest,
        "boot text": lambda rest: b"MPY: soft reboot\r\nMicroPython v1.28.0\r\n>>> " + rest,
    }[fault]
    with target.playing(codes, stream()) as stimulus, Cable(stimulus.port) as cable:
        # A real board's unwired channel is quiet, so its packed frames are shorter.
        interval_bytes = 2500 if stream().packed and not target.exact else 5000
        start = damage_once(cable, lambda _: True, every(interval_bytes, edit))
        run = stimulus.record(tmp_path / "x.snq", 8000, port=cable.port, during=start)
    assert len(run.grid) == 8000
    assert 1 <= run.progress.lost_frames <= (2 if target.exact else 5)
    assert run.progress.breaks == 0
    assert_true_outside_its_gaps(run)


def test_a_run_whose_end_is_lost_still_ends(target, codes, tmp_path, stream):
    def only_the_status(data):
        start = data.find(b"\xa5\x5aS")  # a status message, which has 11 bytes
        if start < 0:
            return b""
        return data[start : start + 11]

    with target.playing(codes, stream()) as stimulus, Cable(stimulus.port) as cable:
        cut = damage_once(cable, lambda progress: progress.position > 4000, only_the_status)
        run = stimulus.record(tmp_path / "x.snq", 8000, port=cable.port, during=cut)
    [(_, gap_stop)] = run.contents.gaps
    assert len(run.grid) == gap_stop == 8000
    assert run.progress.breaks == 0
    assert_true_outside_its_gaps(run)


def test_a_host_that_stops_reading_causes_a_reported_overrun_and_no_slip(target, record, codes, stream):
    stall = after_first_frame(lambda _: target.stall(2))
    run = record(codes, stream(rate=18_000, ratio=1), 60_000, during=stall)
    assert run.contents.overruns == run.progress.lost_frames
    # A real board's driver may buffer it all, and so may the socket of a virtual board under CPython.
    if target.name != "board" and "cpython" not in target.identity["interpreter"]:
        assert run.contents.gaps[-1][1] < 60_000
    assert len(run.grid) == 60_000
    assert_true_outside_its_gaps(run)


@pytest.mark.only("virtual", why="only its ADC can read the past")
def test_a_board_that_stalls_skips_the_frames_that_it_missed(record, codes, stream, held_up):
    run = record(codes, stream(), 25_000, during=held_up(1.5))
    assert run.contents.overruns == run.progress.lost_frames
    # An adaptive run plans nothing ahead, and the virtual ADC can read the past, so there it catches up.
    assert run.progress.lost_frames > 0 or stream().schedule.scheme == "adaptive"
    assert len(run.grid) == 25_000
    assert_true_outside_its_gaps(run)


@pytest.mark.parametrize("fault", ["reset", "cable"])
def test_a_lost_board_is_found_again_and_the_break_is_marked(target, codes, tmp_path, fault, stream):
    def lose(_):
        target.reset(cable)
        if fault == "cable":
            cable.pull()
            threading.Timer(0.7, cable.plug).start()

    lose_once = once(lambda progress: progress.frames > 5, lose)
    arrivals = {}  # the time at which each position was first reached

    def during(recorder, progress):
        arrivals.setdefault(progress.position, time.monotonic())  # first, since a reset may take a while
        lose_once(recorder, progress)
        if progress.breaks and progress.received > 10_000:
            recorder.stop()

    with target.playing(codes, stream()) as stimulus, Cable(stimulus.port) as cable:
        run = stimulus.record(tmp_path / "x.snq", None, port=cable.port, during=during)
    [(start, stop)] = run.contents.gaps
    assert [marker.text for marker in run.capture.markers] == ["break", "gap"]
    assert "reconnecting" in run.warnings[0]
    # The gap stands for time that really passed. An emulated chip's clock is slow, so there the time is taken at the
    # restart, and not at the frame that follows it.
    earliest = stop if target.name == "emulated" else stop + 1
    resumed = min(position for position in arrivals if position >= earliest)
    assert arrivals[resumed] - arrivals[start] == pytest.approx((resumed - start) / 10_000, abs=0.5)
    assert (stop - start) / 10_000 > 0.6
    assert_true_outside_its_gaps(run)


def test_a_killed_recorder_leaves_a_capture_and_a_usable_board(target, recorder_process, tmp_path, scheme):
    process = recorder_process()
    wait_for_bytes(tmp_path / "x.snq", 20_000 if target.exact else 3000)
    process.kill()
    process.communicate()
    _, length = checked(target, tmp_path / "x.snq")
    assert length > (11_000 if target.exact else 1000)
    time.sleep(0.5)
    settings = settings_for(10_000, 2, scheme=scheme)
    run = measurement.record(recorder_process.port, tmp_path / "y.snq", settings, 3000, timeout=target.timeout)
    assert (run.capture.gaps, len(run.grid)) == ([], 3000)
    if target.name == "virtual" and target.exact:  # whose signal starts again with each run
        np.testing.assert_array_equal(run.grid, expected_grid(settings.schedule, CODES[:3000]))


def test_ctrl_c_ends_the_capture_and_its_recovery_cleanly(target, recorder_process, tmp_path):
    process = recorder_process("--recover", tmp_path / "x.wav")
    wait_for_bytes(tmp_path / "x.snq", 5000 if target.exact else 2000)
    process.send_signal(INTERRUPT)
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 0, errors
    capture, length = checked(target, tmp_path / "x.snq")
    assert capture.reader.contents.ended
    assert len(subnyq.read(tmp_path / "x.wav").data) == length


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on another process's files")
def test_a_full_disk_gives_one_line_and_a_valid_capture(target, recorder_process, tmp_path):
    import resource

    process = recorder_process("--duration", "60")
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (9000, 9000))
    _, errors = process.communicate(timeout=90)
    assert process.returncode == 1
    complaints = [line for line in errors.splitlines() if "flat" not in line and "clipping" not in line]
    assert len(complaints) <= 1
    assert "free some space" in errors
    capture, length = checked(target, tmp_path / "x.snq")
    assert length > 4000
    assert capture.reader.contents.damaged_bytes == 0


@pytest.mark.only("virtual", why="test_flashing.py does this to a chip")
@pytest.mark.parametrize("protocol", [wire.PROTOCOL - 1, wire.PROTOCOL + 1])
def test_firmware_of_another_protocol_asks_for_a_flash(run, tmp_path, protocol):
    source = firmware_copy(tmp_path / "firmware", f"PROTOCOL = {wire.PROTOCOL}", f"PROTOCOL = {protocol}")
    with VirtualBoard(CODES, 100, source=source) as board:
        run(f"record --port {board.port} --rate 100 -o x.snq", fails="run subnyq flash")


@pytest.fixture(scope="module")
def device(target):
    with target.idle() as port, Device(port, target.timeout) as device:
        yield device


numbers = st.lists(
    st.integers(0, 5) | st.sampled_from([26, 27, 255, 256, 1000, 32768, 10**7, 2**30 - 1, 2**30, 2**64]), max_size=18
)
lines = st.builds(
    lambda letter, values, text: wire.command(letter, *values, text=text),
    st.sampled_from("ICDRSXMPU?"),
    numbers,
    st.sampled_from(["", "AAAA", "=", "*"]),
)
configurations = st.builds(
    lambda letter, values: wire.command(letter, 1, *values, 26),
    st.sampled_from("CD"),
    st.tuples(*[st.sampled_from([0, 1, 2, 3, 8, 16, 256, 10**6, 2**30 - 1])] * 9),
)


@pytest.mark.only("virtual", "emulated", why="random settings could drive a real board's pins")
@given(
    st.lists(
        st.binary(max_size=300) | lines | configurations | st.just(wire.command("S", 0, 0, 0, 0, 0, 1)), max_size=12
    )
)
def test_no_input_stops_the_firmware_from_answering(target, device, pieces):
    data = b"".join(pieces)
    if target.name != "virtual":
        data = data.replace(b"\x03", b"")  # which is Ctrl-C
    device._serial.write(data)
    assert device.require("I")["firmware"] == subnyq.__version__


@given(st.binary(min_size=32, max_size=32), st.sampled_from([1000, 10**7]))
def test_no_settings_of_the_rule_stop_the_firmware_from_answering(device, table, millihertz):
    device.require("C", millihertz, 256, 64, 3, 0, 0, 3, 0, 255, 26)
    device.require("U", 0, text=base64.b64encode(table).decode())
    device.send("S", 0, 0, 0, 0, 1, 1)
    assert device.require("I")["firmware"] == subnyq.__version__
