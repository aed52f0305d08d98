"""Traces audio of any length, or as it arrives, a window at a time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from subnyq.tcd.audio.flags import Trace, trace_window
from subnyq.tcd.audio.frames import FRAME_HZ


class Windowing(NamedTuple):
    """In frames: how many are given at once, how many after them are seen first, and how many are seen in all."""

    stretch: int
    ahead: int
    window: int


OFFLINE, LIVE = Windowing(1000, 250, 1500), Windowing(50, 15, 600)
_FIRST_FRAMES = 150  # so that the first window holds a beat


def trace(
    grid: Iterable[np.ndarray],
    rate: float,
    *,
    iq: bool,
    wall_hz: float,
    uniform: Sequence[bool],
    windowing: Windowing = OFFLINE,
) -> Iterator[Trace]:
    """`grid` is pieces (points, channels), NaN where there is no sample. Each probe gives one direction, or two.

    `uniform` says of each channel whether it was thinned uniformly.
    """
    waiting: list[np.ndarray] = []
    origin = received = done = 0

    def point(frame: np.ndarray | int) -> np.ndarray:
        return np.rint(frame * rate / FRAME_HZ).astype(int)

    def window(stop: int, end: int) -> Trace:
        nonlocal waiting, origin
        begin, rows = (
            min(max(end - windowing.window, 0), done),
            np.concatenate(waiting) if len(waiting) > 1 else waiting[0],
        )
        rows, origin = rows[point(begin) - origin :], int(point(begin))
        waiting, centres, wanted = [rows], point(np.arange(begin, end)) - origin, slice(done - begin, stop - begin)
        probes = np.split(rows[: point(end) - origin].T, rows.shape[1] // (1 + iq))
        each = zip(probes, map(any, np.reshape(uniform, (len(probes), -1))), strict=True)
        found = [
            trace_window(np.ascontiguousarray(probe), centres, wanted, rate, wall_hz, even) for probe, even in each
        ]
        return Trace(*(np.concatenate(parts, axis=1) for parts in zip(*found, strict=True)))

    for piece in grid:
        waiting.append(piece)
        received += len(piece)
        while (frames := int(received / rate * FRAME_HZ)) >= max(
            done + windowing.stretch + windowing.ahead, _FIRST_FRAMES
        ):
            stop = (
                min(frames, done + windowing.window) - windowing.ahead
                if windowing == LIVE
                else done + windowing.stretch
            )
            yield window(stop, stop + windowing.ahead)
            done = stop
    if (frames := int(received / rate * FRAME_HZ)) > done:
        yield window(frames, frames)
