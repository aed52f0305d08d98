"""Reads the speller files of the BCI Competitions, and finds their targets from the characters spelled."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq.eeg.characters import MATRIX, codes_of
from subnyq.eeg.flashes import PAUSE_S
from subnyq.formats import load
from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Signal
from subnyq.support.errors import SubnyqError


def labelled(signal: Signal, characters: str) -> Signal:
    """Renames each flash of a test file as a target or not, from the characters that were spelled."""
    characters = "".join(characters.upper().split())
    times = [marker.time for marker in signal.markers]
    starts_character = np.diff(times, prepend=-np.inf) > PAUSE_S
    count = np.count_nonzero(starts_character)
    if count == 0 or len(characters) != count or not set(characters) <= set(MATRIX):
        raise SubnyqError(
            f"the labels are not {count} characters of the speller's matrix; give this subject's true labels"
        )
    character_numbers = np.cumsum(starts_character) - 1
    markers = []
    for marker, number in zip(signal.markers, character_numbers, strict=True):
        target_codes = [str(code) for code in codes_of(characters[number])]
        code = marker.text.split()[-1]
        kind = "target" if code in target_codes else "nontarget"
        markers.append(marker._replace(text=f"{kind} {code}"))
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
