"""Codes the values of a file that is sampled, exactly or within a bound, as the samples of one record.

Values that are whole numbers times a scale, as most files' are, take the strong code of `repacking.py`. So do values
that are rounded, by the board's own quantiser. Any other floats take the weaker code of `columns.py`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subnyq.capture import columns, layout, repacking
from subnyq.capture.columns import Scale
from subnyq.sampling.coder import Quantiser, quantise

_FINE_OCTAVES = 4  # a scale is made that is at least this much finer than the bound, unless the values' own is coarser
_CELL_BITS = 8  # that are significant in a cell's width, so that its multiples are exact
_FEWEST_VALUES = 64  # of each channel on average, below which a channel's own start costs more than the code saves


class _Column(NamedTuple):
    """One channel's values as they will be read, and the whole numbers on a scale that give nearly all of them."""

    values: np.ndarray
    scale: Scale
    numbers: np.ndarray
    quantiser: Quantiser  # which rebuilds the numbers


@np.errstate(all="ignore")
def _exact(values: np.ndarray, scale: Scale) -> _Column:
    numbers = scale.quantise(values)
    return _Column(values, scale, numbers, repacking.lossless_quantiser(numbers))


def _quantised(values: np.ndarray, scale: Scale, step: int) -> _Column | None:
    """Rounds values by the board's quantiser, in steps of so many on a scale. None if they span too many for it."""
    is_known = ~np.isnan(values)
    numbers = np.rint((values * scale.divisor - scale.origin) / scale.step)
    if not np.abs(numbers[is_known]).max() <= repacking.LARGEST_LEVEL - step:
        return None
    last_known = np.maximum.accumulate(np.where(is_known, np.arange(len(values)), is_known.argmax()))
    numbers = numbers[last_known]  # a missing value repeats the one before, and is stored as a correction
    quantiser = Quantiser.starting_at(int(numbers[0]), step)
    rebuilt, _ = quantise(quantiser, numbers)
    # An even step has one more number below the rebuilt one than above, so its middle is half a number lower.
    middle = (step - 1) / 2 - step // 2
    scale = scale._replace(origin=scale.origin + middle * scale.step)
    return _Column(np.where(is_known, scale.levels(rebuilt), np.nan), scale, rebuilt.astype(np.int64), quantiser)


@np.errstate(all="ignore")
def _rounded(values: np.ndarray, max_error: float) -> _Column:
    """Rounds values as coarsely as the bound allows. They stay exact if their own scale is that coarse already."""
    own_scale = columns.find_scale(values)
    if np.isnan(values).all():
        return _exact(values, own_scale)
    _, exponent = math.frexp(max_error)
    fine_step = math.ldexp(1, exponent - 1 - _FINE_OCTAVES)
    if own_scale.step / own_scale.divisor >= fine_step > 0:
        scale = own_scale
        widest_step = math.floor(2 * max_error * scale.divisor / scale.step) + 1
    elif fine_step > 0:  # rounding to the scale takes up half a number of the bound
        scale = Scale(origin=float(np.rint(np.nanmean(values) / fine_step)) * fine_step, step=fine_step)
        widest_step = math.floor(2 * max_error / fine_step)
    else:
        widest_step = 1
    for step in (widest_step, widest_step - 1):  # the first may pass the bound by the floats' own rounding
        column = _quantised(values, scale, step) if step > 1 else None
        if column is not None and np.nanmax(np.abs(column.values - values)) <= max_error:
            return column
    return _exact(values, own_scale)


@np.errstate(all="ignore")
def in_cells(values: np.ndarray, max_error: float, rest: float, *, are_whole: bool) -> np.ndarray:
    """Rounds each value to the middle of its cell, with no regard to the others. One cell is centred on `rest`.

    If the values `are_whole` numbers, so are the cells' edges, which lets a cell be up to one wider.
    """
    if are_whole:
        width = float(math.floor(2 * max_error) + 1)
        origin = round(rest) + (width - 1) / 2 - width // 2
    else:
        mantissa, exponent = math.frexp(2 * max_error)
        width = math.ldexp(math.floor(mantissa * 2**_CELL_BITS), exponent - _CELL_BITS)
        origin = float(np.rint(np.divide(rest, width))) * width
    middles = origin + width * np.rint((values - origin) / width)
    return np.where(np.abs(middles - values) <= max_error, middles, values)


def pack(channels: Sequence[np.ndarray], max_error: float = 0) -> tuple[int, bytes]:
    """Codes each channel's values within `max_error`. Returns the kind of the record, and its samples."""
    if max_error:
        coded = [_rounded(values, max_error) for values in channels]
    else:
        coded = [_exact(values, columns.find_scale(values)) for values in channels]
    values, scales, numbers, quantisers = zip(*coded, strict=True)
    are_enough = sum(map(len, values)) >= _FEWEST_VALUES * len(values)
    if are_enough and any(scale.step for scale in scales):
        repacked = repacking.pack_channels(numbers, quantisers)
        if repacked is not None:
            return layout.REPACKED, repacked + columns.pack_apart(values, scales, numbers)
    return layout.COMPACT, columns.pack(values)
