"""Ends a recording from firmware that still answers, but never gets to the end of it."""

import time

from subnyq.board.transcript import Progress
from subnyq.support.errors import SubnyqError

_LONGEST_SEGMENT = 256  # grid points, of a codec. A packed frame lasts half a second at most.


class Watchdog:
    """Allows `patience_s` beyond a frame's own time for each step. `end` is the position at which to stop, if any."""

    def __init__(self, patience_s: float, rate: float, end: int | None) -> None:
        self._limit_s = patience_s + _LONGEST_SEGMENT / rate
        self._end = end
        self._position: int | None = None
        self._moved_at = time.monotonic()

    def excuse(self, seconds: float) -> None:
        """Leaves out of the count some seconds in which the host was not listening."""
        self._moved_at += seconds

    def check(self, progress: Progress) -> None:
        """Raises SubnyqError if the recording has stood at one position for too long."""
        if progress.position != self._position:
            self._position = progress.position
            self._moved_at = time.monotonic()
        if time.monotonic() - self._moved_at < self._limit_s:
            return
        if progress.position == self._end:
            raise SubnyqError("the firmware does not end the run after its last frame; correct it")
        raise SubnyqError(f"the firmware sends no new frame from grid point {progress.position} on; correct it")
