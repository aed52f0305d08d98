"""Runs a recording for a person at a terminal. Everything but the recorder follows the capture as it grows,
so nothing that is slow can cost a sample."""

import importlib.util
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from subnyq.board.recorder import Progress, Recorder
from subnyq.board.session import Ready
from subnyq.capture.file import Capture
from subnyq.capture.health import Health
from subnyq.capture.writer import Writer
from subnyq.cli import options, output
from subnyq.cli.recovering import write_recovery
from subnyq.errors import SubnyqError, warn
from subnyq.recovery.pieces import recovered
from subnyq.recovery.stream import Stream
from subnyq.signal import Signal
from subnyq.workflows.reading import open_capture

Follower = Callable[[Capture, Callable[[], bool]], str | None]


def load_played(path: Path, reading: options.Reading, rate: float | None, channels: list[str] | None) -> Signal:
    """`rate` is the grid's, and the file's too only if it has none of its own."""
    try:
        return reading.load(path, channels=channels, rate=None)
    except SubnyqError:
        if rate is None:
            raise
        return reading.load(path, channels=channels, rate=rate)


@contextmanager
def _stopping_on_signals(recorder: Recorder) -> Iterator[None]:
    previous = {number: signal.signal(number, lambda *_: recorder.stop()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _mark_typed_lines(recorder: Recorder) -> None:
    while line := os.read(sys.stdin.fileno(), 1024):  # not sys.stdin, whose lock would hold up the exit
        recorder.mark(line.decode(errors="replace").strip() or "key")


def _has_keyboard() -> bool:
    try:
        return sys.stdin.isatty() and (os.name == "nt" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp())
    except (OSError, ValueError, AttributeError):
        return False


def _watch_health(capture: Capture, growing: Callable[[], bool]) -> None:
    health = Health(capture.header)
    for piece in capture.grid(growing):
        health.add(piece)
        for problem in health.problems(final=False):
            warn(problem)
    for problem in health.problems(final=True):
        warn(problem)


def _status(progress: Progress, ready: Ready, began: float) -> str:
    plan, seconds = ready.header.schedule, progress.position / ready.header.rate
    arriving = progress.position * plan.ratio * plan.channels / max(time.monotonic() - began, 0.1)
    return f"{seconds:.1f} s, {arriving:.0f} samples/s, {progress.lost_frames} lost frames"


def record(
    ready: Ready,
    path: Path,
    *,
    overwrite: bool,
    attachment: bytes = b"",
    recover: Path | None = None,
    settings: dict[str, Any] | None = None,
    followers: tuple[Follower, ...] = (),
) -> None:
    Stream(**settings or {})  # a wrong setting should stop the recording before it starts
    followers += (_watch_health,)
    if recover:
        followers += (
            lambda capture, growing: write_recovery(
                recover, recovered(capture.grid(growing), **settings or {}), capture
            ),
        )
    writer = Writer(path, ready.header, overwrite=overwrite, attachment=attachment)
    writer.markers(ready.markers)
    if _has_keyboard():
        threading.Thread(target=_mark_typed_lines, args=(ready.recorder,), daemon=True).start()
    ended, began = threading.Event(), time.monotonic()
    with ThreadPoolExecutor(len(followers)) as pool:
        results = [pool.submit(follower, open_capture(path), lambda: not ended.is_set()) for follower in followers]
        try:
            with _stopping_on_signals(ready.recorder), output.progress("starting", ready.points) as advance:
                done = ready.recorder.run(
                    writer, lambda progress: advance(progress.position, _status(progress, ready, began))
                )
        finally:
            ended.set()
        if done.overruns:
            warn(
                f"the board overran and dropped {done.overruns} frames; "
                "keep the computer awake and less busy, or lower the rate"
            )
        board, plan = ready.header.source, ready.header.schedule
        bits = 8 * done.wire_bytes / max(done.position * plan.ratio * plan.channels, 1)
        print(
            f"Wrote {path}: {done.position / ready.header.rate:.6g} s of {plan.channels} channel(s) at "
            f"{plan.ratio:.1%} of "
            f"{ready.header.rate:g} Hz, {done.lost_frames} lost frames, {bits:.1f} bits a sample on the wire "
            f"({board['board']} board, {board['interpreter']}).",
            flush=True,
        )
        for summary in filter(None, (result.result() for result in results)):
            print(summary)


def live_window(ready: Ready, method: str, profile: Path | None) -> Follower:
    if not all(map(importlib.util.find_spec, ("pyqtgraph", "PySide6"))):
        raise SubnyqError('--live needs pyqtgraph and PySide6; install them with pip install ".[all]"')
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise SubnyqError("--live needs a display; leave it out, and look afterwards with subnyq report")

    def follow(capture: Capture, growing: Callable[[], bool]) -> None:
        command = [
            sys.executable,
            "-m",
            "subnyq.views.live",
            str(capture.reader.path),
            method,
            *([str(profile)] if profile else []),
        ]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
        ) as window:

            def mark_keys() -> None:
                for line in window.stdout or ():
                    ready.recorder.mark(line.strip())

            threading.Thread(target=mark_keys, daemon=True).start()
            while growing() and window.poll() is None:
                time.sleep(0.05)
            if window.poll():
                warn("the live window failed, and the recording goes on without it")
            window.kill()

    return follow
