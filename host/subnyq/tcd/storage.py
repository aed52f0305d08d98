"""A TCD classifier's file."""

import os
from dataclasses import asdict
from pathlib import Path

from subnyq.formats import stored
from subnyq.tcd.classifier import Classifier
from subnyq.tcd.states import feature_names

VERSION = 1


def write_classifier(path: str | os.PathLike[str], classifier: Classifier) -> None:
    stored.save(Path(path), "classifier", VERSION, asdict(classifier))


def read_classifier(path: str | os.PathLike[str]) -> Classifier:
    with stored.opened(Path(path), "classifier", VERSION, "subnyq tcd bci --save") as arrays:
        chosen, length = arrays["chosen"].astype(int, casting="safe").ravel(), float(arrays["length_s"])
        if not (0 <= chosen.min() <= chosen.max() < len(feature_names(length)) and length >= 3):
            raise ValueError
        weights, offsets = arrays["weights"].reshape(len(chosen)), tuple(map(float, arrays["offsets_s"]))
        return Classifier(str(arrays["task"]), length, offsets, chosen, weights, float(arrays["bias"]))
