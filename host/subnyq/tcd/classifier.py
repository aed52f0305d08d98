"""A trained classifier, and its use on a recording or a stream. Nothing here looks past a state's end."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import sosfilt, sosfilt_zi

from subnyq.model.markers import Marker, annotations
from subnyq.model.signal import Signal
from subnyq.support.errors import SubnyqError
from subnyq.tcd import protocol
from subnyq.tcd import states as cutting
from subnyq.tcd.quality import HIGH_SHARE, LOW_SHARE, velocities

_HISTORY_S = 300  # how late a marker may arrive and still be decided


@dataclass(frozen=True, eq=False)
class Classifier:
    """What `train_classifier` returns, for `decide`.

    Attributes
    ----------
    task : str
        What it tells from rest.
    length_s : float
        Of a state. The other attributes are its own business.

    Examples
    --------
    >>> subnyq.tcd.read_classifier("word.classifier").length_s
    45.0
    """

    task: str
    length_s: float
    offsets_s: tuple[float, ...]  # from a marker to each state that it implies
    chosen: np.ndarray  # among the 40 features
    weights: np.ndarray
    bias: float


class Decision(NamedTuple):
    start_s: float
    state: str  # the task, "rest", or "dropout" where there was too little flow to tell
    score: float  # log odds of the task


class _Causal:
    """Divides by the mean flow so far and low-passes. A dropout counts as that mean."""

    def __init__(self, rate: float) -> None:
        self._filter = cutting.low_pass(rate)
        self._memory = np.repeat(sosfilt_zi(self._filter)[:, :, None], 2, axis=2)
        self._sums = np.zeros((2, 2))

    def __call__(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        data = np.abs(np.nan_to_num(data))
        flowing = data > 0
        total, count = self._sums[:, None] + np.cumsum([data, flowing], axis=1)
        self._sums = np.array([total[-1], count[-1]])
        relative = data * count / np.maximum(total, 1e-300)
        bad = (relative < LOW_SHARE) | (relative > HIGH_SHARE)
        smooth, self._memory = sosfilt(self._filter, np.where(bad, 1, relative), axis=0, zi=self._memory)
        return smooth, bad


def train_classifier(
    signal: Signal,
    task: str | None = None,
    *,
    features: int = 3,
    length_s: float | None = None,
    offset_s: float = 0.0,
    rest_offset_s: float | None = None,
    rest: str = cutting.REST,
) -> Classifier:
    """Trains a classifier of one task against rest on every state, with the causal filtering that it will meet in use.

    Parameters
    ----------
    signal : Signal
        As for `bci`.
    task : str, optional
        The text of its markers. It may be left out if there is only one task.
    features : {1, 2, 3}
        How many of the 40 features to choose.
    length_s, offset_s, rest_offset_s, rest
        As for `bci`.

    Returns
    -------
    Classifier

    Examples
    --------
    >>> subnyq.tcd.train_classifier(subnyq.read("session.edf"), "word").task
    'word'
    """
    pair = cutting.left_and_right(signal)
    plan = cutting.design(pair, length_s, offset_s, rest_offset_s, rest)
    if task not in plan.tasks and (task or len(plan.tasks) != 1):
        raise SubnyqError(f"a classifier is for one task; choose with --task, from: {', '.join(plan.tasks)}")
    if features not in (1, 2, 3):
        raise SubnyqError(f"features is {features}; use 1, 2 or 3")
    task, (smooth, flags) = task or plan.tasks[0], _Causal(pair.rate)(velocities(pair))
    states = protocol.usable(plan, flags, pair.rate)
    used, active = protocol.task_states(np.array([state.name for state in states], str), task)
    table = np.array(
        [cutting.state_features(smooth[cutting.span(s.start_s, plan.length_s, pair.rate)], pair.rate) for s in states]
    )[used]
    chosen = protocol.select(table, active, features)
    offsets = plan.offsets_s[::-1] if plan.paired else plan.offsets_s[:1]
    return Classifier(task, plan.length_s, offsets, np.array(chosen), *protocol.discriminant(table[:, chosen], active))


class Decider:
    """Takes left and right velocities as they come, and gives each state's decision as soon as it has ended.

    States start at markers or, with `every_s`, at that interval.
    """

    def __init__(self, classifier: Classifier, rate: float, every_s: float | None = None) -> None:
        if every_s is not None and not every_s >= 1 / rate:
            raise SubnyqError(f"--every is {every_s:g}; give seconds, from {1 / rate:.3g} up")
        self._classifier, self._rate, self._every_s = classifier, rate, every_s
        self._causal, self._history, self._origin = _Causal(rate), np.empty((0, 4)), 0
        self._decided: set[float] = set()

    def _decision(self, start_s: float) -> Decision:
        model = self._classifier
        state = self._history[cutting.span(start_s - self._origin / self._rate, model.length_s, self._rate)]
        if state[:, 2:].any(axis=1).mean() > cutting.MOST_DROPOUT:
            return Decision(start_s, "dropout", np.nan)
        score = float(cutting.state_features(state[:, :2], self._rate)[model.chosen] @ model.weights + model.bias)
        return Decision(start_s, model.task if score > 0 else cutting.REST, score)

    def push(self, data: np.ndarray, markers: Iterable[Marker]) -> list[Decision]:
        """`markers` are all those known so far."""
        if len(data):
            self._history = np.concatenate([self._history, np.hstack(self._causal(data))])
        first, length = self._origin / self._rate, self._classifier.length_s
        last = (self._origin + len(self._history) + 1.5) / self._rate - length
        if self._every_s:
            starts = (self._every_s * np.arange(np.ceil(first / self._every_s), last // self._every_s + 1)).tolist()
        else:
            starts = [m.time + offset for m in annotations(list(markers)) for offset in self._classifier.offsets_s]
        ready = sorted({start for start in starts if first <= start <= last} - self._decided)
        self._decided.update(ready)
        decisions = [self._decision(start) for start in ready]
        spent = max(len(self._history) - round((length + _HISTORY_S) * self._rate), 0)
        self._history, self._origin = self._history[spent:], self._origin + spent
        return decisions


def decide(classifier: Classifier, signal: Signal, *, every_s: float | None = None) -> list[Decision]:
    """Applies a classifier to each whole state of a recording.

    Parameters
    ----------
    classifier : Classifier
    signal : Signal
        The left and then the right velocity envelope.
    every_s : float, optional
        States start at this interval, in seconds, instead of at the markers.

    Returns
    -------
    list of Decision
        Each has a `start_s`, a `state` (the task, "rest" or "dropout") and a `score`, the log odds of the task.

    Examples
    --------
    >>> subnyq.tcd.decide(subnyq.tcd.read_classifier("word.classifier"), subnyq.read("session.edf"))[0].state
    'rest'
    """
    pair = cutting.left_and_right(signal)
    decisions = Decider(classifier, pair.rate, every_s).push(velocities(pair), pair.markers)
    if not decisions:
        raise SubnyqError(
            f"there are no markers with a whole {classifier.length_s:g} s state; "
            "give --trigger, --events or --every SEC"
        )
    return decisions
