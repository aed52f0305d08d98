"""The live window on a virtual display, and a real LSL inlet on loopback."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq import Marker, Signal
from subnyq.tcd import simulation
from tests.signals import smooth

HOSTILE = "</script><img src=x onerror=document.title='run'>@@DATA@@"
LOOPBACK_ONLY = """[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
Interfaces = {127.0.0.1}
"""


def need(program):
    return shutil.which(program) or pytest.skip(f"needs {program}")


@pytest.fixture
def original(run):
    made = Signal(smooth(20_000, 2), 5000, [HOSTILE, "b"], ["g", "g"], [Marker(3.5, HOSTILE)])
    subnyq.write("in.wav", made)
    return made


@pytest.fixture
def display():
    reader, writer = os.pipe()
    # Without -noreset the server restarts after each screenshot, and drops a window that is just connecting.
    line = [need("Xvfb"), "-displayfd", str(writer), "-nolisten", "tcp", "-noreset"]
    server = subprocess.Popen(line, pass_fds=[writer])
    with os.fdopen(reader) as number:
        yield os.environ | {"DISPLAY": f":{number.readline().strip()}", "QT_QPA_PLATFORM": "xcb"}
    os.close(writer)
    server.terminate()
    server.wait()


def test_the_live_window_sets_markers_and_can_freeze_or_close_at_no_cost(original, display):
    pytest.importorskip("pyqtgraph")
    from PIL import ImageGrab

    def xdotool(*words):
        return subprocess.run(
            [need("xdotool"), *words], env=display, capture_output=True, text=True, timeout=90
        ).stdout.strip()

    options = "--virtual in.wav --scheme adaptive --duration 300 --live -o x.snq"
    line = [sys.executable, "-m", "subnyq", "record", *options.split()]
    with subprocess.Popen(line, env=display, stdout=subprocess.PIPE, text=True) as recorder:
        try:
            window = xdotool("search", "--sync", "--onlyvisible", "--name", "subnyq: x.snq")
            deadline = time.monotonic() + 60
            while (np.array(ImageGrab.grab(xdisplay=display["DISPLAY"])) == (0, 114, 178)).all(axis=2).sum() < 2000:
                assert time.monotonic() < deadline
            xdotool("windowfocus", "--sync", window, "key", "m")
            time.sleep(1)
            viewer = int(xdotool("getwindowpid", window))
            os.kill(viewer, signal.SIGSTOP)
            time.sleep(2)
            os.kill(viewer, signal.SIGKILL)
            time.sleep(1)
            assert recorder.poll() is None
        finally:
            recorder.send_signal(signal.SIGINT)
        assert "0 lost frames" in recorder.communicate(timeout=60)[0]
    assert {marker.text for marker in subnyq.read("x.snq").markers} == {"key", HOSTILE}


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_an_lsl_inlet_gets_the_signal_and_markers_on_the_boards_clock(original, monkeypatch, scheme):
    Path("lsl.cfg").write_text(LOOPBACK_ONLY)
    monkeypatch.setenv("LSLAPICFG", str(Path("lsl.cfg").resolve()))
    pylsl = pytest.importorskip("pylsl")
    line = [sys.executable, "-m", "subnyq", "record", "--virtual", "in.wav", "--duration", "8", "--lsl", "-o", "x.snq"]
    with subprocess.Popen([*line, "--scheme", scheme]) as recorder:
        data, markers = (
            pylsl.StreamInlet(pylsl.resolve_byprop("name", n, timeout=60)[0], recover=False)
            for n in ("subnyq", "subnyq markers")
        )
        markers.open_stream(10)
        assert data.info(10).get_channel_labels() == [HOSTILE, "b"]
        values, stamps = data.pull_chunk(30, 10_000)
        text, marked = markers.pull_sample(30)
    assert (recorder.returncode, text) == (0, [HOSTILE])
    np.testing.assert_allclose(np.diff(stamps), 1 / 5000, rtol=2.1e-3)  # the most that the stamps slew
    rows = np.rint((np.array(stamps) - marked + 3.5) * 5000).astype(int) % 20_000
    assert subnyq.compare(original.data[rows], values)["prdn"].max() < 10


def test_a_doppler_preset_streams_its_envelope(run, monkeypatch):
    Path("lsl.cfg").write_text(LOOPBACK_ONLY)
    monkeypatch.setenv("LSLAPICFG", str(Path("lsl.cfg").resolve()))
    pylsl = pytest.importorskip("pylsl")
    subnyq.write("in.wav", Signal(0.1 * simulation.unkind(simulation.flow(12_000, 6), 12_000).data, 12_000))
    options = "--virtual in.wav --preset doppler-audio --duration 7 --probe 2e6 --angle 60 --lsl -o x.snq"
    with subprocess.Popen([sys.executable, "-m", "subnyq", "record", *options.split()]) as recorder:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "subnyq envelope", timeout=60)[0], recover=False)
        assert pylsl.resolve_byprop("type", "Audio", timeout=10)[0].name() == "subnyq"
        assert (inlet.info(10).nominal_srate(), inlet.info(10).get_channel_units()) == (100, ["cm/s"])
        speeds = np.array(inlet.pull_chunk(30, 250)[0])
    assert recorder.returncode == 0
    assert np.nanquantile(speeds, [0.02, 0.98]) == pytest.approx([84, 182], rel=0.1)


def test_the_live_sonogram_draws_the_envelope(run, display):
    pytest.importorskip("pyqtgraph")
    from PIL import ImageGrab

    subnyq.write("in.wav", Signal(0.1 * simulation.unkind(simulation.flow(12_000, 6), 12_000).data, 12_000))
    options = "--virtual in.wav --preset doppler-audio --duration 300 --live -o x.snq"
    with subprocess.Popen([sys.executable, "-m", "subnyq", "record", *options.split()], env=display) as recorder:
        try:
            deadline = time.monotonic() + 60
            while (np.array(ImageGrab.grab(xdisplay=display["DISPLAY"])) == (77, 227, 255)).all(axis=2).sum() < 800:
                assert time.monotonic() < deadline
                time.sleep(0.2)
        finally:
            recorder.send_signal(signal.SIGINT)
    assert recorder.returncode == 0
