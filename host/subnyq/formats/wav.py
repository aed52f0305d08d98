"""WAV, and for reading FLAC, Ogg and MP3. Integers are read as a share of full scale.

A private chunk holds the recording's description.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from subnyq.formats import descriptions
from subnyq.formats.damage import damaged
from subnyq.formats.options import ReadOptions
from subnyq.model.description import Channel, Description
from subnyq.model.recording import Recording, Streamed, extremes, points_a_piece
from subnyq.model.signal import Signal, signal_of
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_DESCRIPTION_CHUNK = b"snq "
_MOST_CHANNELS = 1024
_MOST_CHUNKS = 1000
_SIZE_IS_IN_DS64 = 0xFFFFFFFF  # in place of a size in an RF64 file, or in a stream whose size was not known
_MOST_RIFF_BYTES = 0xF0000000  # of samples; more are written as RF64
_RIFF_FORMATS = ("WAV", "WAVEX", "RF64")
_LOSSY_FORMATS = ("OGG", "MP3")


class _Chunks(NamedTuple):
    """What the chunks of a RIFF file show, and libsndfile does not."""

    description: bytes | None = None
    is_cut_short: bool = False  # the file ends before its samples do


def _scan_chunks(path: Path) -> _Chunks:
    """Walks the chunks of a RIFF, RIFX or RF64 file."""
    file_size = path.stat().st_size
    description = None
    rf64_data_size = 0
    with path.open("rb") as file:
        byte_order = ">" if file.read(12).startswith(b"RIFX") else "<"
        for _ in range(_MOST_CHUNKS):
            head = file.read(8)
            if len(head) < 8:
                break
            name, size = struct.unpack(byte_order + "4sI", head)
            start = file.tell()
            if name == b"ds64":
                rf64_data_size = int.from_bytes(file.read(16)[8:], "little")
            if name == b"data" and size == _SIZE_IS_IN_DS64:
                size = rf64_data_size or file_size - start
            if start + size > file_size:
                return _Chunks(description, is_cut_short=name == b"data")
            if name == _DESCRIPTION_CHUNK:
                description = file.read(size)
            file.seek(start + size + size % 2)
    return _Chunks(description)


def _whole_rate(rate: float) -> int:
    """Returns the rate as a WAV header can hold it."""
    return max(round(rate), 1)


def _description(path: Path, file: soundfile.SoundFile, length: int) -> Description:
    """Returns the description that subnyq stored, if it still fits the `length` samples, or else a plain one."""
    if file.format in _LOSSY_FORMATS:
        warn(f"{path} is lossy ({file.subtype}), so its samples are not those recorded; prefer WAV or FLAC")
    chunks = _scan_chunks(path) if file.format in _RIFF_FORMATS else _Chunks()
    if chunks.is_cut_short:
        warn(f"{path} is cut short; its first {length} samples were read")
    if chunks.description:
        stored = descriptions.parse(path, chunks.description)
        if stored.shape == (length, file.channels):
            about = stored.description(path)
            if _whole_rate(about.rate) == file.samplerate:
                return about
        warn(
            f"{path} has changed in length, channels or rate since subnyq wrote it, so its labels and markers are lost"
        )
    channels = tuple(Channel(f"ch{at}") for at in range(file.channels))
    return Description(float(file.samplerate), length, channels)


@contextmanager
def _opened(path: Path) -> Iterator[soundfile.SoundFile]:
    """Opens a sound file by its content, whatever its suffix."""
    with path.open("rb") as raw:
        try:
            file = soundfile.SoundFile(raw)
        except soundfile.LibsndfileError as error:
            raise damaged(path, error.error_string) from error
        with file:
            yield file


def _read_samples(path: Path, file: soundfile.SoundFile, count: int) -> np.ndarray:
    """Reads the next `count` samples, or as many as are left: (samples, channels)."""
    try:
        return file.read(count, dtype="float64", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise damaged(path, error.error_string) from error


def _check_declared_size(path: Path, file: soundfile.SoundFile) -> None:
    limits.check(path, 1, file.channels, file.samplerate)
    limits.check_declared(path, file.frames * file.channels // 100)  # silence shrinks further than deflate's reach


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads a whole sound file."""
    with _opened(path) as file:
        _check_declared_size(path, file)
        limits.check(path, file.frames, file.channels)
        data = _read_samples(path, file, file.frames)
        return signal_of(_description(path, file, len(data)), data)


