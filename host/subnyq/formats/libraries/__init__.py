"""Formats that are read through their own libraries, each an optional extra."""

from collections.abc import Sequence
from pathlib import Path

from subnyq.description import find_channels
from subnyq.errors import SubnyqError
from subnyq.formats.options import Options


def of_one_rate(path: Path, labels: Sequence[str], rates: Sequence[float | None], options: Options) -> list[int]:
    """The positions of the channels to read."""
    chosen = find_channels(labels, options.channels) if options.channels else list(range(len(labels)))
    by_rate: dict[float | None, list[str]] = {}
    for at in chosen:
        by_rate.setdefault(rates[at], []).append(labels[at])
    if not chosen:
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    if len(by_rate) > 1:
        listed = "; ".join(f"{rate or 0:g} Hz: {','.join(names[:8])}" for rate, names in by_rate.items())
        raise SubnyqError(f"{path} mixes rates ({listed}); choose channels of one rate with --channels")
    return chosen
