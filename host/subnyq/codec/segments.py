"""Cuts a recording into a codec's segments, and joins them again."""

import numpy as np

from subnyq.codec.codec import Codec
from subnyq.support.errors import SubnyqError


def _cut(data: np.ndarray, length: int) -> np.ndarray:
    """Turns (count * length, channels) into (count, channels, length)."""
    return data.reshape(-1, length, data.shape[1]).transpose(0, 2, 1)


def segments_of(data: np.ndarray, length: int) -> np.ndarray:
    """Cuts (samples, channels) into (count, channels, length). A partial segment is filled with its last sample."""
    padding = -len(data) % length
    return _cut(np.pad(data, ((0, padding), (0, 0)), "edge"), length)


def samples_of(segments: np.ndarray) -> np.ndarray:
    """Joins (count, channels, length) into (count * length, channels)."""
    return segments.transpose(0, 2, 1).reshape(-1, segments.shape[1])


def round_trip(data: np.ndarray, codec: Codec) -> np.ndarray:
    """Encodes and decodes (samples, channels) in memory, with quantisation."""
    measurements = codec.encode(segments_of(data, codec.length))
    segments = codec.decode(measurements, consecutive=True)
    return samples_of(segments)[: len(data)]


def training_segments(data: np.ndarray, length: int) -> np.ndarray:
    """Cuts (samples, channels) into (count, channels, length), and keeps the whole segments that have no NaN."""
    count = len(data) // length
    segments = _cut(data[: count * length], length)
    has_missing = np.isnan(segments).any(axis=(1, 2))
    segments = segments[~has_missing]
    if len(segments) == 0:
        raise SubnyqError(
            f"there is too little training data: no whole segment of {length} samples; give a longer recording"
        )
    return segments
