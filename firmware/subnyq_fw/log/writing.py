"""Moves a run's frames into a store. A store that is slow holds the run back, and the ring takes up the slack."""

from subnyq_fw.frames import DATA, LONGEST_PAYLOAD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from subnyq_fw.frames import Outbox
    from subnyq_fw.sampler import Sampler


def drain(outbox: "Outbox", store: "Any") -> None:
    """Writes all that is queued and fits, and waits until it is safe."""
    while (outbox.waiting and not store.is_full()) or not store.is_ready():
        outbox.flush(store)


def store_run(sampler: "Sampler", store: "Any", is_to_stop: "Callable[[], bool]") -> None:
    """Stores a run that has started, until it ends or the store is full. This allocates nothing."""
    board = sampler.board
    outbox = sampler.outbox
    is_stopping = False
    while sampler.running and not store.is_full():
        is_busy = outbox.has_room(DATA, LONGEST_PAYLOAD) and sampler.step()
        while not store.is_full() and outbox.flush(store):  # all at once, since a power cut costs what is queued
            is_busy = True
        if not is_stopping and is_to_stop():
            is_stopping = True
            sampler.stop()
        if is_busy:
            continue
        if outbox.waiting:  # for a card that is busy
            board.link.wait(1)
        else:
            store.is_ready()  # which repeats a write that was rejected
            board.idle(False)
    drain(outbox, store)
