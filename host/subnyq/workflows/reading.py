"""Reads anything as a signal: a capture is recovered, and any other file goes to its format's reader."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq import formats, limits
from subnyq.capture.file import Capture
from subnyq.capture.kept import Kept, read_kept
from subnyq.capture.records import MAGIC
from subnyq.errors import SubnyqError
from subnyq.formats.options import Options
from subnyq.signal import Marker, Signal, find_channels


def is_capture(path: Path) -> bool:
    if path.suffix.lower() == ".snq" or not path.is_file():
        return path.suffix.lower() == ".snq"
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC
    return False


def open_capture(path: Path, *, linearise: bool = True) -> Capture:
    """Of any payload."""
    capture = Capture(path, linearise=linearise)
    if capture.header.payload != "projection":
        return capture
    from subnyq.eeg.captures import Compressed

    return Compressed(path)


def load(path: Path, options: Options) -> Signal:
    if not is_capture(path):
        return formats.load(path, options)
    from subnyq.recovery.pieces import recovered

    capture = open_capture(path, linearise=not options.no_linearise)
    pieces = recovered(capture.grid(), noise=capture.header.noise)
    return formats.adjusted(path, capture.signal(piece.data for piece in pieces), options)


def load_unrecovered(path: Path, options: Options) -> Kept | Signal:
    """A capture's kept samples, or any other file's signal. A codec's capture has only its decoding."""
    if not is_capture(path) or Capture(path).header.payload == "projection":
        return load(path, options)
    kept = read_kept(path, linearise=not options.no_linearise)
    if options.rate and options.rate != kept.rate:
        raise SubnyqError("a capture knows its own rate; leave out --rate")
    at = find_channels(kept.labels, options.channels or range(len(kept.labels)))
    indices, values = [kept.indices[c] for c in at], [kept.values[c] for c in at]
    labels, units = tuple(kept.labels[c] for c in at), tuple(kept.units[c] for c in at)
    return replace(
        kept,
        indices=indices,
        values=values,
        labels=labels,
        units=units,
        noise=None if kept.noise is None else kept.noise[at],
    )


def load_at_own_rate(path: Path, options: Options) -> Signal:
    """`options.rate` is for something else, and is the file's too only if that has none."""
    try:
        return load(path, replace(options, rate=None))
    except SubnyqError:
        if options.rate is None:
            raise
        return load(path, options)


def as_signal(source: Signal | str | os.PathLike[str]) -> Signal:
    """For the public functions, which take a Signal or the path of one."""
    if isinstance(source, str | os.PathLike):
        return read(source)
    if not isinstance(source, Signal):
        raise SubnyqError("a Signal or a path is needed; wrap an array as subnyq.Signal(data, rate)")
    if not source.data.size or np.isinf(source.data).any():
        raise SubnyqError("the signal is empty or has infinite values; give samples, with NaN where one is missing")
    limits.check_size("the signal has", len(source.data), len(source.labels), "split it")
    return source


def load_events(path: Path) -> list[Marker]:
    """From a table of times and names, or any other file's own markers."""
    if path.suffix.lower() in formats.TEXT:
        from subnyq.formats.tables.events import read_events

        return read_events(path)
    try:
        return list(load(path, Options(channels=[0])).markers)
    except formats.AnnotationsOnly as found:
        return found.markers


def read(
    path: str | os.PathLike[str],
    rate: float | None = None,
    *,
    channels: Sequence[str | int] | None = None,
    variable: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_unit: str | None = None,
    empty_rows: str | None = None,
    linearise: bool = True,
) -> Signal:
    """Reads a signal. Missing samples are NaN, and a capture comes back recovered.

    `rate`, in Hz, is for a file that has none, and overrides one that has. `channels` picks by label
    or by number from 0. `variable` names a MAT or NPZ array, or a workbook's sheet. The rest settle
    an ambiguous table: `decimal` is "." or ",", `time_unit` is s, ms, us or ns, and `empty_rows` is
    "skip" or "missing". `linearise` corrects the codes of a capture from an RP2040.
    """
    picked = [channels] if isinstance(channels, str | int) else channels
    return load(Path(path), Options(rate, picked, variable, decimal, encoding, time_unit, empty_rows, not linearise))
