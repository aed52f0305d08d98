"""The recorder's markers: those known beforehand, those that the board stamps, and those that only ask its time.

The host sends a marker as a number, its *code*. The board answers with that code and the time on its own grid.
"""

import queue
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from subnyq.board.clock import Clock
from subnyq.model.markers import PIN, Marker

_FIRST_QUERY_CODE = 1 << 29  # codes from here on only ask the time
_QUERY_CODES = 4096


class Cues:
    """Markers that are known beforehand, in order of time. Each is due when the recording reaches it."""

    def __init__(self, markers: Iterable[Marker], rate: float) -> None:
        self._markers = iter(markers)
        self._rate = rate
        self._next = next(self._markers, None)

    def take_before(self, position: int) -> list[Marker]:
        """Removes and returns those that lie before a grid position."""
        due = []
        while self._next is not None and self._next.time * self._rate < position:
            due.append(self._next)
            self._next = next(self._markers, None)
        return due


class MarkerRequest(NamedTuple):
    """A marker that the user has asked for."""

    text: str
    position: int  # the grid points that had arrived by then


class MarkerRequests:
    """The user's markers, from when they are asked for until the board has stamped them.

    Any thread may `add` one. The other methods are the recorder's.
    """

    def __init__(self) -> None:
        self._unsent: queue.SimpleQueue[MarkerRequest] = queue.SimpleQueue()
        self._unstamped: dict[int, MarkerRequest] = {}  # by code
        self._texts = [PIN]  # by code; the board itself sends 0, for its marker pin

    def add(self, request: MarkerRequest) -> None:
        self._unsent.put(request)

    def codes_to_send(self) -> Iterator[int]:
        """Gives each new request a code, and yields it."""
        while not self._unsent.empty():
            request = self._unsent.get()
            code = len(self._texts)
            self._texts.append(request.text)
            self._unstamped[code] = request
            yield code

    def stamped(self, code: int) -> str | None:
        """Notes that the board has stamped a code, and returns its text. None if it is no marker's code."""
        if code >= len(self._texts):
            return None
        self._unstamped.pop(code, None)
        return self._texts[code]

    def take_unstamped(self) -> list[MarkerRequest]:
        """Removes and returns every request that has no stamp, whether or not it was sent."""
        requests = list(self._unstamped.values())
        self._unstamped = {}
        while not self._unsent.empty():
            requests.append(self._unsent.get())
        return requests


class TimeQueries:
    """Feeds a `Clock` by asking the board the time, with markers that go into no capture."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._count = 0
        self._next_due = 0.0
        self._sent_at: dict[int, float] = {}  # by code, as `time.perf_counter` gives it

    def code_to_send(self) -> int | None:
        """Returns the code of a query to send at once, or None if it is too soon after the last."""
        now = time.perf_counter()
        if now <= self._next_due:
            return None
        code = _FIRST_QUERY_CODE + self._count % _QUERY_CODES
        self._count += 1
        self._sent_at[code] = now
        self._next_due = now + self.clock.pause_s(self._count)
        return code

    def stamped(self, code: int, grid_s: float) -> None:
        """Takes the board's answer: the time on its grid, in seconds, at which the query reached it."""
        if code in self._sent_at:
            self.clock.add(self._sent_at.pop(code), grid_s)
