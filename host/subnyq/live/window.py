"""The live window's program: python -m subnyq.live.window.

In a process of its own it can be slow, or be closed, at no cost to the recorder. It takes the capture's
path, the recovery's options and any Doppler probe from its standard input, ends when that closes, and
prints a line for each marker key.
"""

import os
import pickle
import sys
from dataclasses import replace

from subnyq.codec.opening import open_capture
from subnyq.live.followers import live_pieces
from subnyq.live.scrolling import Scrolling
from subnyq.live.sonogram import Sonogram
from subnyq.live.waveform import Waveform
from subnyq.support.processes import end_with_parent, parent_pipe


def _mark() -> None:
    os.write(sys.stdout.fileno(), b"key\n")


def _growing() -> bool:
    """The capture is taken to grow for ever, since this program ends when the recording does."""
    return True


def _open_window() -> Scrolling:
    recorder = parent_pipe()
    path, options, probe = pickle.load(recorder)
    end_with_parent(recorder)
    capture = open_capture(path)
    if probe:
        return Sonogram(capture, capture.grid(_growing), probe, _mark)
    pieces = live_pieces(capture, _growing, replace(options, jobs=1))
    grid = open_capture(path).grid(_growing)  # a second reader, since the recovery uses up the first
    return Waveform(capture, grid, pieces, _mark)


if __name__ == "__main__":
    status = _open_window().run()
    os._exit(status)  # without waiting for the threads that follow the capture
