"""Formats that are read through their own libraries, each an optional extra."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from subnyq.formats.options import ReadOptions
from subnyq.model.description import find_channels
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_SKEW = 0.1  # of a sample; channels that start closer together than this start together


def of_one_rate(path: Path, labels: Sequence[str], rates: Sequence[float | None], options: ReadOptions) -> list[int]:
    """The positions of the channels to read."""
    chosen = find_channels(labels, options.channels) if options.channels else list(range(len(labels)))
    by_rate: dict[float | None, list[str]] = {}
    for at in chosen:
        by_rate.setdefault(rates[at], []).append(labels[at])
    if not chosen:
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    if len(by_rate) > 1:
        listed = "; ".join(f"{rate or 0:g} Hz: {','.join(names[:8])}" for rate, names in by_rate.items())
        raise SubnyqError(f"{path} mixes rates ({listed}); choose channels of one rate with `channels`")
    return chosen


def aligned(
    path: Path, labels: Sequence[str], columns: Sequence[np.ndarray], starts: Sequence[float], rate: float | None
) -> np.ndarray:
    """Channels on one grid, which begins with the earliest. `starts` are in seconds, from any origin."""
    late = np.subtract(starts, min(starts))
    offsets, longest = np.rint(late * (rate or 0)), max(map(len, columns))
    if any(offset >= longest for offset in offsets) and longest:
        listed = ", ".join(f"{label} at {seconds:g} s" for label, seconds in list(zip(labels, late, strict=True))[:8])
        raise SubnyqError(
            f"{path} has channels that start far apart ({listed}); choose ones that overlap with `channels`"
        )
    if (skew := np.abs(late * (rate or 0) - offsets).max()) > _SKEW:
        warn(f"{path} has channels that start {skew:.2g} of a sample apart, and each was moved to the nearest sample")
    length = max(int(offset) + len(column) for offset, column in zip(offsets, columns, strict=True))
    limits.check(path, length, len(columns))
    data = np.full((length, len(columns)), np.nan)
    for at, (offset, column) in enumerate(zip(offsets.astype(int), columns, strict=True)):
        data[offset : offset + len(column), at] = column
    return data
