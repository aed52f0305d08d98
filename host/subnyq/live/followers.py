"""What can follow a recording: the health check, a recovery, LSL, a classifier and the live window.

Each function here checks its options at once, and returns a `Follower` for the run to start in a thread.
"""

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
from subnyq.codec.opening import open_uncorrected
from subnyq.files.recovering import Recovered, write_recovery
from subnyq.files.recovery_input import RecoveryInput
from subnyq.live import lsl as outlets
from subnyq.live.acquisition import Follower, Growing
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pieces import live_stretch, recover_pieces
from subnyq.recovery.result import Recovery
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Output
from subnyq.support.processes import APART

if TYPE_CHECKING:
    from subnyq.tcd.classifier import Classifier, Decision
    from subnyq.tcd.probe import Probe

_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def _recovered_pieces(capture: Capture, growing: Growing, options: RecoveryOptions) -> Iterator[Recovery]:
    return recover_pieces(capture.grid(growing), options.allowing_for(capture.header.samplings()))


def live_pieces(capture: Capture, growing: Growing, options: RecoveryOptions) -> Iterator[Recovery]:
    """Recovers a growing capture in short stretches, for someone who is waiting. No piece is empty."""
    pieces = _recovered_pieces(capture, growing, replace(options, stretch=live_stretch(capture.rate)))
    return (piece for piece in pieces if len(piece.data))


def _envelopes(capture: Capture, growing: Growing, probe: "Probe") -> Iterator[np.ndarray]:
    """Yields the envelopes of a growing capture of Doppler audio, in the probe's unit: (frames, envelopes)."""
    for trace in probe.live(capture, capture.grid(growing)):
        yield trace.hz


def _pieces_with_gaps(capture: Capture, growing: Growing, options: RecoveryOptions) -> Iterator[np.ndarray]:
    """Yields the live recovery with NaN wherever frames were lost: (points, channels)."""
    for piece in live_pieces(capture, growing, options):
        for start, stop in capture.gaps:
            first_row = max(start - piece.start, 0)
            end_row = max(stop - piece.start, 0)
            piece.data[first_row:end_row] = np.nan
        yield piece.data


def health(budget_ran_out: list[tuple[float, float]]) -> Follower:
    """Returns a follower that warns of a bad channel, and keeps the list `budget_ran_out` up to date."""

    def follow(capture: Capture, growing: Growing) -> None:
        uncorrected = open_uncorrected(capture.reader.path)
        check = Health(uncorrected.header)
        for piece in uncorrected.grid(growing):
            check.add(piece)
            budget_ran_out[:] = uncorrected.budget_ran_out
            for problem in check.problems(final=False):
                warn(problem)
        for problem in check.problems(final=True):
            warn(problem)

    return follow


def recovery(output: Output, options: RecoveryOptions) -> Follower:
    """Returns a follower that recovers the recording into a file."""

    def follow(capture: Capture, growing: Growing) -> Recovered:
        result = write_recovery(output, _recovered_pieces(capture, growing, options), RecoveryInput(capture))
        output.publish()  # it is whole, however the recording ended
        capture.warn_of_damage()
        return result

    return follow


def lsl(session: Session, name: str, options: RecoveryOptions, probe: "Probe | None") -> list[Follower]:
    """Opens LSL outlets for the recovery, its markers and any Doppler envelope, and returns followers that feed them.

    `name` is that of the capture's file, which goes into each stream's source ID.
    """
    header = session.header
    clock = session.recorder.keep_time()
    source_id = f"{name} {header.started}"
    labels = [channel.label for channel in header.channels]
    signal = outlets.SampleOutlet(
        name="subnyq",
        content_type="Audio" if probe else None,
        labels=labels,
        units=[channel.unit for channel in header.channels],
        rate=header.rate,
        source_id=source_id,
        clock=clock,
    )
    markers = outlets.MarkerOutlet(f"{source_id} markers", clock)

    def follow_the_signal(capture: Capture, growing: Growing) -> None:
        for piece in live_pieces(capture, growing, options):
            signal.push(piece.data)
            markers.push(capture.markers, until_s=signal.pushed_s)
        outlets.flush()

    if probe is None:
        return [follow_the_signal]

    envelope_labels = probe.names(labels)
    envelope = outlets.SampleOutlet(
        name="subnyq envelope",
        content_type=None,
        labels=envelope_labels,
        units=[probe.unit] * len(envelope_labels),
        rate=probe.RATE,
        source_id=f"{source_id} envelope",
        clock=clock,
    )

    def follow_the_envelope(capture: Capture, growing: Growing) -> None:
        for piece in _envelopes(capture, growing, probe):
            envelope.push(piece)
        outlets.flush()

    return [follow_the_signal, follow_the_envelope]


def decisions(
    header: Header,
    classifier: "Classifier | str | os.PathLike[str]",
    every: float | None,
    options: RecoveryOptions,
    probe: "Probe | None",
    on_decision: Callable[["Decision"], object],
) -> Follower:
    """Returns a follower that classifies each state, and calls `on_decision` within a second or two of its end.

    With a `probe` the channels are Doppler audio, and otherwise they are envelopes already.
    """
    from subnyq.tcd.classifier import Classifier, Decider
    from subnyq.tcd.storage import read_classifier

    if len(header.channels) != 2 or (probe and probe.iq):
        raise SubnyqError(
            "the classifier needs two channels, left then right; "
            "record envelopes with `channels=2`, or audio with `preset='doppler-pair'`"
        )
    model = classifier if isinstance(classifier, Classifier) else read_classifier(classifier)
    decider = Decider(model, probe.RATE if probe else header.rate, every)

    def follow(capture: Capture, growing: Growing) -> None:
        pieces = _envelopes(capture, growing, probe) if probe else _pieces_with_gaps(capture, growing, options)
        for speeds in pieces:
            for decision in decider.push(speeds, capture.markers):
                on_decision(decision)

    return follow


def _check_window_can_open() -> None:
    if not all(importlib.util.find_spec(name) for name in ("pyqtgraph", "PySide6")):
        raise SubnyqError('`live` needs pyqtgraph and PySide6; install them with pip install ".[live]"')
    if sys.platform == "linux" and not any(os.environ.get(name) for name in _DISPLAY_VARIABLES):
        raise SubnyqError("`live` needs a display; leave it out, and look afterwards with subnyq report")


def window(session: Session, options: RecoveryOptions, probe: "Probe | None") -> Follower:
    """Returns a follower that runs the live window's program, `live.window`, and sets the markers that it prints."""
    _check_window_can_open()

    def mark_each_line(process: subprocess.Popen[bytes]) -> None:
        for line in process.stdout or ():
            session.recorder.mark(line.decode().strip())

    def follow(capture: Capture, growing: Growing) -> None:
        command = [sys.executable, "-m", "subnyq.live.window"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, **APART) as process:
            threading.Thread(target=mark_each_line, args=[process], daemon=True).start()
            assert process.stdin is not None
            with contextlib.suppress(OSError):  # it has failed already, which is told below
                pickle.dump((capture.reader.path, options, probe), process.stdin)
            while growing() and process.poll() is None:
                time.sleep(0.05)
            exit_status = process.poll()
            if exit_status:
                warn("the live window failed, and the recording goes on without it")
            process.kill()

    return follow
