"""Looks inside frames that arrived intact, but whose samples do not fit the schedule or the adaptive rule."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subnyq.capture import layout
from subnyq.capture.decoding import unpack_channels
from subnyq.capture.layout import Frame
from subnyq.hil.measurement import Run
from subnyq.sampling.adaptive import Rule

_MOST_REPLAYED = 12  # frames of an adaptive run, since each takes time as the square of its samples


class _Replay(NamedTuple):
    """The adaptive rule, replayed over one channel of one frame."""

    channel: int
    rows: np.ndarray  # of the run's grid, that the rule calls for
    codes: np.ndarray  # that arrived, which may be fewer or more


def count_unplaced(run: Run) -> int:
    """Counts the frames, or spans of them, that arrived intact and could not be laid on the grid."""
    return len(run.capture.gaps) - len(run.contents.gaps)


def _channels(run: Run, frame: Frame) -> list[np.ndarray] | None:
    """Gives each channel's samples from a frame that holds them apart, or None if they cannot be read."""
    plan = run.settings.schedule
    samples = frame.payload
    if isinstance(plan, Rule):
        _, samples = plan.states(frame.payload)
    return unpack_channels(run.capture.header, frame, samples)


def any_unreadable(run: Run) -> bool:
    """Tells whether an intact frame has packed or coded samples that cannot be read."""
    return any(frame.kind != layout.DATA and _channels(run, frame) is None for frame in run.frames())


def _points_chosen(rule: Rule, channel: int, state: bytes, codes: np.ndarray, points: int) -> np.ndarray:
    """Returns the points at which the rule would convert if it read `codes` in turn, however many those are."""
    grid = np.full(points, codes[-1] if len(codes) else 0)
    kept = np.empty(0, int)
    while True:  # each pass puts at least one more code in its place
        chosen = rule.choose(channel, state, grid).kept
        if np.array_equal(chosen, kept):
            return kept
        kept = chosen
        count = min(len(kept), len(codes))
        grid[kept[:count]] = codes[:count]


def _replays(run: Run, rule: Rule) -> Iterator[_Replay]:
    """Replays the rule over each channel of a few frames. Those that could not be placed come first."""

    def is_placed(frame: Frame) -> bool:
        return not np.isnan(run.grid[frame.position :][: frame.points]).all()

    for frame in sorted(run.frames(), key=is_placed)[:_MOST_REPLAYED]:
        states, _ = rule.states(frame.payload)
        for channel, codes in enumerate(_channels(run, frame) or ()):
            state_is_possible = rule.replay(channel, states[channel], codes[:0], 0) is not None
            if state_is_possible:
                points = _points_chosen(rule, channel, states[channel], codes, frame.points)
                yield _Replay(channel, frame.position + points, codes)


def up_to_first_faults(run: Run, rule: Rule) -> Run:
    """Returns an adaptive run in which the input counts as known only as far as each frame's first wrong sample.

    A sample that is changed after the rule saw it sends the host's replay astray, so the times of later ones are lost.
    """
    grid = np.full(run.grid.shape, np.nan)
    expected = run.expected.copy()
    for channel, due_rows, codes in _replays(run, rule):
        rows = due_rows[: len(codes)]
        grid[rows, channel] = codes[: len(rows)]
        wrong = np.flatnonzero(np.abs(grid[rows, channel] - expected[rows, channel]) > run.tolerance)
        if len(wrong):
            expected[rows[wrong[0] + 1 :], channel] = np.nan
    return replace(run, grid=grid, expected=expected)


def _surpluses(run: Run) -> Iterator[int]:
    """Yields how many more samples each frame holds than it should."""
    plan = run.settings.schedule
    if isinstance(plan, Rule):
        for replay in _replays(run, plan):
            yield len(replay.codes) - len(replay.rows)
        return
    for frame in run.frames():
        if frame.kind == layout.DATA:
            held = len(layout.unpack_codes(frame.payload))
        else:
            held = sum(map(len, _channels(run, frame) or ()))
        first = run.start + frame.position
        yield held - int(plan.mask(first, first + frame.points).sum())


def miscounted(run: Run) -> str | None:
    """Names the cause if the frames with the wrong number of samples all lack a few, or all have a few too many."""
    surpluses = np.array([surplus for surplus in _surpluses(run) if surplus])
    if not len(surpluses) or np.abs(surpluses).max() > run.channels:
        return None
    if (surpluses < 0).all():
        return "samples are dropped, so frames hold too few"
    if (surpluses > 0).all():
        return "samples are repeated or added, so frames hold too many"
    return None
