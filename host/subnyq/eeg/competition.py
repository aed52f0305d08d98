"""The speller's matrix in the BCI Competition, and the targets that follow from the characters spelled."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq.formats import load
from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Signal
from subnyq.support.errors import SubnyqError

MATRIX = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"  # by rows; codes 1 to 6 are its columns and 7 to 12 its rows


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
    return replace(signal, markers=markers)


def read_competition(path: str | os.PathLike[str], characters: str | None = None) -> Signal:
    """Reads a speller file of BCI Competition II or III, such as AAS010R01.mat or Subject_A_Train.mat.

    Parameters
    ----------
    path : path
    characters : str, optional
        What was spelled, which tells the targets among a test file's flashes.

    Returns
    -------
    Signal
        With a marker at each flash, as `speller` takes them.

    Examples
    --------
    >>> test = subnyq.eeg.read_competition("AAS012R03.mat", "HAM")  # doctest: +SKIP
    """
    signal = load(Path(path), ReadOptions())
    return labelled(signal, characters) if characters else signal
