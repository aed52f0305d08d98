"""What a recovery starts from: a capture, a recording with missing samples, or samples at irregular times."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from subnyq import files
from subnyq.capture.kept import Kept
from subnyq.files.captures import CaptureInput, codec_note
from subnyq.files.off_grid import OffGrid, open_timed_table
from subnyq.formats.options import ReadOptions
from subnyq.model.holes import find_holes, with_gaps
from subnyq.model.recording import Recording, Streamed
from subnyq.model.signal import Signal
from subnyq.support.errors import SubnyqError, warn


@dataclass(frozen=True)
class RecoveryInput:
    """The samples to recover. All channels help each other's recovery, even those that are not written."""

    samples: Recording | OffGrid
    positions: list[int] | None = None  # of the channels to write; by default all
    notes: Sequence[str] = ()  # sentences for the user on what was found in the input


def open_for_recovery(source: str | os.PathLike[str] | Signal | Kept, options: ReadOptions) -> RecoveryInput:
    """Opens a source for recovery. With `options.rate`, a text table keeps each row's own time."""
    if isinstance(source, Kept):
        return RecoveryInput(source)
    if not isinstance(source, str | os.PathLike):
        return RecoveryInput(_with_gaps_marked(files.load(source)))

    path = Path(source)
    table = open_timed_table(path, options)
    if table:
        return RecoveryInput(table)
    recording = files.open(path, options)
    if isinstance(recording, CaptureInput):
        if options.rate not in (None, recording.capture.rate):
            raise SubnyqError("a capture knows its own rate; leave out `rate`")
        return input_of_capture(recording)
    if not any(np.isnan(piece).any() for piece in recording.grid()):
        warn(f"{path} has no missing samples, so it is only converted")
    return RecoveryInput(_with_gaps_marked(recording))


def input_of_capture(capture: CaptureInput) -> RecoveryInput:
    """Returns an open capture's samples, with a note on its codec if it has one."""
    samples, positions = capture.for_recovery()
    note = codec_note(capture.capture)
    return RecoveryInput(samples, positions, notes=[note] if note else [])


def _with_gaps_marked(recording: Recording) -> Recording:
    """Marks the runs of missing samples that are gaps, and refuses a channel that has no samples at all."""
    about = recording.about
    holes = find_holes(recording.grid(), len(about.channels))
    for label, spans in zip(about.labels, holes, strict=True):
        missing = np.diff(spans).sum()
        if missing == about.length:
            raise SubnyqError(f"there are no samples in {label}; leave it out with `channels`")
    marked = with_gaps(about, holes)
    return Streamed(lambda: marked, recording.grid)
