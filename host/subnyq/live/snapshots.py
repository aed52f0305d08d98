"""A series of snapshots from a board that stays plugged in. Each is a recording of its own, timed by this computer."""

import itertools
import math
import os
import re
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from subnyq.board.playback import markers_from
from subnyq.board.session import Connection
from subnyq.live.acquisition import Recorded
from subnyq.live.options import RecordOptions
from subnyq.logs.folder import next_number, numbered_name, open_folder
from subnyq.logs.options import snapshot_count
from subnyq.model.signal import Signal
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs

RecordOne = Callable[[Path, RecordOptions, Connection], Recorded]


def _numbered(name: str | os.PathLike[str], number: int) -> Path:
    path = Path(name)
    return path.with_stem(f"{path.stem}_{number:06d}")


def _from(signal: Signal, start_s: float) -> Signal:
    """Gives a played signal as it is from so many seconds on. It repeats, so it keeps its length and its range."""
    length = len(signal.data)
    start = round(start_s * signal.rate) % length
    markers = markers_from(signal.markers, length, signal.rate, start, length)
    within = [marker for marker in markers if marker.time < signal.duration]
    return replace(signal, data=np.roll(signal.data, -start, axis=0), markers=within)


def _wait_until(due_s: float, stopping: threading.Event) -> None:
    while not stopping.is_set() and time.monotonic() < due_s:
        stopping.wait(min(due_s - time.monotonic(), 0.1))  # in steps, so that Ctrl-C is heard


class _Names:
    """Names each snapshot's capture: in a folder as `fetch` does, or by a number after the name of a file."""

    def __init__(self, path: Path, outputs: Outputs, *, force: bool) -> None:
        self._path = path
        self._is_folder = path.suffix.lower() != ".snq"
        if self._is_folder:
            open_folder(path, outputs)
            self.first_number = next_number(path)
            return
        self.first_number = 1
        taken = (
            [name for name in os.listdir(path.parent) if self._is_in_the_series(name)] if path.parent.is_dir() else []
        )
        if taken and not force:
            raise SubnyqError(
                f"{path.with_name(min(taken))} exists; choose another name, or replace it with `force=True`"
            )

    def _is_in_the_series(self, name: str) -> bool:
        return bool(re.fullmatch(rf"{re.escape(self._path.stem)}_[0-9]{{6,}}{re.escape(self._path.suffix)}", name))

    def of(self, number: int) -> Path:
        if self._is_folder:
            return self._path / numbered_name(number, datetime.now())
        return _numbered(self._path, number)


def record_series(
    path: Path, options: RecordOptions, connection: Connection, record_one: RecordOne, stopping: threading.Event
) -> Recorded:
    """Takes snapshots until there are `count` or it is `stopping`, and returns the last, with a list of them all.

    Only the first may fail. After that, a board that is lost costs only the snapshots that it misses.
    """
    interval = options.interval
    assert interval is not None
    played = connection.played
    count = snapshot_count(options.count, interval, options.duration, played)
    recordings: list[Path] = []
    with Outputs(options.force) as outputs:
        names = _Names(path, outputs, force=options.force)
        began_s = time.monotonic()
        slot = 0  # the intervals from the first snapshot to this one
        for number in itertools.islice(itertools.count(names.first_number), count):
            if recordings and not connection.fast:
                slot = max(slot, math.floor((time.monotonic() - began_s) / interval))
                _wait_until(began_s + slot * interval, stopping)
            if recordings and stopping.is_set():
                break
            recover = options.recover and _numbered(options.recover, number)
            own_connection = replace(connection, played=played and _from(played, slot * interval))
            slot += 1
            try:
                last = record_one(names.of(number), replace(options, recover=recover), own_connection)
            except SubnyqError as error:
                if not recordings:
                    raise
                warn(f"snapshot {number} was missed: {error}")
            else:
                recordings.append(last.path)
    return replace(last, snapshots=recordings)
