"""When each point of a board's grid happened, by this computer's clock."""

import math
import threading
from collections import deque

_MEMORY_S = 10.0  # long enough to hold a prompt answer, and too short for two crystals to drift apart


class Clock:
    """The board stamps a question on its grid a little after it is asked, so the promptest answer is the truest."""

    def __init__(self) -> None:
        self._answers: deque[tuple[float, float]] = deque()
        self._lock, self._answered = threading.Lock(), threading.Event()

    def pause_s(self, questions: int) -> float:
        """Before the next question, when so many have been asked."""
        return 0.02 if questions < 40 else 0.2

    def add(self, asked: float, grid_s: float) -> None:
        """`asked` is by `time.perf_counter`."""
        with self._lock:
            self._answers.append((asked, asked - grid_s))
            while self._answers[0][0] < asked - _MEMORY_S:
                self._answers.popleft()
        self._answered.set()

    def restart(self) -> None:
        """After a break the grid has another origin."""
        with self._lock:
            self._answers = deque((-math.inf, origin) for _, origin in self._answers)  # until the next answer

    def origin(self) -> float | None:
        """The grid's time zero as it seems now. None if the board has not answered within a second."""
        self._answered.wait(1)
        with self._lock:
            return max((origin for _, origin in self._answers), default=None)
