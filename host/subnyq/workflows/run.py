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
from subnyq.capture.writer import Writer
from subnyq.errors import SubnyqError, warn
from subnyq.processes import in_thread
from subnyq.workflows.reading import open_capture

Follower = Callable[[Capture, Callable[[], bool]], Any]  # takes the capture, and whether it is still growing


def _wait_for(futures: list[Future[Any]]) -> None:
    while wait(futures, 0.1).not_done:  # in steps, so that Ctrl-C is heard
        pass


class Run:
    """Starts at once, and takes over `stack`, which holds the board.

    For the `followers` the capture grows until the board has finished. For those that write files, the `archivists`,
    it grows until the run is closed, because a marker may still be set until then.
    """

    def __init__(
        self,
        stack: ExitStack,
        ready: Ready,
        writer: Writer,
        followers: Iterable[Follower],
        archivists: Iterable[Follower],
    ) -> None:
        self.ready, self.path, self._writer = ready, writer.path, writer
        self._sealed = threading.Event()
        work = [(follower, open_capture(self.path), self.growing) for follower in followers]
        work += [(follower, open_capture(self.path), lambda: not self._sealed.is_set()) for follower in archivists]
        self._stack: ExitStack | None = stack.pop_all()
        self._recording = in_thread(ready.recorder.run, writer)
        self._following = [in_thread(*each) for each in work]
        atexit.register(self.close)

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
                if self._recording.exception() is None:
                    self._writer.late_markers(self.ready.recorder.unstamped())
            finally:
                self._sealed.set()
            _wait_for(self._following)
            if self._recording.exception() is None:
                self._compact()
        if overruns := self.ready.recorder.progress.overruns:
            warn(
                f"the board overran and dropped {overruns} frames; "
                "keep the computer awake and less busy, or lower the rate"
            )

    def _compact(self) -> None:
        try:
            compact(self.path)
        except (SubnyqError, OSError) as error:
            warn(f"{self.path} is whole, but could not be made smaller: {error}")

    def results(self) -> list[Any]:
        """What each follower returned. Raises whatever ended the recording, or one of them, early."""
        self.close()
        self._recording.result()
        return [follower.result() for follower in self._following]
