"""Converts a signal from its units to the codes of an ideal 12-bit ADC."""

from collections.abc import Sequence

import numpy as np

from subnyq.capture.adc import HIGHEST_CODE
from subnyq.capture.layout import Channel
from subnyq.model.recording import Recording, extremes


def _holds_whole_numbers(source: Recording) -> np.ndarray:
    """Tells for each channel whether none of its samples has a fraction: (channels,)."""
    has_fraction = [(piece % 1 > 0).any(axis=0) for piece in source.grid()]
    return ~np.any(has_fraction, axis=0)


def fit_channels(source: Recording, margin: int = 1) -> tuple[Channel, ...]:
    """Finds calibrations that spread each channel over the ADC's range, `margin` codes short of each rail.

    A channel of whole numbers that fit the range may be codes already, so it keeps a gain of 1.
    """
    about = source.about
    lows, highs = np.nan_to_num(extremes(source))
    spans = highs - lows
    is_whole = _holds_whole_numbers(source)
    usable_codes = HIGHEST_CODE - 2 * margin
    channels = []
    for index, channel in enumerate(about.channels):
        low = float(lows[index])
        span = float(spans[index])
        already_codes = is_whole[index] and span <= usable_codes
        gain = 1.0 if already_codes or span == 0 else span / usable_codes
        channels.append(Channel(channel.label, channel.unit, gain=gain, zero=margin - low / gain))
    return tuple(channels)


def in_codes(data: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
    """Converts `data` (points, channels) from its units to fractional codes, which may lie outside the ADC's range."""
    gains = [channel.gain for channel in channels]
    zeros = [channel.zero for channel in channels]
    with np.errstate(over="ignore", invalid="ignore"):
        return data / gains + zeros


def digitise(data: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
    """Gives what an ideal ADC would read for `data` (points, channels), as int16. A missing sample becomes -1."""
    codes = np.clip(np.rint(in_codes(data, channels)), 0, HIGHEST_CODE)
    return np.nan_to_num(codes, copy=False, nan=-1).astype(np.int16)
