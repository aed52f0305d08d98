"""Reads and writes signals, by the file's extension or content. docs/formats.md says what each format keeps."""

import importlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import ModuleType

import numpy as np

from subnyq.formats import descriptions
from subnyq.formats.kinds import TEXT as TEXT
from subnyq.formats.kinds import WORKBOOKS as WORKBOOKS
from subnyq.formats.kinds import WRITERS, format_of
from subnyq.formats.options import AnnotationsOnly as AnnotationsOnly
from subnyq.formats.options import ReadOptions
from subnyq.model.description import Description, find_channels
from subnyq.model.holes import find_holes, with_patterns
from subnyq.model.recording import Recording, Streamed
from subnyq.model.signal import Signal, signal_of, stated
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Name, Output, Outputs
from subnyq.support.paths import check_readable


def _module(name: str) -> ModuleType:
    """Imports a reader or a writer of the table of formats."""
    return importlib.import_module(f"{__name__}.{name}")


def load(path: Path, options: ReadOptions) -> Signal:
    """Reads a whole file into memory."""
    check_readable(path)
    kind = format_of(path)
    signal: Signal = _module(kind.reader).read(path, options)
    if kind.selects_channels:
        options = replace(options, channels=None)
    return adjusted(path, signal, options)


def open(path: Path, options: ReadOptions) -> Recording:
    """Opens a file as a Signal, or as an `OnDisk` if its format can be read a piece at a time."""
    check_readable(path)
    reader = _module(format_of(path).reader)
    source: Recording | None = reader.stream(path) if hasattr(reader, "stream") else None
    if source is None:
        return load(path, options)
    return OnDisk(path, source, options)


class OnDisk:
    """A recording that stays in its file, with the channels and the rate that the user asked for."""

    def __init__(self, path: Path, source: Recording, options: ReadOptions) -> None:
        self._path = path
        self._source = source
        self._options = options
        self._stated, self._columns = _apply_options(path, source.about, options)

    @cached_property
    def about(self) -> Description:
        holes = find_holes(self.grid(), len(self._stated.channels))
        return with_patterns(self._stated, holes)

    def grid(self) -> Iterator[np.ndarray]:
        """Yields the samples in pieces of (samples, channels)."""
        check_readable(self._path)
        start = 0
        for piece in self._source.grid():
            chosen = piece[:, self._columns]
            _refuse_infinities(self._path, self._stated, chosen, start)
            yield chosen
            start += len(piece)

    def load(self) -> Signal:
        """Reads the whole file into memory."""
        return load(self._path, self._options)


def _apply_options(path: Path, about: Description, options: ReadOptions) -> tuple[Description, list[int] | slice]:
    """Returns the description with the channels and the rate that the user asked for, and those channels' columns."""
    columns: list[int] | slice = slice(None)
    if options.channels:
        columns = find_channels(about.labels, options.channels)
        about = about.selected(columns)
    if not about.length or not about.channels:
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    if options.rate is not None:
        options.account.rate_from = "`rate`"
        about = about.at_rate(options.rate)
    limits.check(path, 1, len(about.channels), about.rate)
    return about, columns


def _refuse_infinities(path: Path, about: Description, rows: np.ndarray, start: int = 0) -> None:
    """Names the first infinite value of `rows` (samples, channels), which begin at the sample `start`."""
    if np.isinf(rows).any():
        row, column = np.argwhere(np.isinf(rows))[0]
        raise SubnyqError(
            f"{path} has an infinite value at sample {start + row} of {about.labels[column]}; make it a missing sample"
        )


def adjusted(path: Path, signal: Signal, options: ReadOptions) -> Signal:
    """Checks what was read from `path`, and gives it the channels and the rate that the user asked for."""
    about, columns = _apply_options(path, stated(signal), options)
    limits.check(path, about.length, len(about.channels))
    data = signal.data[:, columns]
    _refuse_infinities(path, about, data)
    return signal_of(about, data)


def check_writable(path: Path) -> None:
    """Refuses a name whose suffix has no writer."""
    if path.suffix.lower() not in WRITERS:
        raise SubnyqError(f"subnyq cannot write {path}; end the name with one of {' '.join(WRITERS)}")


def reserve(outputs: Outputs, name: Name) -> Output:
    """Reserves a signal's file, with its sidecar if the format has one."""
    if isinstance(name, Output):
        return name
    check_writable(Path(name))
    return descriptions.with_sidecar(outputs, outputs.reserve(name), under=Path(name))


def save(output: Output, source: Recording) -> None:
    """Writes a recording in the format of the output's suffix."""
    path = output.path
    about = source.about
    if not about.length or not about.channels:
        raise SubnyqError(f"there are no samples to write to {path}; give a signal that has some")
    if any(np.isinf(piece).any() for piece in source.grid()):
        warn(f"the signal has infinite values, so subnyq will not read {path} back; make them NaN")
    writer = _module(WRITERS[path.suffix.lower()])
    with output.writing() as temporary:
        writer.write(temporary, Streamed(lambda: about, source.grid))
        if temporary.suffix in descriptions.WITH_SIDECAR:
            descriptions.write_sidecar(output, about, fingerprint=writer.fingerprint(temporary))
