"""BCI Competition III, data set II: a MAT file with one epoch of 64 channels at 240 Hz for each character."""

from typing import Any

import numpy as np

from subnyq.signal import Marker, Signal

RATE = 240.0
_UNLABELLED = "flash"


def is_competition(found: dict[str, Any]) -> bool:
    return "StimulusCode" in found and np.ndim(found.get("Signal", 0)) == 3


def to_signal(found: dict[str, Any]) -> Signal:
    """The epochs end to end, with a marker at each flash."""
    codes = np.asarray(found["StimulusCode"]).reshape(found["Signal"].shape[:2])
    onsets = np.flatnonzero((codes > 0) & (np.diff(codes.astype(int), axis=1, prepend=0) != 0))
    kinds = np.full(codes.size, _UNLABELLED)
    if "StimulusType" in found:
        kinds = np.where(np.reshape(found["StimulusType"], codes.size) > 0, "target", "nontarget")
    markers = [Marker(at / RATE, f"{kinds[at]} {codes.flat[at]:g}") for at in onsets.tolist()]
    return Signal(found["Signal"].reshape(codes.size, -1), RATE, markers=markers)
