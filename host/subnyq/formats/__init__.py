"""Reads and writes signals, by the file's extension or content. docs/formats.md says what each format keeps."""

import configparser
import csv
import importlib
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import ModuleType

import numpy as np

from subnyq.formats import descriptions
from subnyq.formats.kinds import TEXT as TEXT
from subnyq.formats.kinds import WORKBOOKS as WORKBOOKS
from subnyq.formats.kinds import WRITERS, Format, format_of
from subnyq.formats.options import AnnotationsOnly as AnnotationsOnly
from subnyq.formats.options import ReadOptions
from subnyq.model.description import Description, find_channels
from subnyq.model.holes import find_holes, with_patterns
from subnyq.model.quantities import Unclear
from subnyq.model.recording import Recording, Streamed
from subnyq.model.signal import Signal, signal_of, stated
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Name, Output, Outputs
from subnyq.support.paths import check_readable

# What the libraries behind the readers raise on a damaged file.
_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    AttributeError,
    NameError,
    AssertionError,
    csv.Error,
    configparser.Error,
    struct.error,
    zlib.error,
    zipfile.BadZipFile,
)


@contextmanager
def _reading(path: Path) -> Iterator[tuple[Format, ModuleType]]:
    """Yields the file's format and its reader, and reports what that raises as damage."""
    check_readable(path)
    try:
        kind = format_of(path)
        yield kind, importlib.import_module(f"{__name__}.{kind.reader}")
    except Unclear as error:
        raise SubnyqError(f"in {path}, {error}; correct its header") from None
    except SubnyqError:
        raise
    except _DAMAGE as error:
        cause = " ".join(str(getattr(error, "error_string", error)).split())[:200]  # libsndfile's, without its prefix
        raise SubnyqError(f"{path} is damaged or is not really {path.suffix} ({cause}); export it again") from error


def load(path: Path, options: ReadOptions) -> Signal:
    with _reading(path) as (kind, reader):
        signal: Signal = reader.read(path, options)
    return adjusted(path, signal, replace(options, channels=None) if kind.selects_channels else options)


def open(path: Path, options: ReadOptions) -> Recording:
    """Opens a file as a Signal, or as an `OnDisk` if its format can be read a piece at a time."""
    with _reading(path) as (_, reader):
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
        self._stated, self._columns = _as_asked(path, source.about, options)

    @cached_property
    def about(self) -> Description:
        return with_patterns(self._stated, find_holes(self.grid(), len(self._stated.channels)))

    def grid(self) -> Iterator[np.ndarray]:
        start = 0
        with _reading(self._path):
            for piece in self._source.grid():
                yield _checked_finite(self._path, self._stated, piece[:, self._columns], start)
                start += len(piece)

    def load(self) -> Signal:
        """Reads the whole file into memory."""
        return load(self._path, self._options)


def _as_asked(path: Path, about: Description, options: ReadOptions) -> tuple[Description, list[int] | slice]:
    """With the channels and the rate that the user asked for, and those channels' columns."""
    columns = find_channels(about.labels, options.channels) if options.channels else None
    about = about.selected(columns) if columns else about
    if not about.length or not about.channels:
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    if options.rate is not None:
        options.account.rate_from = "`rate`"
        about = about if options.rate == about.rate else about.at_rate(options.rate)
    limits.check(path, 1, len(about.channels), about.rate)
    return about, columns or slice(None)


def _checked_finite(path: Path, about: Description, rows: np.ndarray, start: int = 0) -> np.ndarray:
    if np.isinf(rows).any():
        row, column = np.argwhere(np.isinf(rows))[0]
        raise SubnyqError(
            f"{path} has an infinite value at sample {start + row} of {about.labels[column]}; make it a missing sample"
        )
    return rows


def adjusted(path: Path, signal: Signal, options: ReadOptions) -> Signal:
    """What was read from `path`, checked, with the channels and the rate that the user asked for."""
    about, columns = _as_asked(path, stated(signal), options)
    limits.check(path, about.length, len(about.channels))
    return signal_of(about, _checked_finite(path, about, signal.data[:, columns]))


def check_writable(path: Path) -> None:
    if path.suffix.lower() not in WRITERS:
        raise SubnyqError(f"subnyq cannot write {path}; end the name with one of {' '.join(WRITERS)}")


def reserve(outputs: Outputs, name: Name) -> Output:
    """Reserves a signal's file, with its sidecar if the format has one."""
    if isinstance(name, Output):
        return name
    check_writable(Path(name))
    return descriptions.with_sidecar(outputs, outputs.reserve(name), under=Path(name))


def save(output: Output, source: Recording) -> None:
    path = output.path
    about = source.about
    if not about.length or not about.channels:
        raise SubnyqError(f"there are no samples to write to {path}; give a signal that has some")
    if any(np.isinf(piece).any() for piece in source.grid()):
        warn(f"the signal has infinite values, so subnyq will not read {path} back; make them NaN")
    writer = importlib.import_module(f"{__name__}.{WRITERS[path.suffix.lower()]}")
    with output.writing() as temporary:
        writer.write(temporary, Streamed(lambda: about, source.grid))
        if temporary.suffix in descriptions.WITH_SIDECAR:
            descriptions.write_sidecar(output, about, fingerprint=writer.fingerprint(temporary))
