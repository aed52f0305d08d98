"""The BCI Competitions' speller files, of 64 channels at 240 Hz.

Competition II (set IIb) has one run in `signal`. Competition III (set II) has an epoch for each character in `Signal`.
"""

from typing import Any

import numpy as np

from subnyq.model.signal import Marker, Signal

RATE = 240.0
_UNLABELLED = "flash"


def _epochs(variables: dict[str, Any]) -> np.ndarray | None:
    """Returns the samples as (epochs, samples, channels), or None if there is no such variable."""
    if np.ndim(variables.get("Signal", 0)) == 3:
        return np.asarray(variables["Signal"])
    if np.ndim(variables.get("signal", 0)) == 2:
        return np.asarray(variables["signal"])[np.newaxis]
    return None


def is_competition(variables: dict[str, Any]) -> bool:
    """Tests whether a MAT file's variables are a competition's: samples, and a code and perhaps a type for each."""
    epochs = _epochs(variables) if "StimulusCode" in variables else None
    if epochs is None or not epochs.size or epochs.dtype.kind not in "iuf":
        return False
    labels = [np.asarray(variables[name]) for name in ("StimulusCode", "StimulusType") if name in variables]
    return all(label.dtype.kind in "iufb" and label.size == epochs[..., 0].size for label in labels)


def to_signal(variables: dict[str, Any]) -> Signal:
    """Returns the epochs end to end, with a marker at each flash that gives its kind and its row or column."""
    epochs = _epochs(variables)
    assert epochs is not None
    codes = np.asarray(variables["StimulusCode"]).reshape(epochs.shape[:2])
    changes = np.diff(codes.astype(int), axis=1, prepend=0) != 0
    onsets = np.flatnonzero((codes > 0) & changes)
    kinds = np.full(codes.size, _UNLABELLED)
    if "StimulusType" in variables:
        is_target = np.reshape(variables["StimulusType"], codes.size) > 0
        kinds = np.where(is_target, "target", "nontarget")
    markers = [Marker(onset / RATE, f"{kinds[onset]} {codes.flat[onset]:g}") for onset in onsets.tolist()]
    return Signal(epochs.reshape(codes.size, -1), RATE, markers=markers)
