"""Foresees how long a store will last."""

import math
from pathlib import Path

from subnyq.board.device import Settings
from subnyq.capture.reader import Reader
from subnyq.logs.container import SECTOR
from subnyq.logs.stores import FLASH, Store
from subnyq.sampling import coder
from subnyq.sampling.adaptive import Rule

_LONGEST_FRAME_S = 20  # in a log
_MOST_FRAME_POINTS = 65535
_SNAPSHOT_BYTES = 78  # of the two frames that begin one, and the frame that ends it
_SECTOR_DATA_BYTES = SECTOR - 6  # on a card, after the stamp


def _head_bytes(settings: Settings) -> int:
    """Gives the bytes of a frame that are not its samples. A frame that is not coded has a few less."""
    channels = len(settings.pins) if settings.payload == "codes" else 0
    return coder.head_bytes(channels, adaptive=isinstance(settings.schedule, Rule))


def measured_bytes_a_second(trial: Path, settings: Settings, spent: float) -> float:
    """Gives the bytes of samples in each second of a short capture that was not repacked.

    `spent` is the share of the grid that it converted. An adaptive rule starts with a reserve, which does not last.
    """
    frames = [frame for frame in Reader(trial).frames() if frame]
    own_head_bytes = _head_bytes(settings) - coder.head_bytes(0, adaptive=False)
    size = sum(max(len(frame.payload) - own_head_bytes, 1) for frame in frames)
    seconds = sum(frame.points for frame in frames) / settings.rate
    return size / seconds * min(settings.schedule.ratio / spent, 1)


def most_bytes_a_second(settings: Settings, measured: float) -> float:
    """Gives the bytes of samples in each second of white noise over the whole range."""
    if settings.payload != "codes":  # whose size does not depend on the signal
        return measured
    bits = sum(rounding.most_bits for rounding in settings.roundings)
    return max(bits / 8 * settings.rate * settings.schedule.ratio, measured)


def seconds_in(
    free_bytes: int, store: Store, settings: Settings, frame_points: int, snapshot_s: float | None, samples: float
) -> float:
    """Gives the seconds of signal that fit in so many bytes, if its `samples` take so many bytes a second."""
    frame_s = frame_points / settings.rate
    if settings.coded:
        full_s = settings.full_frame_bytes / samples
        frame_s = max(min(full_s, _LONGEST_FRAME_S, _MOST_FRAME_POINTS / settings.rate), frame_s)
    frame_s = min(frame_s, snapshot_s or math.inf)
    frame_bytes = samples * frame_s + _head_bytes(settings)
    snapshot_bytes = _SNAPSHOT_BYTES
    if store.kind != FLASH:  # where a frame leaves the rest of its last sector empty
        frame_bytes = SECTOR * math.ceil(frame_bytes / _SECTOR_DATA_BYTES)
        snapshot_bytes = 2 * SECTOR
    bytes_a_second = frame_bytes / frame_s
    if snapshot_s:
        bytes_a_second += snapshot_bytes / snapshot_s
    return max(free_bytes, 0) / bytes_a_second
