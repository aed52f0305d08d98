"""Passes what an estimator learned from one stretch, such as a spectrum, on to later stretches.

Stretches run on several threads. Each waits for a predecessor that its position alone decides, so the result does not
depend on the threads.
"""

from concurrent.futures import Future
from typing import Any, NamedTuple


class Memory:
    """One channel's link between stretches. It reads what an earlier one learned, and is written once."""

    def __init__(self, earlier: "Memory | None" = None) -> None:
        self._learned: Future[Any] = Future()
        # Only the earlier link's result is held, or the whole chain would stay alive.
        self._earlier: Future[Any] | None = None if earlier is None else earlier._learned
        self.unit = 1.0  # of the samples that the method sees, in the channel's own units

    def recall(self) -> Any:
        """Waits for what the earlier stretch learned, and returns it. None if there is no such stretch."""
        if self._earlier is None:
            return None
        return self._earlier.result()

    def keep(self, learned: Any) -> None:
        """Hands what this stretch learned to the later ones."""
        self._learned.set_result(learned)

    def close(self) -> None:
        """Passes on what the earlier stretch learned, unless this one has kept something of its own. Call it once."""
        if self._learned.done():
            return
        if self._earlier is None:
            self.keep(None)
        else:  # without waiting for it
            self._earlier.add_done_callback(lambda earlier: self.keep(earlier.result()))


class _Link(NamedTuple):
    end: int  # the grid index at which a window ends
    memories: list[Memory]  # one for each channel


class Memories:
    """Links each window to the latest one that shares at most `overlap` points with it."""

    def __init__(self, overlap: int) -> None:
        self._overlap = overlap
        self._chain: list[_Link] = []

    def for_window(self, begin: int, end: int, channels: int) -> list[Memory]:
        """Returns a new memory for each channel of the window from `begin` to `end`. Call it for each in turn."""
        past = [link for link in self._chain if link.end <= begin + self._overlap]
        if past:
            memories = [Memory(earlier) for earlier in past[-1].memories]
            del self._chain[: len(past) - 1]  # no later window needs these
        else:
            memories = [Memory() for _ in range(channels)]
        self._chain.append(_Link(end, memories))
        return memories
