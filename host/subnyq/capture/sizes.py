"""Foresees how large a board's finished capture of some samples would be, without writing it."""

import math
from collections.abc import Sequence

import numpy as np

from subnyq.capture import header_json, layout, parity, repacking
from subnyq.capture.layout import Channel, Header
from subnyq.capture.writer import SPARE_HEADER_SHARE
from subnyq.sampling.adaptive import STATE
from subnyq.sampling.coder import Quantiser
from subnyq.sampling.fixed import Schedule

_HEADER_EXCESS_BYTES = 80  # of a board's header record, over one that has nothing but its channels
_FILE_BYTES = 46  # of the preamble, the header's parity and the end
_RECORD_BYTES = 26 + parity.RECORD_BYTES  # of a record's framing and usual fields, and its parity
_CHANNEL_START_BYTES = 27  # that each channel of a record takes to find its stride


def samples_bytes(numbers: Sequence[np.ndarray], quantisers: Sequence[Quantiser]) -> int:
    """Gives the size of each channel's numbers, which its quantiser rebuilt, once they are repacked."""
    packed = repacking.pack_channels(numbers, quantisers)
    assert packed is not None
    return len(packed)


def capture_bytes(samples: int, length: int, channels: Sequence[Channel], *, adaptive: bool) -> int:
    """Gives the size of a capture of `length` grid points, whose repacked samples take so many bytes."""
    records = max(samples / layout.record_bytes(samples), length / layout.MOST_RECORD_POINTS)
    channel_bytes = _CHANNEL_START_BYTES + (STATE.size if adaptive else 0)
    every_point = Schedule.from_ratio(1, "jittered", 0, channels=len(channels))
    header = _HEADER_EXCESS_BYTES + len(header_json.pack(Header(10_000.0, every_point, tuple(channels), "codes")))
    size = _FILE_BYTES + header + samples + math.ceil(records - 0.01) * (_RECORD_BYTES + len(channels) * channel_bytes)
    if header <= SPARE_HEADER_SHARE * size:
        size += header
    return size - len(channels) * _CHANNEL_START_BYTES  # since `samples` has one start already
