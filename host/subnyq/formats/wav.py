"""WAV, and for reading FLAC, Ogg and MP3. Integers are read as a share of full scale.

A private chunk holds labels, units and markers.
"""

import struct
from pathlib import Path

import numpy as np
import soundfile

from subnyq import limits
from subnyq.errors import SubnyqError, warn
from subnyq.formats.chunked import Chunked, described
from subnyq.formats.options import Options
from subnyq.signal import Signal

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


def read(path: Path, options: Options) -> Signal:
    with path.open("rb") as raw, soundfile.SoundFile(raw) as file:
        limits.check(path, file.frames, file.channels, file.samplerate)
        limits.check_declared(path, file.frames * file.channels // 100)  # silence shrinks further than deflate's reach
        if file.format in ("OGG", "MP3"):
            warn(f"{path} is lossy ({file.subtype}), so its samples are not those recorded; prefer WAV or FLAC")
        data, rate = file.read(dtype="float64", always_2d=True), file.samplerate
        ours, cut_short = _inspect(path) if file.format in ("WAV", "WAVEX", "RF64") else (None, False)
    if cut_short:
        warn(f"{path} is cut short; its first {len(data)} samples were read")
    fields = described(ours, data.shape) if ours else {}
    return Signal(data, **(fields if fields and max(round(fields["rate"]), 1) == rate else {"rate": rate}))


def write(path: Path, source: Chunked) -> None:
    """In the signal's own units: 32-bit floats, or 64-bit where an offset or the range needs them."""
    channels = len(source.labels)
    if channels > _MOST_CHANNELS:
        raise SubnyqError(f"WAV holds at most {_MOST_CHANNELS} channels; write EDF, MAT or NPY")
    if (whole := max(round(source.rate), 1)) != source.rate:
        warn(f"WAV has whole rates, so other programs will read {source.rate:.9g} Hz as {whole}; EDF and MAT keep it")
    low, high = source.extremes()
    peak = np.maximum(np.abs(low), np.abs(high))
    wide = bool(np.any((high > low) & ((peak > 64 * (high - low)) | (peak < 1e-30)) | (peak > 1e30)))
    long = source.length * channels * (8 if wide else 4) > 0xF0000000
    kind = {"subtype": "DOUBLE" if wide else "FLOAT", "format": "RF64" if long else "WAV"}
    path.touch()  # so that a refusal comes with the system's reason
    try:
        with soundfile.SoundFile(path, "w", whole, channels, **kind) as file:
            for chunk in source.chunks():
                file.write(chunk)
    except (RuntimeError, AssertionError) as error:
        raise OSError(str(error) or "the write was cut short") from error
    text = source.description().encode()
    text += b" " * (len(text) % 2)
    with path.open("rb+") as raw:
        raw.seek(0, 2)
        raw.write(_CHUNK + struct.pack("<I", len(text)) + text)
        size = raw.tell() - 8
        raw.seek(20 if long else 4)
        raw.write(size.to_bytes(8 if long else 4, "little"))
