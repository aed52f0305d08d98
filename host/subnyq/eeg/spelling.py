"""The P300 speller as the judge of a codec."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score, roc_curve

from subnyq.codec.codec import Codec
from subnyq.codec.segments import round_trip
from subnyq.eeg import ensemble
from subnyq.eeg.competition import MATRIX
from subnyq.eeg.flashes import Flashes, flashes
from subnyq.model.signal import Signal
from subnyq.recovery.metrics import errors_over
from subnyq.support.errors import SubnyqError

REPETITIONS, _SIMULATED_CHARACTERS = 15, 2000


def _characters(found: Flashes, rate: float) -> np.ndarray | None:
    """Flash numbers (characters, repetitions, columns or rows, 6), by their codes. A pause parts two characters."""
    groups = np.split(np.arange(len(found.onsets)), np.flatnonzero(np.diff(found.onsets) > rate) + 1)
    by_code = [[numbers[found.codes[numbers] == code] for code in range(1, 13)] for numbers in groups]
    counts = [min(map(len, character)) for character in by_code]
    if not (repetitions := min(REPETITIONS, int(np.median([count for count in counts if count] or [0])))):
        return None
    whole = [character for character, count in zip(by_code, counts, strict=True) if count >= repetitions]
    table = np.array([[numbers[:repetitions] for numbers in character] for character in whole])
    return table.reshape(len(whole), 2, 6, -1).transpose(0, 3, 1, 2)


def _targets_first(characters: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.take_along_axis(characters, np.argsort(~targets[characters[:, :1]], axis=3, kind="stable"), axis=3)


def _texts(scores: np.ndarray, characters: np.ndarray) -> list[str]:
    """What is spelled after each number of repetitions."""
    best = np.cumsum(scores[characters], axis=1).argmax(axis=3)
    return ["".join(MATRIX[6 * row + column] for column, row in each) for each in best.transpose(1, 0, 2)]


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
    """Trains a P300 speller on one recording, and scores another as it is and in each of some versions.

    Parameters
    ----------
    training, test : Signal
        Each marker is a flash: "1" or "target", or "-1" or "nontarget", followed by the row's or column's code
        if that is known. A test recording's may be "flash" and a code, if its targets are not known.
    versions : dict, optional
        For each name, a Codec that has not seen `test`, or an array like `test.data`.

    Returns
    -------
    dict
        Under "signals", each version's `auc`, `roc`, `response` and `character_accuracy`, which are None without
        known targets, and with codes the `text` that it spelled. Without codes the characters are simulated from
        the real flashes, and "matrices" says so.

    Examples
    --------
    >>> recording = subnyq.read("p300.edf")
    >>> list(subnyq.eeg.speller(recording.crop(0, 60), recording.crop(60))["signals"])
    ['original']
    """
    if abs(training.rate / test.rate - 1) > 0.005 or len(training.labels) != len(test.labels):
        raise SubnyqError("the training and test recordings differ in rate or channel count; give two from one set-up")
    learned, held = flashes(training, "training data"), flashes(test, "test data", need_targets=False)
    model = ensemble.train(ensemble.epochs(training.data, training.rate, learned.onsets), learned.targets)
    real = _characters(held, test.rate)
    if real is None and not held.labelled:
        raise SubnyqError("the test data has no whole character and no known targets; give a longer run")
    matrices = _simulated_matrices(held) if real is None else _targets_first(real, held.targets)
    shown, results = int(np.abs(model.weights * model.limits).sum(axis=1).argmax()), {}
    for name, version in {"original": test.data, **(versions or {})}.items():
        if isinstance(version, Codec):
            version.check_fits(test.rate, len(test.labels))
        data = round_trip(test.data, version) if isinstance(version, Codec) else version
        if np.shape(data) != test.data.shape:
            raise SubnyqError(f"version {name!r} is not shaped like the test data; give an array of {test.data.shape}")
        scores, errors = model.scores(ensemble.epochs(data, test.rate, held.onsets)), errors_over([(test.data, data)])
        texts = None if real is None else _texts(scores, real)
        results[name] = {
            "ratio": version.ratio if isinstance(version, Codec) else None,
            "prd": np.nanmean(errors["prd"]),
            "prdn": np.nanmean(errors["prdn"]),
            "text": texts and texts[-1],
            "text_by_repetitions": texts,
            **dict.fromkeys(("auc", "character_accuracy", "roc", "response")),
        }
        if not held.labelled:
            continue
        response = ensemble.epochs(data[:, [shown]], test.rate, held.onsets, decimate=False)[:, 0]
        results[name] |= {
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
