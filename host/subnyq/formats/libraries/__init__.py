"""Formats that are read through their own libraries, each an optional extra, and the steps that their readers share."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from subnyq.formats.damage import damaged
from subnyq.formats.options import ReadOptions
from subnyq.model.description import find_channels
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_NEGLIGIBLE_SKEW = 0.1  # of a sample; channels that start closer together than this start together


def of_one_rate(path: Path, labels: Sequence[str], rates: Sequence[float | None], options: ReadOptions) -> list[int]:
    """Returns the positions of the channels to read, and refuses them if they differ in rate."""
    chosen = find_channels(labels, options.channels) if options.channels else list(range(len(labels)))
    if not chosen:
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    by_rate: dict[float | None, list[str]] = {}
    for at in chosen:
        by_rate.setdefault(rates[at], []).append(labels[at])
    if len(by_rate) > 1:
        listed = "; ".join(f"{rate or 0:g} Hz: {','.join(names[:8])}" for rate, names in by_rate.items())
        raise SubnyqError(f"{path} mixes rates ({listed}); choose channels of one rate with `channels`")
    return chosen


def aligned(
    path: Path, labels: Sequence[str], columns: Sequence[np.ndarray], starts_s: Sequence[float], rate: float | None
) -> np.ndarray:
    """Lays channels on one grid of (samples, channels), which begins with the earliest. NaN fills the rest.

    `starts_s` are the channels' first times, from any origin. With no rate they all start together.
    """
    if not np.isfinite(starts_s).all():
        raise damaged(path, "a channel's start is no number")
    delays_s = np.subtract(starts_s, min(starts_s))
    delays = delays_s * (rate or 0)  # in samples
    offsets = np.rint(delays)
    longest = max(map(len, columns))
    if offsets.max() >= max(longest, 1):
        listed = [f"{label} at {delay_s:g} s" for label, delay_s in zip(labels, delays_s, strict=True)]
        raise SubnyqError(
            f"{path} has channels that start far apart ({', '.join(listed[:8])}); "
            "choose ones that overlap with `channels`"
        )
    skew = np.abs(delays - offsets).max()
    if skew > _NEGLIGIBLE_SKEW:
        warn(f"{path} has channels that start {skew:.2g} of a sample apart, and each was moved to the nearest sample")
    firsts = offsets.astype(int).tolist()
    length = max(first + len(column) for first, column in zip(firsts, columns, strict=True))
    limits.check(path, length, len(columns))
    data = np.full((length, len(columns)), np.nan)
    for at, (first, column) in enumerate(zip(firsts, columns, strict=True)):
        data[first : first + len(column), at] = column
    return data
