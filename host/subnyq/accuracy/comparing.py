"""Measures a recovery against its reference."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subnyq import files
from subnyq.accuracy import matching
from subnyq.capture.kept import Kept
from subnyq.files.in_memory import recover
from subnyq.model.description import Description
from subnyq.model.recording import Recording
from subnyq.model.signal import Signal
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.result import Recovery
from subnyq.support.errors import SubnyqError


def measure(reference: Recording, recovered: Recording) -> tuple[Description, dict[str, np.ndarray]]:
    """Returns the description of the reference's channels that were compared, and the figures of `compare`."""
    reference, recovered = matching.shared_channels(reference, recovered)
    about = reference.about
    about.warn_if_recovered("a reference")
    recovered = matching.in_units_of(recovered, about)
    return about, errors_over(matching.side_by_side(reference, recovered))


def open_files(reference: Path, recovered: Path, options: files.ReadOptions) -> tuple[Recording, Recording]:
    """Opens a reference and its recovery, and recovers either if it is a capture.

    The recovery may hold only the channels that `options` choose from the reference, under other names or numbers.
    So the choice is applied to it only if, read whole, it has another count of channels.
    """
    truth = files.recovered(files.open(reference, options))
    try:
        whole = files.open(recovered, replace(options, channels=None, variable=None))
    except SubnyqError:  # it may need the choice too; any other mistake is raised again below
        whole = None
    if whole is not None and len(whole.about.channels) == len(truth.about.channels):
        return truth, files.recovered(whole)
    return truth, files.recovered(files.open(recovered, options))


def _open_unless_array(given: object) -> Recording | None:
    """Opens and recovers an input that has a rate and labels. Returns None for a bare array."""
    if isinstance(given, Signal):
        return given
    if isinstance(given, Kept):
        return recover(given).to_signal()
    if isinstance(given, str | os.PathLike) or (isinstance(given, Recovery) and given._about):
        return files.recovered(files.open(given))
    return None


def _wrap_array(given: object, other: Recording | None) -> Signal:
    """Makes a Signal of an array, with the rate and the labels of `other`. A DataFrame keeps its own labels."""
    data: Any = given.data if isinstance(given, Recovery) else given
    if isinstance(data, np.ndarray) and data.ndim > 2:
        data = data.reshape(len(data), -1)
    signal = Signal(data, 1 if other is None else other.about.rate)
    if not matching.are_placeholders(signal.labels):
        return signal
    if other is not None and len(other.about.channels) == len(signal.labels):
        return replace(signal, labels=other.about.labels)
    return replace(signal, labels=["unnamed"] * len(signal.labels))


def as_recordings(reference: object, recovered: object) -> tuple[Recording, Recording]:
    """Turns the two arguments of `compare` into recordings."""
    truth = _open_unless_array(reference)
    estimate = _open_unless_array(recovered)
    return (
        _wrap_array(reference, estimate) if truth is None else truth,
        _wrap_array(recovered, truth) if estimate is None else estimate,
    )


def compare(
    reference: ArrayLike | Signal | Kept | Recovery | str | os.PathLike[str],
    recovered: ArrayLike | Signal | Kept | Recovery | str | os.PathLike[str],
) -> dict[str, np.ndarray]:
    """Measures a recovery against its reference. A point that is missing from either is left out.

    Parameters
    ----------
    reference, recovered : array_like, Signal, Kept, Recovery or path
        Of one length and rate. An array is (samples,) or (samples, channels), and kept samples are recovered.
        Channels are matched by label where both have labels, and otherwise by position. If the recovery has fewer
        channels and other labels, each goes with the one that it correlates with best. Unlike units give a
        warning, and are converted to the reference's where that is possible.

    Returns
    -------
    dict of numpy.ndarray
        One value for each channel, in the reference's order. A figure that is undefined is NaN.

        - "cc": the correlation coefficient, in percent.
        - "prd": the RMS error, in percent of the reference's RMS.
        - "prdn": the RMS error, in percent of the reference's standard deviation.
        - "rmse", "maxerr": the RMS error and the largest error, in the reference's unit.

    Examples
    --------
    >>> subnyq.compare("swallow.wav", "x.snq")["cc"].round().tolist()
    [100.0, 100.0]
    """
    truth, estimate = as_recordings(reference, recovered)
    _, errors = measure(truth, estimate)
    return errors
