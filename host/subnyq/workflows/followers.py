"""What can follow a recording: the health check, a recovery, LSL, a classifier and the live window."""

import contextlib
import importlib.util
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from subnyq.board.session import Ready
from subnyq.capture.file import Capture
from subnyq.capture.health import Health
from subnyq.capture.records import Header
from subnyq.errors import SubnyqError, warn
from subnyq.recovery.pieces import live_stretch, recovered
from subnyq.recovery.stream import Recovery
from subnyq.workflows.recovering import write_recovery
from subnyq.workflows.run import Follower

if TYPE_CHECKING:
    from subnyq.tcd.classifier import Classifier, Decision

Growing = Callable[[], bool]


def live_pieces(capture: Capture, growing: Growing, settings: dict[str, Any]) -> Iterator[Recovery]:
    """The recovery in short stretches, for someone who is waiting."""
    pieces = recovered(capture.grid(growing), stretch=live_stretch(capture.rate), **settings)
    return (piece for piece in pieces if len(piece.data))


def watch_health(capture: Capture, growing: Growing) -> None:
    health = Health(capture.header)
    for piece in capture.grid(growing):
        health.add(piece)
        for problem in health.problems(final=False):
            warn(problem)
    for problem in health.problems(final=True):
        warn(problem)


def recovery(path: Path, settings: dict[str, Any]) -> Follower:
    return lambda capture, growing: write_recovery(path, recovered(capture.grid(growing), **settings), capture)


def lsl(header: Header, name: str, settings: dict[str, Any]) -> Follower:
    from subnyq.views.lsl import Outlets

    outlets = Outlets(header, f"{name} {header.started}")
    return lambda capture, growing: outlets.follow(capture, live_pieces(capture, growing, settings))


def decisions(
    header: Header,
    classifier: "Classifier | str | os.PathLike[str]",
    every: float | None,
    settings: dict[str, Any],
    tell: Callable[["Decision"], object],
) -> Follower:
    """Tells each decision within a second or two after its state ends."""
    from subnyq.tcd.classifier import Classifier, Decider
    from subnyq.tcd.storage import read_classifier

    if len(header.channels) != 2:
        raise SubnyqError(
            f"the classifier needs two channels, left then right, and has {len(header.channels)}; "
            "record with --channels 2"
        )
    decider = Decider(
        classifier if isinstance(classifier, Classifier) else read_classifier(classifier), header.rate, every
    )

    def follow(capture: Capture, growing: Growing) -> None:
        for piece in live_pieces(capture, growing, settings):
            for start, stop in capture.gaps:
                piece.data[max(start - piece.start, 0) : max(stop - piece.start, 0)] = np.nan
            for decision in decider.push(piece.data, capture.markers):
                tell(decision)

    return follow


def window(ready: Ready, settings: dict[str, Any]) -> Follower:
    if not all(map(importlib.util.find_spec, ("pyqtgraph", "PySide6"))):
        raise SubnyqError('--live needs pyqtgraph and PySide6; install them with pip install ".[live]"')
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise SubnyqError("--live needs a display; leave it out, and look afterwards with subnyq report")

    def follow(capture: Capture, growing: Growing) -> None:
        command, pipe = [sys.executable, "-m", "subnyq.workflows.window"], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0, start_new_session=True) as process:

            def mark_keys() -> None:
                for line in process.stdout or ():
                    ready.recorder.mark(line.decode().strip())

            threading.Thread(target=mark_keys, daemon=True).start()
            assert process.stdin is not None
            with contextlib.suppress(OSError):  # it has failed already, which is told below
                pickle.dump((capture.reader.path, settings), process.stdin)
            while growing() and process.poll() is None:
                time.sleep(0.05)
            if process.poll():
                warn("the live window failed, and the recording goes on without it")
            process.kill()

    return follow
