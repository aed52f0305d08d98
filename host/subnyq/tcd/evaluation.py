"""How well mental tasks can be told from rest: the evaluation of Myrden and others (2011), with its controls."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import periodogram, sosfiltfilt

from subnyq import condition
from subnyq.model.signal import Signal, stated
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.tcd.bci_features import BILATERAL_FEATURES, FEATURE_COUNT, feature_names, low_pass, state_features
from subnyq.tcd.channels import left_and_right
from subnyq.tcd.discriminant import FOLDS, cross_validate, task_against_rest
from subnyq.tcd.quality import bridge_all_channels, check_flow, examined
from subnyq.tcd.states import REST, StateOptions, design_from_markers, state_points, usable_states

RESPONSE_RATE_HZ = 2  # of the mean response to a task
_LOWEST_BREATHING_HZ = 0.08
_HIGHEST_BREATHING_HZ = 1


class _FeatureSet(NamedTuple):
    """The features that one condition of the evaluation chooses from."""

    values: np.ndarray  # (states, features)
    names: Sequence[str]
    chosen_count: int


def _breathing_features(belt: np.ndarray, rate: float) -> list[float]:
    """Returns the mean of a respiration belt's samples (points,) in one state, and the breathing rate in Hz."""
    belt = np.nan_to_num(belt, nan=np.nanmean(belt))
    hz, power = periodogram(belt, rate, nfft=4 * len(belt))
    in_band = (hz > _LOWEST_BREATHING_HZ) & (hz < _HIGHEST_BREATHING_HZ)
    return [belt.mean(), hz[np.argmax(power * in_band)]]


def _feature_sets(
    velocities: list[np.ndarray], belts: list[np.ndarray] | None, rate: float, length_s: float
) -> dict[str, _FeatureSet]:
    """Returns the features of each condition, from each state's velocities (points, 2) and belt (points,)."""
    values = np.array([state_features(state, rate) for state in velocities]).reshape(-1, FEATURE_COUNT)
    names = feature_names(length_s)
    bilateral_names = [names[index] for index in BILATERAL_FEATURES]
    sets = {
        "1 feature": _FeatureSet(values, names, chosen_count=1),
        "2 features": _FeatureSet(values, names, chosen_count=2),
        "3 features": _FeatureSet(values, names, chosen_count=3),
        "bilateral only": _FeatureSet(values[:, BILATERAL_FEATURES], bilateral_names, chosen_count=3),
    }
    if belts is None:
        return sets
    if any(np.isnan(belt).all() for belt in belts):
        warn("the respiration belt has no samples in some states, so its control is left out")
        return sets
    breathing = np.array([_breathing_features(belt, rate) for belt in belts])
    sets["respiration"] = _FeatureSet(breathing, ["belt mean", "breathing rate"], chosen_count=2)
    return sets


def _summary(scores: np.ndarray, percent_chosen: dict[str, float]) -> dict[str, Any]:
    """Returns the result of one condition, from each run's sensitivity and specificity (runs, 2)."""
    accuracy = scores.mean(axis=1)
    return {
        "accuracy": accuracy.mean(),
        "accuracy_std": accuracy.std(),
        "accuracy_by_run": accuracy.tolist(),
        "sensitivity": scores[:, 0].mean(),
        "specificity": scores[:, 1].mean(),
        "chosen": percent_chosen,
    }


def _evaluate_task(
    feature_sets: dict[str, _FeatureSet], used: np.ndarray, active: np.ndarray, *, runs: int, shuffles: int, seed: int
) -> dict[str, Any]:
    """Cross-validates each condition, and shuffled labels. `used` and `active` are from `task_against_rest`."""
    conditions = {}
    for name, feature_set in feature_sets.items():
        scores, times_chosen = cross_validate(feature_set.values[used], active, feature_set.chosen_count, runs, seed)
        percent_chosen = {}
        for index, times in times_chosen.most_common():
            percent_chosen[feature_set.names[index]] = 100 * times / runs / FOLDS
        conditions[name] = _summary(scores, percent_chosen)

    tested = feature_sets["3 features"]
    chance = cross_validate(tested.values[used], active, tested.chosen_count, shuffles, seed, shuffle=True).scores
    conditions["shuffled labels"] = _summary(chance, percent_chosen={})
    # Runs on the same states are not independent, so they count as one result, against one for each shuffle.
    shuffles_as_good = np.count_nonzero(chance.mean(axis=1) >= conditions["3 features"]["accuracy"] - 1e-9)
    return {
        "states": {"active": int(active.sum()), "rest": int((~active).sum())},
        "conditions": conditions,
        "permutation_p": (1 + shuffles_as_good) / (1 + shuffles),
    }


