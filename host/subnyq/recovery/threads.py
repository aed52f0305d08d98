"""Settings of the whole process that a recovery changes while it runs: BLAS's threads and the GIL's switch interval."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_SWITCH_INTERVAL_S = 1e-4  # a thread that returns from C would otherwise wait up to 5 ms for the GIL

# Each lock is held by the thread that changed a setting, and that thread restores it. Any that comes meanwhile leaves
# the setting alone, since it would take the changed value for the original. Nor could it restore the setting for the
# first, because threadpoolctl ignores every thread but the one that set a limit.
_blas_lock = threading.Lock()
_switch_interval_lock = threading.Lock()


def cores() -> int:
    """Returns the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limits BLAS to one thread. On matrices as small as a recovery's, more threads only wait for each other."""
    if not _blas_lock.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1, user_api="blas"):
            yield
    finally:
        _blas_lock.release()


@contextmanager
def sharing_cores() -> Iterator[None]:
    """Prepares for several threads that each recover: BLAS gets one thread, and the GIL changes hands sooner."""
    if not _switch_interval_lock.acquire(blocking=False):
        yield
        return
    original = sys.getswitchinterval()
    try:
        sys.setswitchinterval(min(original, _SWITCH_INTERVAL_S))
        with one_blas_thread():
            yield
    finally:
        sys.setswitchinterval(original + 1e-9)  # it is kept in whole microseconds, rounded down
        _switch_interval_lock.release()
