"""One recording in progress.

The recorder has a thread of its own and only writes the capture. Everything else follows the file as
it grows, so nothing that is slow can cost a sample.
"""

import atexit
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from typing import Any

from subnyq.board.session import Ready
from subnyq.capture.compaction import compact
from subnyq.capture.file import Capture
from subnyq.capture.growing import GrowingFile
from subnyq.capture.writer import Writer
from subnyq.codec.opening import open_capture
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.processes import in_thread

Follower = Callable[[Capture, Callable[[], bool]], Any]  # takes the capture, and whether it is still growing


def _wait_for(futures: list[Future[Any]]) -> None:
    while wait(futures, 0.1).not_done:  # in steps, so that Ctrl-C is heard
        pass


class Run:
    """Starts at once, and takes over `stack`, which holds the board.

    For the `followers` the capture grows until the board has finished. For those that write files, the `archivists`,
    it grows until the run is closed, because a marker may still be set until then. All start with its first frame.
    """

    def __init__(
        self,
        stack: ExitStack,
        ready: Ready,
        file: GrowingFile,
        writer: Writer,
        followers: Iterable[Follower],
        archivists: Iterable[Follower],
    ) -> None:
        self.ready, self.path, self._writer = ready, writer.path, writer
        self.file = file
        self._sealed = threading.Event()
        work: list[tuple[Follower, Callable[[], bool]]] = [(follower, self.growing) for follower in followers]
        work += [(follower, lambda: not self._sealed.is_set()) for follower in archivists]
        self._stack: ExitStack | None = stack.pop_all()
        self._recording = in_thread(ready.recorder.run, writer)
        self._following = [in_thread(self._follow, *each) for each in work]
        atexit.register(self.close)

    def _follow(self, follower: Follower, growing: Callable[[], bool]) -> Any:
        if self.file.wait_until_published():
            return follower(open_capture(self.path), growing)
        return None

    def growing(self) -> bool:
        return not self._recording.done()

    def wait(self, seconds: float) -> bool:
        """True while the recording goes on."""
        return bool(wait([self._recording], seconds).not_done)

    @property
    def closed(self) -> bool:
        return self._stack is None

    def close(self) -> None:
        """Stops the board, ends the capture and frees the port. It may be called again."""
        if self._stack is None:
            return
        atexit.unregister(self.close)
        stack, self._stack = self._stack, None
        with stack:
            self.ready.recorder.stop()
            try:
                _wait_for([self._recording])
                if self._is_whole():
                    self._writer.late_markers(self.ready.recorder.unstamped())
            finally:
                self._sealed.set()
            _wait_for(self._following)
            if self._is_whole():
                self._compact()
        if overruns := self.ready.recorder.progress.overruns:
            warn(
                f"the board overran and dropped {overruns} frames; "
                "keep the computer awake and less busy, or lower the rate"
            )

    def _is_whole(self) -> bool:
        return self._recording.exception() is None and self.file.output.published

    def _compact(self) -> None:
        try:
            compact(self.file.output)
        except (SubnyqError, OSError) as error:
            warn(f"{self.path} is whole, but could not be made smaller: {error}")

    def results(self) -> list[Any]:
        """What each follower returned. Raises whatever ended the recording, or one of them, early."""
        self.close()
        self._recording.result()
        if not self.file.output.published:
            raise SubnyqError(f"the recording ended before any sample arrived, so {self.path} was not written")
        return [follower.result() for follower in self._following]
