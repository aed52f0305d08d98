"""The one way in: a capture, a file of any other format or an object in memory becomes a `Recording`."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq import condition, formats
from subnyq.capture.kept import Kept
from subnyq.codec.opening import open_capture
from subnyq.files.captures import CaptureInput, is_capture
from subnyq.formats.options import ReadOptions
from subnyq.model.description import Description
from subnyq.model.recording import Recording
from subnyq.model.signal import Signal, signal_of
from subnyq.recovery.result import Recovery
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

Source = str | os.PathLike[str] | Signal | Kept | Recovery | Recording


def open(source: Source, options: ReadOptions | None = None) -> Recording:
    """Opens the samples that a source holds, with no recovery. A capture or a WAV file stays on the disk.

    `options` are for a path. What is open already is returned as it is.
    """
    if isinstance(source, str | os.PathLike):
        return _open_file(Path(source), options or ReadOptions())
    if isinstance(source, Recovery):
        source = source.to_signal()
    if isinstance(source, Signal):
        _check_samples(source)
    elif not hasattr(source, "grid"):
        raise TypeError(f"a Signal or a path is needed, not a {type(source).__name__}; wrap an array in subnyq.Signal")
    return source


def recovered(recording: Recording) -> Recording:
    """Fills every point of an open capture or a Kept, as it is read. Any other recording is returned as it is."""
    if isinstance(recording, CaptureInput):
        return _Recovered(*recording.for_recovery())
    if isinstance(recording, Kept):
        return _Recovered(recording, list(range(len(recording.labels))))
    return recording


def load(source: Source, options: ReadOptions | None = None) -> Signal:
    """Opens a source, recovers it if it is a capture, and holds it in memory."""
    stored = open(source, options)
    if isinstance(stored, Signal):
        return stored
    if isinstance(stored, formats.OnDisk):
        return stored.load()
    name = stored.path if isinstance(stored, CaptureInput) else "the recording"
    recording = recovered(stored)
    limits.check_size(f"{name} has", recording.about.length, len(recording.about.channels), limits.STREAM_A_CAPTURE)
    data = np.concatenate(list(recording.grid()))
    return signal_of(recording.about, data)


def _open_file(path: Path, options: ReadOptions) -> Recording:
    if is_capture(path):
        return CaptureInput(open_capture(path, linearise=options.linearise), options)
    try:
        return formats.open(path, options)
    except SubnyqError:
        if options.rate or not options.fallback_rate:
            raise
    return formats.open(path, replace(options, rate=options.fallback_rate))


def _check_samples(signal: Signal) -> None:
    if not signal.data.size or np.isinf(signal.data).any():
        raise SubnyqError("the signal is empty or has infinite values; give samples, with NaN where one is missing")
    limits.check_size("the signal has", len(signal.data), len(signal.labels), "split it")


class _Recovered:
    """A recording of the channels at `positions` in the recovery of `samples`. Each reading recovers them afresh."""

    def __init__(self, samples: Recording, positions: list[int]) -> None:
        self._samples = condition.examined(samples)
        self._positions = positions
        self._prdn: np.ndarray | None = None  # known once the grid has been read to its end

    @property
    def about(self) -> Description:
        return self._samples.about.as_recovered(self._prdn).selected(self._positions)

    def grid(self) -> Iterator[np.ndarray]:
        # These load SciPy and the C core, which a file of another format does not need.
        from subnyq.recovery.metrics import ErrorEstimate
        from subnyq.recovery.options import RecoveryOptions
        from subnyq.recovery.pieces import recover_pieces

        about = self._samples.about
        options = RecoveryOptions().allowing_for(about.samplings)
        estimate = ErrorEstimate(about.noise)
        for piece in recover_pieces(self._samples.grid(), options):
            estimate.add(piece.data, piece.std)
            yield piece.data[:, self._positions]
        self._prdn = estimate.prdn
