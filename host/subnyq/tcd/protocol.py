"""The evaluation of Myrden and others (2011): selection, LDA, cross-validation and its controls."""

from collections import Counter
from typing import Any

import numpy as np
from scipy.signal import periodogram, sosfiltfilt
from sklearn import config_context
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from subnyq import condition
from subnyq.model.signal import Signal, stated
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.tcd import states as cutting
from subnyq.tcd.quality import bridged, check_flow, examined

FOLDS, _SHORTLIST = 5, 8


def select(features: np.ndarray, active: np.ndarray, count: int) -> list[int]:
    """The best by Fisher's criterion, then those of the best eight that correlate least with the ones chosen."""
    a, b = features[active], features[~active]
    fisher = (a.mean(axis=0) - b.mean(axis=0)) ** 2 / (a.var(axis=0, ddof=1) + b.var(axis=0, ddof=1) + 1e-300)
    shortlist = np.argsort(-fisher, kind="stable")[:_SHORTLIST]
    centred = features[:, shortlist] - features[:, shortlist].mean(axis=0)
    unit = centred / (np.linalg.norm(centred, axis=0) + 1e-300)
    chosen = [0]
    while len(chosen) < min(count, len(shortlist)):
        overlap = np.abs(unit.T @ unit[:, chosen]).sum(axis=1)
        overlap[chosen] = np.inf
        chosen.append(int(overlap.argmin()))
    return shortlist[chosen].tolist()


