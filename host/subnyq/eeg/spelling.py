"""The P300 speller as the judge of a codec."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score, roc_curve

from subnyq.codec.codec import Codec, rates_differ
from subnyq.codec.segments import round_trip
from subnyq.eeg import characters, ensemble
from subnyq.eeg.flashes import find_flashes
from subnyq.model.signal import Signal
from subnyq.recovery.metrics import errors_over
from subnyq.support.errors import SubnyqError


class _Scorer:
    """A classifier that is trained on one recording, and scores versions of another."""

    def __init__(self, training: Signal, test: Signal) -> None:
        self._test = test
        self.training_flashes = find_flashes(training, "training data")
        self.test_flashes = find_flashes(test, "test data", need_targets=False)
        features = ensemble.epochs(training.data, training.rate, self.training_flashes.onsets)
        self.model = ensemble.train(features, self.training_flashes.targets)

        # Both are flash tables, as `characters` describes.
        self.real_table = characters.real_table(self.test_flashes, test.rate)
        if self.real_table is not None:
            self._targets_first = characters.targets_first(self.real_table, self.test_flashes.targets)
        elif self.test_flashes.labelled:
            self._targets_first = characters.simulated_table(self.test_flashes)
        else:
            raise SubnyqError("the test data has no whole character and no known targets; give a longer run")

    def figures(self, data: np.ndarray) -> dict[str, Any]:
        """Scores one version (samples, channels) of the test recording. What cannot be known is None."""
        flashes = self.test_flashes
        scores = self.model.scores(ensemble.epochs(data, self._test.rate, flashes.onsets))
        errors = errors_over([(self._test.data, data)])
        figures: dict[str, Any] = {
            "prd": np.nanmean(errors["prd"]),
            "prdn": np.nanmean(errors["prdn"]),
            "text": None,
            "text_by_repetitions": None,
            "auc": None,
            "character_accuracy": None,
            "roc": None,
            "response": None,
        }
        if self.real_table is not None:
            texts = characters.spelled_texts(scores, self.real_table)
            figures["text"] = texts[-1]
            figures["text_by_repetitions"] = texts
        if flashes.labelled:
            false_positives, true_positives, _ = roc_curve(flashes.targets, scores)
            figures["auc"] = roc_auc_score(flashes.targets, scores)
            figures["character_accuracy"] = characters.character_accuracy(scores, self._targets_first)
            figures["roc"] = np.array([false_positives, true_positives])
            figures["response"] = self._mean_responses(data)
        return figures

    def _mean_responses(self, data: np.ndarray) -> np.ndarray:
        """Returns (2, times): the strongest channel's mean response to the targets, and to the other flashes."""
        flashes = self.test_flashes
        channel = data[:, [self.model.strongest_channel()]]
        responses = ensemble.epochs(channel, self._test.rate, flashes.onsets, decimate=False)[:, 0]
        return np.array([responses[flashes.targets].mean(axis=0), responses[~flashes.targets].mean(axis=0)])


def _samples_of_version(name: str, version: Codec | np.ndarray, test: Signal) -> np.ndarray:
    """Returns (samples, channels): the test recording after a codec, or the array that was given in its place."""
    if isinstance(version, Codec):
        version.check_fits(test.rate, len(test.labels))
        return round_trip(test.data, version)
    if np.shape(version) != test.data.shape:
        raise SubnyqError(f"version {name!r} is not shaped like the test data; give an array of {test.data.shape}")
    return version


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
    if rates_differ(training.rate, test.rate) or len(training.labels) != len(test.labels):
        raise SubnyqError("the training and test recordings differ in rate or channel count; give two from one set-up")
    scorer = _Scorer(training, test)
    signals = {}
    for name, version in {"original": test.data, **(versions or {})}.items():
        ratio = version.ratio if isinstance(version, Codec) else None
        signals[name] = {"ratio": ratio, **scorer.figures(_samples_of_version(name, version, test))}
    return {
        "matrices": "simulated from real held-out flashes" if scorer.real_table is None else "real",
        "training_flashes": len(scorer.training_flashes.onsets),
        "test_flashes": len(scorer.test_flashes.onsets),
        "channel_uses": dict(zip(training.labels, scorer.model.channel_uses.tolist(), strict=True)),
        "response_channel": test.labels[scorer.model.strongest_channel()],
        "rate": test.rate,
        "signals": signals,
    }
