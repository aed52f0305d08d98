"""What one stretch learned, for later ones. Each waits for a fixed predecessor, so threads change nothing."""

from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any


class Memory:
    """One channel's link in the chain: it reads what came before the window, and writes once."""

    def __init__(self, earlier: "Memory | None" = None) -> None:
        self._earlier = earlier and earlier._learned  # not the link itself, or the whole chain would stay alive
        self._learned: Future[Any] = Future()
        self.unit = 1.0  # of the samples that the method sees, in the channel's own units

    def recall(self) -> Any:
        return self._earlier and self._earlier.result()

    def keep(self, learned: Any) -> None:
        self._learned.set_result(learned)

    def close(self) -> None:
        """A stretch that learned nothing passes on what it was given."""
        if not self._learned.done():
            self.keep(self.recall())


class Memories:
    """Hands each window the latest memories whose samples it does not hold itself."""

    def __init__(self, overlap: int) -> None:
        self._overlap = overlap
        self._chain: list[tuple[int, Sequence[Memory | None]]] = []

    def for_window(self, begin: int, end: int, channels: int) -> list[Memory]:
        past = [link for link in self._chain if link[0] <= begin + self._overlap]
        made = [Memory(earlier) for earlier in (past[-1][1] if past else [None] * channels)]
        self._chain = [*self._chain[max(len(past) - 1, 0) :], (end, made)]
        return made
