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
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from subnyq.board.session import Session
from subnyq.capture.file import Capture
from subnyq.capture.health import Health
from subnyq.capture.layout import Header
from subnyq.codec.opening import open_capture
from subnyq.files.recovering import Job, Recovered, write_recovery
from subnyq.live.acquisition import Follower, Growing
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pieces import live_stretch, recover_pieces
from subnyq.recovery.result import Recovery
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Output
from subnyq.support.processes import APART

if TYPE_CHECKING:
    from subnyq.tcd.classifier import Classifier, Decision
    from subnyq.tcd.doppler import Probe


def live_pieces(capture: Capture, growing: Growing, options: RecoveryOptions) -> Iterator[Recovery]:
    """The recovery in short stretches, for someone who is waiting."""
    options = replace(options, stretch=live_stretch(capture.rate))
    pieces = recover_pieces(capture.grid(growing), options.allowing_for(capture.header.samplings()))
    return (piece for piece in pieces if len(piece.data))


def health(budget_ran_out: list[tuple[float, float]]) -> Follower:
    """Warns of a bad channel, and keeps `budget_ran_out` up to date."""

    def follow(capture: Capture, growing: Growing) -> None:
        capture = open_capture(capture.reader.path, linearise=False)
        check = Health(capture.header)
        for piece in capture.grid(growing):
            check.add(piece)
            budget_ran_out[:] = capture.budget_ran_out
            for problem in check.problems(final=False):
                warn(problem)
        for problem in check.problems(final=True):
            warn(problem)

    return follow


def recovery(output: Output, options: RecoveryOptions) -> Follower:
    def follow(capture: Capture, growing: Growing) -> Recovered:
        pieces = recover_pieces(capture.grid(growing), options.allowing_for(capture.header.samplings()))
        result = write_recovery(output, pieces, Job(capture))
        output.publish()  # it is whole, however the recording ended
        capture.warn_of_damage()
        return result

    return follow


def _envelopes(capture: Capture, growing: Growing, probe: "Probe") -> Iterator[np.ndarray]:
    return (found.hz for found in probe.live(capture, capture.grid(growing)))


def lsl(session: Session, name: str, options: RecoveryOptions, probe: "Probe | None") -> list[Follower]:
    from subnyq.live import lsl as outlets

    header, clock = session.header, session.recorder.keep_time()
    source, channels = f"{name} {header.started}", [(channel.label, channel.unit) for channel in header.channels]
    signal = outlets.Samples("subnyq", "Audio" if probe else None, channels, header.rate, source, clock)
    markers = outlets.Markers(f"{source} markers", clock)

    def follow_the_signal(capture: Capture, growing: Growing) -> None:
        for piece in live_pieces(capture, growing, options):
            markers.push(capture.markers, signal.push(piece.data))
        outlets.flush()

    if probe is None:
        return [follow_the_signal]
    names = [(label, probe.unit) for label in probe.names([label for label, _ in channels])]
    speeds = outlets.Samples("subnyq envelope", None, names, probe.RATE, f"{source} envelope", clock)

    def follow_the_envelope(capture: Capture, growing: Growing) -> None:
        for piece in _envelopes(capture, growing, probe):
            speeds.push(piece)
        outlets.flush()

    return [follow_the_signal, follow_the_envelope]


def decisions(
    header: Header,
    classifier: "Classifier | str | os.PathLike[str]",
    every: float | None,
    options: RecoveryOptions,
    probe: "Probe | None",
    tell: Callable[["Decision"], object],
) -> Follower:
    """Tells each decision within a second or two after its state ends."""
    from subnyq.tcd.classifier import Classifier, Decider
    from subnyq.tcd.storage import read_classifier

    if len(header.channels) != 2 or (probe and probe.iq):
        raise SubnyqError(
            "the classifier needs two channels, left then right; "
            "record envelopes with `channels=2`, or audio with `preset='doppler-pair'`"
        )
    model = classifier if isinstance(classifier, Classifier) else read_classifier(classifier)
    decider = Decider(model, probe.RATE if probe else header.rate, every)

    def recorded(capture: Capture, growing: Growing) -> Iterator[np.ndarray]:
        for piece in live_pieces(capture, growing, options):
            for start, stop in capture.gaps:
                piece.data[max(start - piece.start, 0) : max(stop - piece.start, 0)] = np.nan
            yield piece.data

    def follow(capture: Capture, growing: Growing) -> None:
        for speeds in _envelopes(capture, growing, probe) if probe else recorded(capture, growing):
            for decision in decider.push(speeds, capture.markers):
                tell(decision)

    return follow


def window(session: Session, options: RecoveryOptions, probe: "Probe | None") -> Follower:
    if not all(map(importlib.util.find_spec, ("pyqtgraph", "PySide6"))):
        raise SubnyqError('`live` needs pyqtgraph and PySide6; install them with pip install ".[live]"')
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise SubnyqError("`live` needs a display; leave it out, and look afterwards with subnyq report")

    def follow(capture: Capture, growing: Growing) -> None:
        command, pipe = [sys.executable, "-m", "subnyq.live.window"], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0, **APART) as process:

            def mark_keys() -> None:
                for line in process.stdout or ():
                    session.recorder.mark(line.decode().strip())

            threading.Thread(target=mark_keys, daemon=True).start()
            assert process.stdin is not None
            with contextlib.suppress(OSError):  # it has failed already, which is told below
                pickle.dump((capture.reader.path, options, probe), process.stdin)
            while growing() and process.poll() is None:
                time.sleep(0.05)
            if process.poll():
                warn("the live window failed, and the recording goes on without it")
            process.kill()

    return follow
