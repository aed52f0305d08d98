"""How long work tells its caller how far it is."""

from collections.abc import Callable

# Called now and then with the work done and the total, which is None if it is not known.
Progress = Callable[[int, int | None], object]


def ignore(done: int, total: int | None) -> None:
    """A `Progress` for a caller that wants none."""
