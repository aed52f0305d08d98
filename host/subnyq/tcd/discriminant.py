"""Feature selection, linear discriminant analysis and their cross-validation, after Myrden and others (2011).

Throughout, `features` is (states, features), and `active` is a mask (states,) that is true for the task's states and
false for rest.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from subnyq.support.errors import SubnyqError
from subnyq.tcd.states import REST, State

FOLDS = 5
_SHORTLIST = 8  # the features that are best by Fisher's criterion, among which the others are chosen
_TINY = 1e-300  # keeps a constant feature from a division by zero


class Discriminant(NamedTuple):
    """A linear classifier. Its score, features[chosen] @ weights + bias, is the log odds of the task."""

    chosen: list[int]
    weights: np.ndarray  # (chosen,)
    bias: float


class CrossValidation(NamedTuple):
    """The outcome of several runs of cross-validation."""

    scores: np.ndarray  # (runs, 2): the sensitivity and the specificity, in percent
    times_chosen: Counter[int]  # in how many folds each feature was chosen


def task_against_rest(states: Sequence[State], task: str) -> tuple[np.ndarray, np.ndarray]:
    """Returns a mask (states,) of those that are this task or rest, and the mask `active` among just those."""
    names = np.array([state.name for state in states], str)
    used = (names == task) | (names == REST)
    active = names[used] == task
    active_count = active.sum()
    rest_count = (~active).sum()
    if min(active_count, rest_count) < FOLDS:
        raise SubnyqError(
            f"there are too few states: {active_count} of {task!r} and {rest_count} of rest, where {FOLDS} of "
            "each are needed; record more trials, or keep only the trials' markers with `markers`"
        )
    return used, active


def select_features(features: np.ndarray, active: np.ndarray, count: int) -> list[int]:
    """Chooses the best by Fisher's criterion, then those of the best eight that correlate least with the chosen."""
    in_task = features[active]
    at_rest = features[~active]
    between = (in_task.mean(axis=0) - at_rest.mean(axis=0)) ** 2
    within = in_task.var(axis=0, ddof=1) + at_rest.var(axis=0, ddof=1)
    fisher_criterion = between / (within + _TINY)
    shortlist = np.argsort(-fisher_criterion, kind="stable")[:_SHORTLIST]

    centred = features[:, shortlist] - features[:, shortlist].mean(axis=0)
    normalised = centred / (np.linalg.norm(centred, axis=0) + _TINY)
    chosen = [0]  # positions in the shortlist
    while len(chosen) < min(count, len(shortlist)):
        total_correlation = np.abs(normalised.T @ normalised[:, chosen]).sum(axis=1)
        total_correlation[chosen] = np.inf
        chosen.append(int(total_correlation.argmin()))
    return shortlist[chosen].tolist()


def fit_discriminant(features: np.ndarray, active: np.ndarray, count: int) -> Discriminant:
    """Chooses `count` features, and fits a linear discriminant to them with equal priors for task and rest."""
    chosen = select_features(features, active, count)
    chosen_features = features[:, chosen]
    std = chosen_features.std(axis=0) + _TINY
    with config_context(assume_finite=True, skip_parameter_validation=True):
        model = LinearDiscriminantAnalysis(solver="lsqr", priors=[0.5, 0.5])
        model.fit(chosen_features / std, active)
    return Discriminant(chosen=chosen, weights=model.coef_[0] / std, bias=float(model.intercept_[0]))


def _balanced_folds(active: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws equal numbers of task and rest states. Returns their indices, and the fold of each."""
    count = min(active.sum(), (~active).sum())
    task_states = random.permutation(np.flatnonzero(active))[:count]
    rest_states = random.permutation(np.flatnonzero(~active))[:count]
    folds = np.arange(count) % FOLDS
    return np.concatenate([task_states, rest_states]), np.concatenate([folds, folds])


def cross_validate(
    features: np.ndarray, active: np.ndarray, count: int, runs: int, seed: int, *, shuffle: bool = False
) -> CrossValidation:
    """Runs balanced five-fold cross-validation, with `count` features chosen from each fold's training states alone.

    With `shuffle`, each run has the labels in a new random order, which shows what chance gives.
    """
    random = np.random.default_rng(seed)
    scores = []
    times_chosen: Counter[int] = Counter()
    for _ in range(runs):
        all_labels = random.permutation(active) if shuffle else active
        drawn, fold_of_state = _balanced_folds(all_labels, random)
        rows = features[drawn]
        labels = all_labels[drawn]

        predicted = np.empty(len(labels), bool)
        for fold in range(FOLDS):
            held_out = fold_of_state == fold
            chosen, weights, bias = fit_discriminant(rows[~held_out], labels[~held_out], count)
            predicted[held_out] = rows[held_out][:, chosen] @ weights + bias > 0
            times_chosen.update(chosen)
        correct = predicted == labels
        scores.append([correct[labels].mean(), correct[~labels].mean()])
    return CrossValidation(scores=100 * np.array(scores), times_chosen=times_chosen)
