import os
import pickle
import subprocess
import sys
import threading

import pytest

import subnyq
from subnyq.recovery.options import RecoveryOptions
from tests.signals import smooth

# The window's own program, which also tells when it has recovered its first piece.
PROGRAM = """
import os, runpy
from subnyq.live.waveform import Waveform

def init(window, capture, grid, pieces, mark):
    real_init(window, capture, grid, pieces, mark)
    window.follow = lambda: follow(pieces)

def follow(pieces):
    next(iter(pieces))
    os.fstat(0)  # as a library may when it is loaded. On Windows that waits for any read of the descriptor.
    os.write(1, b"recovered" + os.read(0, 1) + b"\\n")

real_init = Waveform.__init__
Waveform.__init__ = init
runpy.run_module("subnyq.live.window", run_name="__main__")
"""


def test_the_window_recovers_while_it_waits_for_the_recorder_and_ends_with_it(tmp_path):
    pytest.importorskip("pyqtgraph")
    subnyq.sample(tmp_path / "x.snq", subnyq.Signal(smooth(20_000), 1000), 0.5, "jittered")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    with subprocess.Popen([sys.executable, "-c", PROGRAM], env=environment, **pipes) as window:
        timer = threading.Timer(60, window.kill)
        timer.start()
        pickle.dump((tmp_path / "x.snq", RecoveryOptions(method="spline"), None), window.stdin)
        told = window.stdout.readline()
        window.stdin.close()
        window.wait()
        timer.cancel()
    assert told.strip() == b"recovered"
    assert window.returncode == 0
