"""The P300 speller as the judge of a codec."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score, roc_curve

from subnyq.eeg import ensemble
from subnyq.eeg.codec import Codec
from subnyq.eeg.flashes import Flashes, flashes
from subnyq.eeg.segments import round_trip
from subnyq.errors import SubnyqError
from subnyq.recovery.metrics import compare
from subnyq.signal import Signal

REPETITIONS, _SIMULATED_CHARACTERS = 15, 2000


def _real_matrices(found: Flashes, rate: float) -> np.ndarray | None:
    """Flash numbers (characters, repetitions, rows or columns, 6), with the target first of each six."""
    characters = []
    for numbers in np.split(np.arange(len(found.onsets)), np.flatnonzero(np.diff(found.onsets) > rate) + 1):
        by_code = [numbers[found.codes[numbers] == code] for code in range(1, 13)]
        if min(map(len, by_code)) >= REPETITIONS:
            table = np.array([each[:REPETITIONS] for each in by_code]).reshape(2, 6, -1)
            order = np.argsort(~found.targets[table[:, :, :1]], axis=1, kind="stable")
            characters.append(np.take_along_axis(table, order, axis=1).transpose(2, 0, 1))
    return np.array(characters) if characters else None


def _simulated_matrices(found: Flashes) -> np.ndarray:
    """The same shape, dealt from real flashes. None is used twice in a character."""
    random, targets, others = np.random.default_rng(0), np.flatnonzero(found.targets), np.flatnonzero(~found.targets)
    repetitions = min(REPETITIONS, len(targets) // 2, len(others) // 10)

    def deal(pool: np.ndarray, each: int) -> np.ndarray:
        return random.choice(pool, (repetitions, 2, each), replace=False)

    return np.array([np.concatenate([deal(targets, 1), deal(others, 5)], axis=2) for _ in range(_SIMULATED_CHARACTERS)])


def character_accuracy(scores: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Percent of characters whose row and column both score highest, after each number of repetitions."""
    totals = np.cumsum(scores[matrices], axis=1)
    return 100 * (totals[..., 0] > totals[..., 1:].max(axis=3)).all(axis=2).mean(axis=0)


def speller(training: Signal, test: Signal, versions: Mapping[str, Codec | np.ndarray] | None = None) -> dict[str, Any]:
    """Trains on one recording and scores another: as it is, and in each of its named `versions`.

    A version is a codec, which must not have seen `test`, or an array like `test.data`. Markers are
    "1" or "target" and "-1" or "nontarget", followed by the row's or column's code if it is known.
    Without codes, the characters are simulated from the real flashes, and `matrices` says so.
    """
    if abs(training.rate / test.rate - 1) > 0.005 or len(training.labels) != len(test.labels):
        raise SubnyqError("the training and test recordings differ in rate or channel count; give two from one set-up")
    learned, held = flashes(training, "training data"), flashes(test, "test data")
    model = ensemble.train(ensemble.epochs(training.data, training.rate, learned.onsets), learned.targets)
    real = _real_matrices(held, test.rate)
    matrices = _simulated_matrices(held) if real is None else real
    shown, results = int(np.abs(model.weights * model.limits).sum(axis=1).argmax()), {}
    for name, version in {"original": test.data, **(versions or {})}.items():
        if isinstance(version, Codec):
            version.check_fits(test.rate, len(test.labels))
        data = round_trip(test.data, version) if isinstance(version, Codec) else version
        scores, errors = model.scores(ensemble.epochs(data, test.rate, held.onsets)), compare(test.data, data)
        response = ensemble.epochs(data[:, [shown]], test.rate, held.onsets, decimate=False)[:, 0]
        results[name] = {
            "ratio": version.ratio if isinstance(version, Codec) else None,
            "prd": np.nanmean(errors["prd"]),
            "prdn": np.nanmean(errors["prdn"]),
            "auc": roc_auc_score(held.targets, scores),
            "character_accuracy": character_accuracy(scores, matrices),
            "roc": np.array(roc_curve(held.targets, scores)[:2]),
            "response": np.array([response[held.targets].mean(axis=0), response[~held.targets].mean(axis=0)]),
        }
    return {
        "matrices": "simulated from real held-out flashes" if real is None else "real",
        "training_flashes": len(learned.onsets),
        "test_flashes": len(held.onsets),
        "channel_uses": dict(zip(training.labels, model.uses.tolist(), strict=True)),
        "response_channel": test.labels[shown],
        "rate": test.rate,
        "signals": results,
    }