def discriminant(features: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights and a bias, positive for an active state."""
    spread = features.std(axis=0) + 1e-300
    with config_context(assume_finite=True, skip_parameter_validation=True):
        model = LinearDiscriminantAnalysis(solver="lsqr", priors=[0.5, 0.5]).fit(features / spread, active)
    return model.coef_[0] / spread, float(model.intercept_[0])


def cross_validate(
    features: np.ndarray, active: np.ndarray, count: int, runs: int, seed: int, *, shuffle: bool = False
) -> tuple[np.ndarray, Counter[int]]:
    """Each run's sensitivity and specificity in percent, and how often each feature was chosen."""
    random, scores, uses = np.random.default_rng(seed), [], Counter[int]()
    for _ in range(runs):
        labels = random.permutation(active) if shuffle else active
        each = min(labels.sum(), (~labels).sum())
        drawn = np.concatenate([random.permutation(np.flatnonzero(labels == kind))[:each] for kind in (True, False)])
        x, y, fold = features[drawn], labels[drawn], np.tile(np.arange(each) % FOLDS, 2)
        right = np.empty(len(y), bool)
        for held in (fold == number for number in range(FOLDS)):
            chosen = select(x[~held], y[~held], count)
            weights, bias = discriminant(x[~held][:, chosen], y[~held])
            right[held] = (x[held][:, chosen] @ weights + bias > 0) == y[held]
            uses.update(chosen)
        scores.append([right[y].mean(), right[~y].mean()])
    return 100 * np.array(scores), uses


def task_states(names: np.ndarray, task: str) -> tuple[np.ndarray, np.ndarray]:
    """Which states are this task or rest, and which of those are the task."""
    used = (names == task) | (names == cutting.REST)
    active = names[used] == task
    if min(active.sum(), (~active).sum()) < FOLDS:
        raise SubnyqError(
            f"there are too few states: {active.sum()} of {task!r} and {(~active).sum()} of rest, where {FOLDS} of "
            "each are needed; "
            "record more trials, or keep only the trials' markers with --events"
        )
    return used, active


def usable(plan: cutting.Design, flags: np.ndarray, rate: float) -> list[cutting.State]:
    kept = [
        s
        for s in plan.states
        if flags[cutting.span(s.start_s, plan.length_s, rate)].any(axis=1).mean() <= cutting.MOST_DROPOUT
    ]
    if len(kept) < len(plan.states):
        warn(f"{len(plan.states) - len(kept)} state(s) were left out for probe dropouts")
    return kept


def _breathing(belt: np.ndarray, rate: float) -> list[float]:
    if np.isnan(belt).all():
        return [np.nan, np.nan]
    belt = np.nan_to_num(belt, nan=np.nanmean(belt))
    frequency, power = periodogram(belt, rate, nfft=4 * len(belt))
    return [belt.mean(), frequency[np.argmax(power * ((frequency > 0.08) & (frequency < 1)))]]


def _summary(scores: np.ndarray) -> dict[str, Any]:
    accuracy = scores.mean(axis=1)
    return {
        "accuracy": accuracy.mean(),
        "accuracy_std": accuracy.std(),
        "accuracy_by_run": accuracy.tolist(),
        "sensitivity": scores[:, 0].mean(),
        "specificity": scores[:, 1].mean(),
    }


def _evaluate(
    x: np.ndarray, active: np.ndarray, breath: np.ndarray | None, names: list[str], runs: int, shuffles: int, seed: int
) -> dict[str, Any]:
    trials = [("1 feature", x, names, 1), ("2 features", x, names, 2), ("3 features", x, names, 3)]
    trials.append(("bilateral only", x[:, cutting.BILATERAL], [names[i] for i in cutting.BILATERAL], 3))
    if breath is not None:
        trials.append(("respiration", breath, ["belt mean", "breathing rate"], 2))
    conditions: dict[str, dict[str, Any]] = {}
    for name, features, known, count in trials:
        scores, uses = cross_validate(features, active, count, runs, seed)
        conditions[name] = _summary(scores) | {
            "chosen": {known[i]: 100 * n / runs / FOLDS for i, n in uses.most_common()}
        }
    chance = cross_validate(x, active, 3, shuffles, seed, shuffle=True)[0]
    conditions["shuffled labels"] = _summary(chance) | {"chosen": {}}
    # Runs on the same states are not independent, so they count as one result, against one for each shuffle.
    as_good = np.count_nonzero(chance.mean(axis=1) >= conditions["3 features"]["accuracy"] - 1e-9)
    return {
        "states": {"active": int(active.sum()), "rest": int((~active).sum())},
        "conditions": conditions,
        "permutation_p": (1 + as_good) / (1 + shuffles),
    }


def bci(
    signal: Signal,
    *,
    length_s: float | None = None,
    offset_s: float = 0.0,
    rest_offset_s: float | None = None,
    rest: str = cutting.REST,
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
    for name, count in (("runs", runs), ("shuffles", shuffles)):
        limits.check_count(name, count, limits.MOST_REPEATS, "use fewer")
    pair = examined(cutting.left_and_right(signal))
    for note in condition.notes(stated(pair)):
        warn(note)
    plan = cutting.design(pair, length_s, offset_s, rest_offset_s, rest)
    if not plan.tasks:
        raise SubnyqError("every marker is a rest, so there are too few states; mark the start of each task too")
    data, flags = bridged(pair)
    for label, bad in zip(pair.labels, flags.T, strict=True):
        check_flow(label, bad)
    smooth = sosfiltfilt(cutting.low_pass(pair.rate), data / data.mean(axis=0), axis=0)
    states = usable(plan, flags, pair.rate)
    spans, names = (
        [cutting.span(s.start_s, plan.length_s, pair.rate) for s in states],
        np.array([s.name for s in states], str),
    )
    features = np.array([cutting.state_features(smooth[span], pair.rate) for span in spans])
    breath = None if respiration is None else np.array([_breathing(respiration[span], pair.rate) for span in spans])
    if breath is not None and np.isnan(breath).any():
        warn("the respiration belt has no samples in some states, so its control is left out")
        breath = None
    tasks = {}
    for task in plan.tasks:
        used, active = task_states(names, task)
        known = cutting.feature_names(plan.length_s)
        tasks[task] = _evaluate(
            features[used], active, None if breath is None else breath[used], known, runs, shuffles, seed
        )
        courses = np.array(
            [smooth[span][:: max(round(pair.rate / 2), 1)][: int(2 * plan.length_s) - 1] for span in spans]
        )[used]
        tasks[task]["mean_response"] = {"active": courses[active].mean(axis=0), "rest": courses[~active].mean(axis=0)}
    design = (
        "the stretch before each marker against the one after it" if plan.paired else "labelled states against rest"
    )
    return {"design": design, "channels": list(pair.labels), "length_s": plan.length_s, "tasks": tasks}
