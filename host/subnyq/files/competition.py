"""BCI Competition III, data set II: a MAT file with one epoch of 64 channels at 240 Hz for each character."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.errors import SubnyqError
from subnyq.files import load
from subnyq.files.options import Options
from subnyq.signal import Marker, Signal

RATE = 240.0
MATRIX = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"  # by rows; codes 1 to 6 are its columns and 7 to 12 its rows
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


def labelled(signal: Signal, characters: str) -> Signal:
    """Tells the targets among a test file's flashes, from the characters that were spelled."""
    characters = "".join(characters.upper().split())
    number = np.cumsum(np.diff([marker.time for marker in signal.markers], prepend=-2) > 1, dtype=int) - 1
    if not len(number) or len(characters) != number[-1] + 1 or not set(characters) <= set(MATRIX):
        raise SubnyqError(
            f"the labels are not {number.max(initial=-1) + 1} characters of the speller's matrix; "
            "give this subject's true labels"
        )
    markers = []
    for marker, at in zip(signal.markers, number, strict=True):
        row, column = divmod(MATRIX.index(characters[at]), 6)
        code = marker.text.split()[-1]
        markers.append(
            marker._replace(text=f"{'target' if code in (str(column + 1), str(row + 7)) else 'nontarget'} {code}")
        )
    return Signal(signal.data, signal.rate, signal.labels, signal.units, markers)


def read_competition(path: str | os.PathLike[str], characters: str | None = None) -> Signal:
    """Reads Subject_A_Train.mat or its like. A test file needs the `characters` that were spelled."""
    signal = load(Path(path), Options())
    return labelled(signal, characters) if characters else signal
