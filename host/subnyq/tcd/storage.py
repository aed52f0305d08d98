"""Writes and reads the file of a classifier of mental tasks."""

import os
from dataclasses import asdict
from pathlib import Path

from subnyq.formats import stored
from subnyq.tcd.bci_features import FEATURE_COUNT
from subnyq.tcd.classifier import Classifier
from subnyq.tcd.states import SHORTEST_STATE_S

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
    arrays = stored.read(Path(path), "classifier", VERSION, maker="subnyq tcd bci --save")
    length_s = arrays.number("length_s")
    arrays.require(length_s >= SHORTEST_STATE_S)
    chosen = arrays.integers("chosen", None).astype(int)
    arrays.require(len(chosen) > 0 and chosen.min() >= 0 and chosen.max() < FEATURE_COUNT)
    return Classifier(
        task=arrays.text("task"),
        length_s=length_s,
        offsets_s=tuple(map(float, arrays.reals("offsets_s", None))),
        chosen=chosen,
        weights=arrays.reals("weights", len(chosen)),
        bias=arrays.number("bias"),
    )
