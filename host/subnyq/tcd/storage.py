"""A TCD classifier's file."""

import os
from dataclasses import asdict
from pathlib import Path

from subnyq.formats import stored
from subnyq.tcd.classifier import Classifier
from subnyq.tcd.states import feature_names

VERSION = 1


def write_classifier(path: str | os.PathLike[str], classifier: Classifier, *, force: bool = False) -> None:
    """Writes a classifier to a file.

    Parameters
    ----------
    path : path
    classifier : Classifier
    force : bool
        Whether a file that exists may be replaced.

    Examples
    --------
    >>> subnyq.tcd.write_classifier("copy.classifier", subnyq.tcd.read_classifier("word.classifier"))
    """
    stored.save(path, "classifier", VERSION, asdict(classifier), force=force)


def read_classifier(path: str | os.PathLike[str]) -> Classifier:
    """Reads a classifier that `write_classifier` or `subnyq tcd bci` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path

    Returns
    -------
    Classifier

    Examples
    --------
    >>> subnyq.tcd.read_classifier("word.classifier").task
    'word'
    """
    with stored.opened(Path(path), "classifier", VERSION, "subnyq tcd bci --save") as arrays:
        chosen, length = arrays["chosen"].astype(int, casting="safe").ravel(), float(arrays["length_s"])
        if not (0 <= chosen.min() <= chosen.max() < len(feature_names(length)) and length >= 3):
            raise ValueError
        weights, offsets = arrays["weights"].reshape(len(chosen)), tuple(map(float, arrays["offsets_s"]))
        return Classifier(str(arrays["task"]), length, offsets, chosen, weights, float(arrays["bias"]))
