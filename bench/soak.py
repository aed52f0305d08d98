"""A day of board time on the virtual board: is every sample right, and does memory stay flat?"""

import resource
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

from bench.common import table
from subnyq.board.device import Device
from subnyq.board.receiver import Recorder
from subnyq.board.transcript import Progress
from subnyq.board.virtual import VirtualBoard
from subnyq.capture.file import Capture
from subnyq.capture.layout import Channel, Header
from subnyq.capture.writer import Writer
from subnyq.hil.measurement import settings_for

RATE = 2000
HOURS = 24


def run(_: Namespace) -> None:
    codes = np.random.default_rng(0).integers(0, 4096, (100_003, 1))
    settings = settings_for(RATE)
    memory: dict[int, int] = {}

    def note_memory(progress: Progress) -> None:
        memory[progress.position // (3600 * RATE)] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    with tempfile.TemporaryDirectory() as folder, VirtualBoard(codes, RATE, fast=True) as board:
        path = Path(folder, "day.snq")
        device = Device(board.port)
        start = 2**30 - 3600 * RATE  # so that the grid index wraps too
        recorder = Recorder(device, settings, points=HOURS * 3600 * RATE, start=start)
        before = device.identify()["heap_used"]
        done = recorder.run(Writer(path, Header(RATE, settings.schedule, (Channel("x"),), "codes")), note_memory)
        with Device(board.port) as device:
            after = device.identify()
        position = wrong = kept = 0
        for piece in Capture(path).grid():
            if position + len(piece) > start:
                at = np.flatnonzero(~np.isnan(piece))
                wrong += np.count_nonzero(piece[at] != codes[(position + at - start) % len(codes)])
                kept += len(at)
            position += len(piece)
    hours = sorted(memory)
    figures = {
        "samples scheduled": HOURS * 3600 * RATE // 2,
        "samples received": kept,
        "wrong samples": wrong,
        "lost frames": done.lost_frames,
        "frames": done.frames,
        "board: bytes allocated while sampling": after["allocated_in_last_run"],
        "board: heap growth in bytes": after["heap_used"] - before,
        "host: growth of peak memory after the first hour": f"{memory[hours[-1]] / memory[hours[1]] - 1:.1%}",
    }
    table(f"{HOURS} hours at 50% of {RATE} Hz on the virtual board", ["figure", "value"], figures.items())