def stream(path: Path) -> Recording | None:
    """Opens a file to be read a piece at a time. Returns None for a lossy one, whose length only decoding tells."""
    with _opened(path) as file:
        if file.format in _LOSSY_FORMATS:
            return None
        _check_declared_size(path, file)
        about = _description(path, file, file.frames)

    def grid() -> Iterator[np.ndarray]:
        size = points_a_piece(len(about.channels))
        with _opened(path) as file:
            for start in range(0, about.length, size):
                wanted = min(size, about.length - start)
                rows = _read_samples(path, file, wanted)
                if len(rows) < wanted:
                    raise damaged(path, f"it ends at sample {start + len(rows)} of {about.length}")
                yield rows

    return Streamed(lambda: about, grid)


def _needs_double_precision(source: Recording) -> bool:
    """Tells whether 32-bit floats would lose a channel, through its offset or its magnitude."""
    low, high = np.nan_to_num(extremes(source))
    peak = np.maximum(np.abs(low), np.abs(high))
    varies = high > low
    is_mostly_offset = peak > 64 * (high - low)
    is_tiny = peak < 1e-30
    is_huge = peak > 1e30
    return bool(np.any((varies & (is_mostly_offset | is_tiny)) | is_huge))


def _append_description(path: Path, about: Description, *, is_rf64: bool) -> None:
    """Adds the private chunk to a finished file, and corrects the size in its header."""
    text = descriptions.to_json(about).encode()
    if len(text) % 2:  # a chunk has an even size
        text += b" "
    with path.open("rb+") as raw:
        raw.seek(0, os.SEEK_END)
        raw.write(_DESCRIPTION_CHUNK + struct.pack("<I", len(text)) + text)
        riff_size = raw.tell() - 8
        if is_rf64:
            raw.seek(20)  # in the ds64 chunk
            raw.write(struct.pack("<Q", riff_size))
        else:
            raw.seek(4)
            raw.write(struct.pack("<I", riff_size))


def _write_samples(file: soundfile.SoundFile, rows: np.ndarray) -> None:
    try:
        file.write(rows)
    except AssertionError as error:  # which is how soundfile reports a full disk
        raise OSError("the write was cut short") from error


def write(path: Path, source: Recording) -> None:
    """Writes WAV in the signal's own units: 32-bit floats, or 64-bit where an offset or the range needs them."""
    about = source.about
    channels = len(about.channels)
    if channels > _MOST_CHANNELS:
        raise SubnyqError(f"WAV holds at most {_MOST_CHANNELS} channels; write EDF, MAT or NPY")
    rate = _whole_rate(about.rate)
    if rate != about.rate:
        warn(f"WAV has whole rates, so other programs will read {about.rate:.9g} Hz as {rate}; EDF and MAT keep it")
    is_double = _needs_double_precision(source)
    sample_bytes = 8 if is_double else 4
    is_rf64 = about.length * channels * sample_bytes > _MOST_RIFF_BYTES
    subtype = "DOUBLE" if is_double else "FLOAT"
    container = "RF64" if is_rf64 else "WAV"
    path.touch()  # so that a refusal comes with the system's reason
    try:
        with soundfile.SoundFile(path, "w", rate, channels, subtype=subtype, format=container) as file:
            for piece in source.grid():
                _write_samples(file, piece)
    except soundfile.LibsndfileError as error:
        raise OSError(str(error)) from error
    _append_description(path, about, is_rf64=is_rf64)
