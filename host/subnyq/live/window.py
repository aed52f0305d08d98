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
from subnyq.live.sonogram import Sonogram
from subnyq.live.waveform import Waveform
from subnyq.support.processes import end_with_parent, parent_pipe


def _mark() -> None:
    os.write(sys.stdout.fileno(), b"key\n")


if __name__ == "__main__":
    recorder = parent_pipe()
    path, options, probe = pickle.load(recorder)
    end_with_parent(recorder)
    capture = open_capture(path)
    if probe:
        os._exit(Sonogram(capture, capture.grid(lambda: True), probe, _mark).run())
    pieces = live_pieces(capture, lambda: True, replace(options, jobs=1))
    os._exit(Waveform(capture, open_capture(path).grid(lambda: True), pieces, _mark).run())
