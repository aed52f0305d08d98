"""A trained classifier, and its use on a recording or a stream. Nothing here looks past a state's end."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import sosfilt, sosfilt_zi

from subnyq.model.markers import Marker, annotations
from subnyq.model.signal import Signal
from subnyq.support.errors import SubnyqError
from subnyq.tcd.bci_features import low_pass, state_features
from subnyq.tcd.channels import left_and_right
from subnyq.tcd.discriminant import fit_discriminant, task_against_rest
from subnyq.tcd.quality import HIGH_SHARE, LOW_SHARE, measured_velocities
from subnyq.tcd.states import (
    REST,
    Design,
    StateOptions,
    design_from_markers,
    has_too_much_dropout,
    state_points,
    usable_states,
)

_HISTORY_S = 300  # how late a marker may arrive and still be decided


@dataclass(frozen=True, eq=False)
class Classifier:
    """What `train_classifier` returns, for `decide`.

    Attributes
    ----------
    task : str
        What it tells from rest.
    length_s : float
        Of a state. The other attributes are internal.

    Examples
    --------
    >>> subnyq.tcd.read_classifier("word.classifier").length_s
    45.0
    """

    task: str
    length_s: float
    offsets_s: tuple[float, ...]  # from a marker to each state that it implies
    chosen: np.ndarray  # indices among the 40 features
    weights: np.ndarray  # of the chosen features, in the log odds of the task
    bias: float


class Decision(NamedTuple):
    """What a classifier makes of one state."""

    start_s: float
    state: str  # the task, "rest", or "dropout" where there was too little flow to tell
    score: float  # log odds of the task


class _CausalFilter:
    """Divides each side by its mean flow so far, and low-passes it. A dropout counts as that mean."""

    def __init__(self, rate: float) -> None:
        self._sections = low_pass(rate)
        # Both sides start as if they had always been at their mean.
        self._filter_state = np.repeat(sosfilt_zi(self._sections)[:, :, None], 2, axis=2)
        self._speed_total = np.zeros(2)
        self._flowing_count = np.zeros(2)

    def apply(self, velocities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Takes the next velocities. Returns them filtered, and the dropouts' mask. All three are (points, 2)."""
        speeds = np.abs(np.nan_to_num(velocities))
        totals = self._speed_total + np.cumsum(speeds, axis=0)
        counts = self._flowing_count + np.cumsum(speeds > 0, axis=0)
        self._speed_total = totals[-1].copy()
        self._flowing_count = counts[-1].copy()

        relative = speeds * counts / np.maximum(totals, 1e-300)
        is_dropout = (relative < LOW_SHARE) | (relative > HIGH_SHARE)
        bridged = np.where(is_dropout, 1, relative)
        filtered, self._filter_state = sosfilt(self._sections, bridged, axis=0, zi=self._filter_state)
        return filtered, is_dropout


def _chosen_task(design: Design, task: str | None) -> str:
    """Returns the task that was named, or the only one if none was."""
    if not task and len(design.tasks) == 1:
        return design.tasks[0]
    if task is None or task not in design.tasks:
        raise SubnyqError(f"a classifier is for one task; choose with `task`, from: {', '.join(design.tasks)}")
    return task


def train_classifier(
    signal: Signal,
    task: str | None = None,
    *,
    features: int = 3,
    length_s: float | None = None,
    offset_s: float = 0.0,
    rest_offset_s: float | None = None,
    rest: str = REST,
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
    pair = left_and_right(signal)
    options = StateOptions(length_s=length_s, offset_s=offset_s, rest_offset_s=rest_offset_s, rest=rest)
    design = design_from_markers(pair, options)
    task = _chosen_task(design, task)
    if features not in (1, 2, 3):
        raise SubnyqError(f"features is {features}; use 1, 2 or 3")

    filtered, is_dropout = _CausalFilter(pair.rate).apply(measured_velocities(pair))
    states = usable_states(design, is_dropout, pair.rate)
    used, active = task_against_rest(states, task)
    spans = [state_points(state.start_s, design.length_s, pair.rate) for state in states]
    values = np.array([state_features(filtered[span], pair.rate) for span in spans])
    discriminant = fit_discriminant(values[used], active, count=features)
    return Classifier(
        task=task,
        length_s=design.length_s,
        offsets_s=design.offsets_s,
        chosen=np.array(discriminant.chosen),
        weights=discriminant.weights,
        bias=discriminant.bias,
    )


class Decider:
    """Takes left and right velocities as they come, and gives each state's decision as soon as it has ended.

    States start at markers or, with `every_s`, at that interval.
    """

    def __init__(self, classifier: Classifier, rate: float, every_s: float | None = None) -> None:
        if every_s is not None and not every_s >= 1 / rate:
            raise SubnyqError(f"decisions cannot come every {every_s:g} s; give seconds, from {1 / rate:.3g} up")
        self._classifier = classifier
        self._rate = rate
        self._every_s = every_s
        self._filter = _CausalFilter(rate)
        self._decided: set[float] = set()  # the states' starts, in seconds
        self._history = np.empty((0, 4))  # of recent points: both sides' filtered velocities, then their dropouts
        self._first_point = 0  # of the history, counted from the start

    def _whole_states(self, markers: Iterable[Marker]) -> set[float]:
        """Returns the starts, in seconds, of the states that lie wholly in the history."""
        earliest = self._first_point / self._rate
        # A state may end a point late, since its start and its length are rounded.
        latest = (self._first_point + len(self._history) + 1.5) / self._rate - self._classifier.length_s
        if self._every_s:
            numbers = np.arange(np.ceil(earliest / self._every_s), latest // self._every_s + 1)
            starts = (self._every_s * numbers).tolist()
        else:
            starts = []
            for marker in annotations(list(markers)):
                starts += [marker.time + offset for offset in self._classifier.offsets_s]
        return {start for start in starts if earliest <= start <= latest}

    def _decide(self, start_s: float) -> Decision:
        classifier = self._classifier
        span = state_points(start_s - self._first_point / self._rate, classifier.length_s, self._rate)
        filtered, is_dropout = np.hsplit(self._history[span], 2)
        if has_too_much_dropout(is_dropout):
            return Decision(start_s=start_s, state="dropout", score=np.nan)
        values = state_features(filtered, self._rate)
        score = float(values[classifier.chosen] @ classifier.weights + classifier.bias)
        return Decision(start_s=start_s, state=classifier.task if score > 0 else REST, score=score)

    def _forget_old_points(self) -> None:
        needed = round((self._classifier.length_s + _HISTORY_S) * self._rate)
        old = max(len(self._history) - needed, 0)
        self._history = self._history[old:]
        self._first_point += old

    def push(self, velocities: np.ndarray, markers: Iterable[Marker]) -> list[Decision]:
        """Takes the next velocities (points, 2) and all the markers known so far. Returns the new decisions."""
        if len(velocities):
            filtered, is_dropout = self._filter.apply(velocities)
            self._history = np.concatenate([self._history, np.hstack([filtered, is_dropout])])
        starts = sorted(self._whole_states(markers) - self._decided)
        self._decided.update(starts)
        decisions = [self._decide(start_s) for start_s in starts]
        self._forget_old_points()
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
    pair = left_and_right(signal)
    decider = Decider(classifier, pair.rate, every_s)
    decisions = decider.push(measured_velocities(pair), pair.markers)
    if not decisions:
        raise SubnyqError(
            f"there are no markers with a whole {classifier.length_s:g} s state; "
            "give others with `markers`, or an interval with `every_s`"
        )
    return decisions
