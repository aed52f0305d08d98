"""How long work tells its caller how far it is."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate

# Called now and then with the work done and the total, which is None if it is not known.
Progress = Callable[[int, int | None], object]


def ignore(done: int, total: int | None) -> None:
    """A `Progress` for a caller that wants none."""


def in_stages(progress: Progress, total: int, *shares: float) -> list[Progress]:
    """Returns a `Progress` for each stage of some work, which take those shares of its time.

    Together they count up to `total`, and never go back.
    """
    furthest = 0
    all_shares = sum(shares)

    def advance(before: float, share: float, done: int, whole: int | None) -> None:
        nonlocal furthest
        position = (before + share * done / (whole or done + 1)) / all_shares
        if round(position * total) > furthest:
            furthest = round(position * total)
            progress(furthest, total)

    return [partial(advance, end - share, share) for end, share in zip(accumulate(shares), shares, strict=True)]