def _time_courses(velocities: list[np.ndarray], rate: float, length_s: float) -> np.ndarray:
    """Decimates each state's velocities (points, 2) to about RESPONSE_RATE_HZ. Returns (states, points, 2)."""
    step = max(round(rate / RESPONSE_RATE_HZ), 1)
    points = int(RESPONSE_RATE_HZ * length_s) - 1
    return np.array([state[::step][:points] for state in velocities])


def _normalised_velocities(pair: Signal) -> tuple[np.ndarray, np.ndarray]:
    """Divides each side by its mean and low-passes it. Returns that and the dropouts' mask, both (points, 2)."""
    bridged, is_dropout = bridge_all_channels(pair)
    for position, label in enumerate(pair.labels):
        check_flow(label, is_dropout[:, position])
    return sosfiltfilt(low_pass(pair.rate), bridged / bridged.mean(axis=0), axis=0), is_dropout


def bci(
    signal: Signal,
    *,
    length_s: float | None = None,
    offset_s: float = 0.0,
    rest_offset_s: float | None = None,
    rest: str = REST,
    respiration: np.ndarray | None = None,
    runs: int = 20,
    shuffles: int = 100,
    seed: int = 0,
) -> dict[str, Any]:
    """Tests how well each mental task can be told from rest, by the cross-validation of Myrden and others (2011).

    Parameters
    ----------
    signal : Signal
        The left and then the right velocity envelope. Each marker starts a state that its text names.
    length_s : float, optional
        Of a state; by default the paper's 45 s, or as much as the markers leave room for.
    offset_s, rest_offset_s : float
        From a marker to its state, and to the rest before it where no marker is a rest.
    rest : str
        The text of the markers that start a rest. If none has it, the stretch before each marker is the rest.
    respiration : numpy.ndarray, (samples,), optional
        A belt's samples, for the control that uses breathing alone.
    runs, shuffles : int
        Of the cross-validation, and of the control that shuffles the labels.
    seed : int

    Returns
    -------
    dict
        Under "tasks", each task's accuracy in percent for each set of features, and its
        "permutation_p": the chance that shuffled labels are told apart as well as the true ones, by three features.

    Examples
    --------
    >>> sorted(subnyq.tcd.bci(subnyq.read("session.edf"), runs=2, shuffles=2)["tasks"])
    ['rotation', 'word']
    """
    limits.check_count("runs", runs, limits.MOST_REPEATS, "use fewer")
    limits.check_count("shuffles", shuffles, limits.MOST_REPEATS, "use fewer")
    pair = examined(left_and_right(signal))
    for note in condition.notes(stated(pair)):
        warn(note)
    options = StateOptions(length_s=length_s, offset_s=offset_s, rest_offset_s=rest_offset_s, rest=rest)
    design = design_from_markers(pair, options)
    if not design.tasks:
        raise SubnyqError("every marker is a rest, so there are too few states; mark the start of each task too")

    normalised, is_dropout = _normalised_velocities(pair)
    states = usable_states(design, is_dropout, pair.rate)
    spans = [state_points(state.start_s, design.length_s, pair.rate) for state in states]
    velocities = [normalised[span] for span in spans]
    belts = None if respiration is None else [respiration[span] for span in spans]
    feature_sets = _feature_sets(velocities, belts, pair.rate, design.length_s)
    all_courses = _time_courses(velocities, pair.rate, design.length_s)

    tasks = {}
    for task in design.tasks:
        used, active = task_against_rest(states, task)
        tasks[task] = _evaluate_task(feature_sets, used, active, runs=runs, shuffles=shuffles, seed=seed)
        courses = all_courses[used]
        tasks[task]["mean_response"] = {"active": courses[active].mean(axis=0), "rest": courses[~active].mean(axis=0)}
    if design.paired:
        comparison = "the stretch before each marker against the one after it"
    else:
        comparison = "labelled states against rest"
    return {"design": comparison, "channels": list(pair.labels), "length_s": design.length_s, "tasks": tasks}
