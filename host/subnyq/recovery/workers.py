"""A pool of threads for the stretches. A thread that has no stretch left helps the others with theirs."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from subnyq.recovery.threads import sharing_cores

Result = TypeVar("Result")
_this_thread = threading.local()  # in a worker, `pool` is the pool that it belongs to


def run_all(calls: Sequence[Callable[[], Result]], jobs: int) -> list[Result]:
    """Starts the calls in order, on `jobs` threads, and returns their results in that order."""
    if jobs == 1:
        return [call() for call in calls]

    def work(call: Callable[[], Result]) -> Result:
        _this_thread.pool = pool
        return call()

    with sharing_cores(), ThreadPoolExecutor(jobs) as pool:
        return list(pool.map(work, calls))


def share_out(calls: Sequence[Callable[[], Result]]) -> list[Result]:
    """Runs independent calls, and returns their results in order.

    Inside `run_all` this is work stealing: the caller runs them from the first, and idle workers from the last.
    """
    pool: ThreadPoolExecutor | None = getattr(_this_thread, "pool", None)
    if pool is None:
        return [call() for call in calls]

    # A cancelled future stays in the pool's queue. So it is given only a number, and keeps no samples alive.
    numbered = dict(enumerate(calls))

    def run(number: int) -> Result:
        return numbered[number]()

    futures = {number: pool.submit(run, number) for number in reversed(range(1, len(calls)))}
    results = []
    try:
        for number, call in enumerate(calls):
            is_ours = number == 0 or futures[number].cancel()  # that fails once a worker has started it
            results.append(call() if is_ours else futures[number].result())
    finally:
        numbered.clear()
    return results
