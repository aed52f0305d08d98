"""Transcranial Doppler: the velocity envelope, its features, and a brain-computer interface."""

from subnyq.analysis.tcd.beats import beats
from subnyq.analysis.tcd.classifier import Classifier, decide, train_classifier
from subnyq.analysis.tcd.dropouts import dropouts
from subnyq.analysis.tcd.envelope import envelope
from subnyq.analysis.tcd.features import compare_groups, features
from subnyq.analysis.tcd.protocol import bci
from subnyq.analysis.tcd.storage import read_classifier, write_classifier

__all__ = [
    "Classifier",
    "bci",
    "beats",
    "compare_groups",
    "decide",
    "dropouts",
    "envelope",
    "features",
    "read_classifier",
    "train_classifier",
    "write_classifier",
]
