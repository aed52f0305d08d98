"""WAV, and for reading FLAC, Ogg and MP3. Integers are read as a share of full scale.

A private chunk holds the recording's description.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from subnyq.formats import descriptions
from subnyq.formats.options import ReadOptions
from subnyq.model.description import Channel, Description
from subnyq.model.recording import Recording, Streamed, extremes, points_a_piece
from subnyq.model.signal import Signal, signal_of
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_CHUNK = b"snq "
_MOST_CHANNELS = 1024


def _inspect(path: Path) -> tuple[bytes | None, bool]:
    """Our chunk, and whether the file ends before its samples do."""
    size, ours, long_size = path.stat().st_size, None, 0
    with path.open("rb") as file:
        order = ">" if file.read(12)[:4] == b"RIFX" else "<"
        for _ in range(1000):
            if len(head := file.read(8)) < 8:
                break
            name, length = struct.unpack(order + "4sI", head)
            start = file.tell()
            if name == b"ds64":
                long_size = int.from_bytes(file.read(16)[8:], "little")
            if name == b"data" and length == 0xFFFFFFFF:
                length = long_size or size - start
            if start + length > size:
                return ours, name == b"data"
            if name == _CHUNK:
                ours = file.read(length)
            file.seek(start + length + length % 2)
    return ours, False


def _described(path: Path, file: soundfile.SoundFile, length: int) -> Description:
    if file.format in ("OGG", "MP3"):
        warn(f"{path} is lossy ({file.subtype}), so its samples are not those recorded; prefer WAV or FLAC")
    ours, cut_short = _inspect(path) if file.format in ("WAV", "WAVEX", "RF64") else (None, False)
    if cut_short:
        warn(f"{path} is cut short; its first {length} samples were read")
    about = descriptions.from_json(ours, (length, file.channels)) if ours else None
    if about and max(round(about.rate), 1) == file.samplerate:
        return about
    if ours:
        warn(
            f"{path} has changed in length, channels or rate since subnyq wrote it, so its labels and markers are lost"
        )
    return Description(float(file.samplerate), length, tuple(Channel(f"ch{c}") for c in range(file.channels)))


def _check_size(path: Path, file: soundfile.SoundFile) -> None:
    limits.check(path, 1, file.channels, file.samplerate)
    limits.check_declared(path, file.frames * file.channels // 100)  # silence shrinks further than deflate's reach


def read(path: Path, options: ReadOptions) -> Signal:
    with path.open("rb") as raw, soundfile.SoundFile(raw) as file:
        _check_size(path, file)
        limits.check(path, file.frames, file.channels)
        data = file.read(dtype="float64", always_2d=True)
        return signal_of(_described(path, file, len(data)), data)


def stream(path: Path) -> Recording | None:
    """None for a lossy file, whose length is known only by decoding it."""
    with path.open("rb") as raw, soundfile.SoundFile(raw) as file:
        if file.format in ("OGG", "MP3"):
            return None
        _check_size(path, file)
        about = _described(path, file, file.frames)

    def grid() -> Iterator[np.ndarray]:
        size = points_a_piece(len(about.channels))
        with path.open("rb") as raw, soundfile.SoundFile(raw) as file:
            for start in range(0, about.length, size):
                rows = file.read(wanted := min(size, about.length - start), dtype="float64", always_2d=True)
                if len(rows) < wanted:
                    raise EOFError(f"it ends at sample {start + len(rows)} of {about.length}")
                yield rows

    return Streamed(lambda: about, grid)


def write(path: Path, source: Recording) -> None:
    """In the signal's own units: 32-bit floats, or 64-bit where an offset or the range needs them."""
    about = source.about
    channels = len(about.channels)
    if channels > _MOST_CHANNELS:
        raise SubnyqError(f"WAV holds at most {_MOST_CHANNELS} channels; write EDF, MAT or NPY")
    if (whole := max(round(about.rate), 1)) != about.rate:
        warn(f"WAV has whole rates, so other programs will read {about.rate:.9g} Hz as {whole}; EDF and MAT keep it")
    low, high = np.nan_to_num(extremes(source))
    peak = np.maximum(np.abs(low), np.abs(high))
    wide = bool(np.any((high > low) & ((peak > 64 * (high - low)) | (peak < 1e-30)) | (peak > 1e30)))
    long = about.length * channels * (8 if wide else 4) > 0xF0000000
    kind = {"subtype": "DOUBLE" if wide else "FLOAT", "format": "RF64" if long else "WAV"}
    path.touch()  # so that a refusal comes with the system's reason
    try:
        with soundfile.SoundFile(path, "w", whole, channels, **kind) as file:
            for chunk in source.grid():
                file.write(chunk)
    except (RuntimeError, AssertionError) as error:
        raise OSError(str(error) or "the write was cut short") from error
    text = descriptions.to_json(about).encode()
    text += b" " * (len(text) % 2)
    with path.open("rb+") as raw:
        raw.seek(0, 2)
        raw.write(_CHUNK + struct.pack("<I", len(text)) + text)
        size = raw.tell() - 8
        raw.seek(20 if long else 4)
        raw.write(size.to_bytes(8 if long else 4, "little"))
