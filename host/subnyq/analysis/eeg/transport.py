"""A recording into a compressed capture, and back."""

import os
from pathlib import Path

import numpy as np

from subnyq.errors import SubnyqError
from subnyq.files import payloads
from subnyq.files.snq import Capture, as_signal
from subnyq.paths import replacing
from subnyq.recovery.codec import Codec
from subnyq.signal import Signal


def compress(path: str | os.PathLike[str], signal: Signal, codec: Codec) -> None:
    """Writes a .snq capture of the projections. It holds a copy of the codec, so it opens by itself."""
    with replacing(Path(path)) as temporary:
        payloads.compress(temporary, signal, codec)


def open_compressed(path: Path, codec: Codec | None) -> Capture:
    capture = Capture(path, codec)
    if capture.header.payload != "projection":
        raise SubnyqError(f"{path} was not made with a codec; use subnyq recover")
    return capture


def recover(path: str | os.PathLike[str], codec: Codec | None = None) -> Signal:
    """Decodes a capture from `compress` or from a board. `codec` is needed only if its own copy is damaged."""
    return as_signal(open_compressed(Path(path), codec))


def round_trip(data: np.ndarray, codec: Codec) -> np.ndarray:
    """(samples, channels) through the codec and its quantiser, in memory."""
    segments = codec.decode(codec.encode(payloads.segments_of(data, codec.length)), consecutive=True)
    return segments.transpose(0, 2, 1).reshape(-1, data.shape[1])[: len(data)]


def training_segments(data: np.ndarray, length: int) -> np.ndarray:
    """The whole segments that have no missing sample."""
    segments = data[: len(data) // length * length].reshape(-1, length, data.shape[1]).transpose(0, 2, 1)
    if not len(segments := segments[~np.isnan(segments).any(axis=(1, 2))]):
        raise SubnyqError(
            f"there is too little training data: no whole segment of {length} samples; give a longer recording"
        )
    return segments
