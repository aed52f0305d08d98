"""Finds when each point of a board's grid happened, by this computer's clock."""

import math
import threading
from collections import deque
from typing import NamedTuple

_MEMORY_S = 10.0  # long enough to hold a prompt answer, and too short for two crystals to drift apart
_QUICK_QUERIES = 40  # at the start, so that the first estimate is soon good


class _Estimate(NamedTuple):
    """Both times are in seconds, as `time.perf_counter` gives them."""

    asked: float  # when the query was sent
    origin: float  # the grid's time zero, if the query took no time to arrive


class Clock:
    """Estimates the grid's time zero from queries that the board stamps on its grid.

    A query reaches the board a little after it is sent, so each gives an origin that is too early. The latest origin
    of the last few seconds comes from the least delayed query, and is the best.
    """

    def __init__(self) -> None:
        self._estimates: deque[_Estimate] = deque()
        self._lock = threading.Lock()
        self._answered = threading.Event()

    def pause_s(self, questions: int) -> float:
        """Returns how long to wait before the next query, when so many have been sent."""
        return 0.02 if questions < _QUICK_QUERIES else 0.2

    def add(self, asked: float, grid_s: float) -> None:
        """Takes a query that was sent at `asked`, by `time.perf_counter`, and stamped `grid_s` into the grid."""
        with self._lock:
            self._estimates.append(_Estimate(asked, origin=asked - grid_s))
            while self._estimates[0].asked < asked - _MEMORY_S:
                self._estimates.popleft()
        self._answered.set()

    def restart(self) -> None:
        """Makes the present estimates expire with the next answer, since after a break the grid has another origin."""
        with self._lock:
            self._estimates = deque(estimate._replace(asked=-math.inf) for estimate in self._estimates)

    def origin(self) -> float | None:
        """Returns the grid's time zero by `time.perf_counter`, or None if the board gives no answer within a second."""
        self._answered.wait(1)
        with self._lock:
            return max((estimate.origin for estimate in self._estimates), default=None)
