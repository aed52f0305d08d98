"""Trains a codec on a recording's file, and compresses a recording's file."""

from dataclasses import dataclass
from pathlib import Path

from subnyq import files
from subnyq.codec.codec import Codec
from subnyq.codec.compression import compress
from subnyq.codec.segments import training_segments
from subnyq.codec.storage import read_codec, write_codec
from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Signal, without_gaps
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_capture_name


@dataclass(frozen=True)
class Compression:
    """What `compress_file` did."""

    codec: Codec
    rate: float  # of the recording, in Hz
    file_ratio: float  # the compression ratio with the capture's markers, framing and copy of the codec counted


def train_and_write(
    source: Path,
    target: Path,
    *,
    reading: ReadOptions,
    length: int,
    measurements: int | None,
    ratio: float | None,
    method: str,
    sample_bits: int,
    atoms: int,
    seed: int,
    force: bool,
) -> tuple[Codec, Signal]:
    """Trains a codec on a recording's segments of `length` samples, as `train` does, and writes it to `target`.

    Returns the codec and the recording.
    """
    from subnyq.eeg.training import train  # which is slow to import, and which compressing does not need

    with Outputs(force, [source]) as outputs:
        codec_file = outputs.reserve(target)
        signal = files.load(source, reading)
        codec = train(
            training_segments(without_gaps(signal), length),
            measurements,
            ratio=ratio,
            method=method,
            sample_bits=sample_bits,
            atoms=atoms,
            rate=signal.rate,
            seed=seed,
        )
        write_codec(codec_file, codec)
    return codec, signal


def compress_file(source: Path, target: Path, codec_path: Path, *, reading: ReadOptions, force: bool) -> Compression:
    """Writes a recording as the capture `target`, with the codec that is stored at `codec_path`."""
    check_capture_name(target)
    with Outputs(force, [source, codec_path]) as outputs:
        capture_file = outputs.reserve(target)
        codec = read_codec(codec_path)
        signal = files.load(source, reading)
        compress(capture_file, signal, codec)
    original_bytes = signal.data.size * codec.sample_bits / 8
    return Compression(codec=codec, rate=signal.rate, file_ratio=original_bytes / target.stat().st_size)
