"""One recording in progress.

The recorder has a thread of its own and only writes the capture. Everything else is a *follower*, which reads the file
as it grows, in another thread. So nothing that is slow can cost a sample.
"""

import atexit
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from subnyq.board.session import Session
from subnyq.capture.compaction import compact
from subnyq.capture.file import Capture
from subnyq.capture.growing import GrowingFile
from subnyq.capture.writer import Writer
from subnyq.codec.opening import open_capture
from subnyq.files.recovering import Recovered
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.processes import in_thread

Growing = Callable[[], bool]  # tells whether a capture may still grow
Follower = Callable[[Capture, Growing], Any]


@dataclass(frozen=True)
class Recorded:
    """A recording so far, or once it has ended."""

    path: Path
    length: int  # in grid points, received or lost
    rate: float
    channels: int
    ratio: float  # of the grid points that were converted
    lost_frames: int
    wire_bytes: int
    source: str  # the back end and the interpreter
    scheme: str
    scheme_reason: str | None  # why it is jittered, if none was named and the adaptive scheme could not serve
    recovered: Recovered | None = None  # with `recover`
    max_error: float | None = field(default=None, kw_only=True)  # of each kept sample, in its channel's unit
    units: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    snapshots: list[Path] = field(default_factory=list, kw_only=True, repr=False)  # with `interval`
    decisions: list[Any] = field(default_factory=list, repr=False)  # with `classifier`
    # Start and duration, in seconds, of each span in which the adaptive rule wanted more conversions than it had.
    budget_ran_out: list[tuple[float, float]] = field(default_factory=list, repr=False)


@dataclass
class Followers:
    """The followers of one recording, and the lists that they fill as it goes. All start with its first frame."""

    live: list[Follower] = field(default_factory=list)  # for these the capture grows until the board has finished
    # This one writes a file. For it the capture grows until the run is closed, since a marker may be set until then.
    recovery: Follower | None = None
    decisions: list[Any] = field(default_factory=list)
    budget_ran_out: list[tuple[float, float]] = field(default_factory=list)


def _wait_for(futures: list[Future[Any]]) -> None:
    while wait(futures, 0.1).not_done:  # in steps, so that Ctrl-C is heard
        pass


class Run:
    """A recording and its followers. It starts at once, and takes over `stack`, which holds the board and the files."""

    def __init__(
        self, stack: ExitStack, session: Session, file: GrowingFile, writer: Writer, followers: Followers
    ) -> None:
        self.session = session
        self.path = writer.path
        self.file = file
        self._writer = writer
        self._followers = followers
        self._sealed = threading.Event()  # set once nothing more will be written to the capture
        self._stack: ExitStack | None = stack.pop_all()
        self._recording = in_thread(session.recorder.run, writer)
        self._following = [in_thread(self._follow, follower, self.growing) for follower in followers.live]
        self._recovering: Future[Recovered | None] | None = None
        if not session.header.sensor:  # whose rate is known well only at the end
            self._start_recovering()
        atexit.register(self.close)

    def _start_recovering(self) -> None:
        if self._followers.recovery:
            self._recovering = in_thread(self._follow, self._followers.recovery, lambda: not self._sealed.is_set())
            self._following.append(self._recovering)

    def _follow(self, follower: Follower, growing: Growing) -> Any:
        if self.file.wait_until_published():
            return follower(open_capture(self.path), growing)
        return None

    def growing(self) -> bool:
        """Tells whether the recorder is still running."""
        return not self._recording.done()

    def wait(self, seconds: float) -> bool:
        """Waits up to so long for the recorder to end, and tells whether it is still running."""
        return bool(wait([self._recording], seconds).not_done)

    @property
    def closed(self) -> bool:
        return self._stack is None

    def close(self) -> None:
        """Stops the board, ends the capture and frees the port. It may be called again."""
        stack = self._stack
        if stack is None:
            return
        atexit.unregister(self.close)
        self._stack = None
        recorder = self.session.recorder
        with stack:
            recorder.stop()
            try:
                _wait_for([self._recording])
                if self._is_whole():
                    self._writer.late_markers(recorder.unstamped())
            finally:
                self._sealed.set()
            _wait_for(self._following)
            if self._is_whole():
                self._compact()
            if self._recovering is None:
                self._start_recovering()
                _wait_for(self._following)
        if recorder.progress.overruns:
            warn(
                f"the board overran and dropped {recorder.progress.overruns} frames; "
                "keep the computer awake and less busy, or lower the rate"
            )

    def _is_whole(self) -> bool:
        return self._recording.exception() is None and self.file.output.published

    def _compact(self) -> None:
        try:
            compact(self.file.output)
        except (SubnyqError, OSError) as error:
            warn(f"{self.path} is whole, but could not be made smaller: {error}")

    def finish(self) -> Recorded:
        """Closes the run and returns its summary. Raises whatever ended the recorder, or a follower, early."""
        self.close()
        self._recording.result()
        if not self.file.output.published:
            raise SubnyqError(f"the recording ended before any sample arrived, so {self.path} was not written")
        for follower in self._following:
            follower.result()
        return self.summary(self._recovering.result() if self._recovering else None)

    def summary(self, recovered: Recovered | None = None) -> Recorded:
        """Describes the recording so far."""
        header = self.session.header
        progress = self.session.recorder.progress
        channels = len(header.channels)
        ratio = header.schedule.ratio
        if header.schedule.scheme == ADAPTIVE:
            ratio = progress.adaptive_samples / max(progress.received * channels, 1)
        board = f"{header.source['board']} board"
        if self.session.settings.dma:
            board += " by DMA"
        if self.session.settings.sensor:
            board += f" with an {self.session.settings.sensor.chip.title}"
        return Recorded(
            path=self.path,
            length=progress.position,
            rate=progress.rate or header.rate,
            channels=channels,
            ratio=ratio,
            lost_frames=progress.lost_frames,
            wire_bytes=progress.wire_bytes,
            source=f"{board}, {header.source['interpreter']}",
            scheme=header.schedule.scheme,
            scheme_reason=self.session.scheme_reason,
            recovered=recovered,
            max_error=header.max_error,
            units=tuple(channel.unit for channel in header.channels),
            decisions=self._followers.decisions,
            budget_ran_out=list(self._followers.budget_ran_out),
        )
