"""The settings of the whole process that recovery changes while it runs, and then gives back."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_SWITCH_INTERVAL_S = 1e-4  # a thread that returns from C would otherwise wait up to 5 ms for the GIL


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _shared(setting: Callable[[], AbstractContextManager[object]]) -> Callable[[], AbstractContextManager[None]]:
    """The thread that makes the setting undoes it, and any that enters meanwhile leaves it alone.

    A later one would take the changed value for the original. Nor can it undo the setting for the first, because
    threadpoolctl ignores every thread but the one that set a limit.
    """
    held = threading.Lock()

    @contextmanager
    def use() -> Iterator[None]:
        with ExitStack() as stack:
            if held.acquire(blocking=False):
                stack.callback(held.release)
                stack.enter_context(setting())
            yield

    return use


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@_shared
def one_blas_thread() -> AbstractContextManager[object]:
    return _blas().limit(limits=1, user_api="blas")


@_shared
@contextmanager
def sharing_cores() -> Iterator[None]:
    """For threads that each recover."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _SWITCH_INTERVAL_S))
    try:
        with one_blas_thread():
            yield
    finally:
        sys.setswitchinterval(usual + 1e-9)  # it is kept in whole microseconds, rounded down
