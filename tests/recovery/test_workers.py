"""The pool that stretches and estimators share."""

import threading
import weakref
from functools import partial

import numpy as np
import pytest

from subnyq.recovery.workers import run_all, share_out


@pytest.mark.parametrize("jobs", [1, 2, 5])
def test_results_come_back_in_order(jobs):
    def row(start):
        return share_out([partial(int, start + at) for at in range(4)])

    assert run_all([partial(row, 4 * at) for at in range(7)], jobs) == np.arange(28).reshape(7, 4).tolist()


def test_an_idle_thread_helps_the_last_stretch():
    both = threading.Barrier(2, timeout=30)
    assert sorted(run_all([partial(share_out, [both.wait, both.wait])], 2)[0]) == [0, 1]


def test_a_helpers_error_reaches_the_caller():
    taken = threading.Event()

    def fail():
        taken.set()
        raise MemoryError("in the helper")

    with pytest.raises(MemoryError, match="in the helper"):
        run_all([partial(share_out, [partial(taken.wait, 30), fail])], 2)


def test_work_that_nobody_took_is_not_kept_alive():
    done = threading.Event()

    def stretch():
        samples = np.zeros(3)
        watch = weakref.ref(samples)
        share_out([partial(len, samples), partial(len, samples)])
        del samples
        freed = watch() is None
        done.set()
        return freed

    assert run_all([partial(done.wait, 30), stretch], 2) == [True, True]
