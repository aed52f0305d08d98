"""Traces audio of any length, or as it arrives, in overlapping windows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from subnyq.model.description import Sampling
from subnyq.tcd.audio.frames import FRAME_HZ
from subnyq.tcd.audio.trace import Trace, concatenate
from subnyq.tcd.audio.window import trace_window


class Windowing(NamedTuple):
    """How a stream is cut into windows. The lengths are in frames."""

    length: int  # of a window
    hop: int  # the frames that a window adds to the trace
    lookahead: int  # the frames after those, which the window sees too
    draw_count: int  # of the full-rate audio, where it was thinned; odd, so that there is always a majority
    catches_up: bool  # whether a window adds all the frames that have come, if they are more than a hop


OFFLINE = Windowing(length=1500, hop=1000, lookahead=250, draw_count=5, catches_up=False)
LIVE = Windowing(length=400, hop=50, lookahead=15, draw_count=3, catches_up=True)
_FIRST_FRAMES = 150  # so that the first window holds a beat


class _Buffer:
    """The part of a grid that has arrived and may still be needed."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._pieces: list[np.ndarray] = []
        self._first_point = 0  # of the first piece, counted from the start of the grid
        self._points_received = 0

    @property
    def frames_received(self) -> int:
        return int(self._points_received / self._rate * FRAME_HZ)

    def append(self, piece: np.ndarray) -> None:
        self._pieces.append(piece)
        self._points_received += len(piece)

    def take(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the samples (points, channels) of a range of frames, and each frame's centre among them.

        What lies before `start` is forgotten.
        """
        points = np.rint(np.arange(start, stop + 1) * self._rate / FRAME_HZ).astype(int)
        first_point = int(points[0])
        rows = np.concatenate(self._pieces) if len(self._pieces) > 1 else self._pieces[0]
        rows = rows[first_point - self._first_point :]
        self._pieces = [rows]
        self._first_point = first_point
        return rows[: points[-1] - first_point], points[:-1] - first_point


def trace_stream(
    grid: Iterable[np.ndarray],
    rate: float,
    *,
    iq: bool,
    wall_hz: float,
    samplings: Sequence[Sampling],
    windowing: Windowing = OFFLINE,
) -> Iterator[Trace]:
    """Yields the trace of every probe, a stretch of frames at a time.

    Parameters
    ----------
    grid : pieces of (points, channels), NaN where there is no sample
    rate, wall_hz : the grid's rate and the wall filter's cut-off, in Hz
    iq : whether each pair of channels is one probe. Either way, the trace has a direction for each channel.
    samplings : how each channel was sampled
    windowing : OFFLINE or LIVE
    """
    buffer = _Buffer(rate)
    channels_a_probe = 2 if iq else 1

    def trace_frames(start: int, stop: int, window_stop: int) -> Trace:
        """Traces the frames from `start` to `stop`, in a window that ends at the frame `window_stop`."""
        window_start = min(max(window_stop - windowing.length, 0), start)
        rows, centres = buffer.take(window_start, window_stop)
        probes = []
        for first in range(0, rows.shape[1], channels_a_probe):
            channels = slice(first, first + channels_a_probe)
            samples = np.ascontiguousarray(rows[:, channels].T)
            trace = trace_window(
                samples,
                centres,
                rate=rate,
                wall_hz=wall_hz,
                samplings=samplings[channels],
                draw_count=windowing.draw_count,
            )
            # A window at the full rate has one draw, and must be joined to those that have more.
            draws = np.broadcast_to(trace.draws, (*trace.hz.shape, windowing.draw_count))
            probes.append(trace._replace(draws=draws))
        return concatenate(probes, axis=1).of_frames(start - window_start, stop - window_start)

    traced = 0  # frames
    for piece in grid:
        buffer.append(piece)
        while buffer.frames_received >= max(traced + windowing.hop + windowing.lookahead, _FIRST_FRAMES):
            if windowing.catches_up:
                window_stop = min(buffer.frames_received, traced + windowing.length)
            else:
                window_stop = traced + windowing.hop + windowing.lookahead
            stop = window_stop - windowing.lookahead
            yield trace_frames(traced, stop, window_stop)
            traced = stop
    if buffer.frames_received > traced:
        yield trace_frames(traced, buffer.frames_received, buffer.frames_received)
