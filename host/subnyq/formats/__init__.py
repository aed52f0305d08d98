"""Reads and writes signals, by the file's extension or content. docs/formats.md says what each format keeps."""

import configparser
import importlib
import os
import struct
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq import limits
from subnyq.errors import SubnyqError
from subnyq.formats.chunked import Chunked
from subnyq.formats.kinds import TEXT as TEXT
from subnyq.formats.kinds import reader_of
from subnyq.formats.options import AnnotationsOnly as AnnotationsOnly
from subnyq.formats.options import Options
from subnyq.paths import check_readable, replacing
from subnyq.signal import Signal, select

_WRITERS = {
    ".wav": "wav",
    ".edf": "edf.writer",
    ".bdf": "edf.writer",
    ".csv": "tables.writer",
    ".mat": "arrays.mat",
    ".npy": "arrays.npy",
    ".npz": "arrays.npy",
}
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
    configparser.Error,
    struct.error,
    zlib.error,
    zipfile.BadZipFile,
)


def load(path: Path, options: Options) -> Signal:
    check_readable(path)
    try:
        reader = importlib.import_module(f"{__name__}.{reader_of(path)}")
        signal: Signal = reader.read(path, options)
    except SubnyqError:
        raise
    except _DAMAGE as error:
        cause = " ".join(str(error).split())[:200]
        raise SubnyqError(f"{path} is damaged or is not really {path.suffix} ({cause}); export it again") from error
    return adjusted(path, signal, replace(options, channels=None) if hasattr(reader, "SELECTS_CHANNELS") else options)


def adjusted(path: Path, signal: Signal, options: Options) -> Signal:
    """What was read from `path`, checked, with the channels and the rate that the user asked for."""
    if options.channels:
        signal = select(signal, options.channels)
    if not signal.data.size:
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    if np.isinf(signal.data).any():
        row, column = np.argwhere(np.isinf(signal.data))[0]
        raise SubnyqError(
            f"{path} has an infinite value at sample {row} of {signal.labels[column]}; make it a missing sample"
        )
    if options.rate is not None and options.rate != signal.rate:
        stretch = signal.rate / options.rate  # markers stay on their samples
        markers = [m._replace(time=m.time * stretch, duration=m.duration * stretch) for m in signal.markers]
        signal = replace(signal, rate=options.rate, markers=markers)
    limits.check(path, len(signal.data), len(signal.labels), signal.rate)
    return signal


def check_writable(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise SubnyqError(f"subnyq cannot write {path}; end the name with one of {' '.join(_WRITERS)}")


def save(path: Path, source: Chunked) -> None:
    check_writable(path)
    if not source.length or not source.labels:
        raise SubnyqError(f"there are no samples to write to {path}; give a signal that has some")
    writer = importlib.import_module(f"{__name__}.{_WRITERS[path.suffix.lower()]}")
    with replacing(path) as temporary:
        writer.write(temporary, source)
    if path.suffix.lower() in (".npy", ".csv"):
        writer.write_sidecar(path, source)


def write(path: str | os.PathLike[str], signal: Signal) -> None:
    """Writes WAV, EDF, BDF, CSV, MAT, NPY or NPZ. The file appears whole or not at all."""
    if not isinstance(signal, Signal):
        raise SubnyqError("write takes a Signal; wrap an array as subnyq.Signal(data, rate)")
    save(Path(path), Chunked.of(signal))
