"""Converts a signal, and a bound on its error, from their units to the codes of an ADC."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subnyq.capture.adc import HIGHEST_CODE, MEAN_INPUTS
from subnyq.capture.layout import Channel, Header
from subnyq.model.recording import Recording, extremes
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.rounding import Rounding, check_within_range

_FLOAT_ROUNDING = 1e-14  # of a calibrated value, relative to the largest term in it


def holds_whole_numbers(source: Recording) -> np.ndarray:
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
    is_whole = holds_whole_numbers(source)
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
    """Gives what an ideal ADC would read for `data` (points, channels), as int32. A missing sample becomes -1."""
    codes = np.clip(np.rint(in_codes(data, channels)), 0, [channel.highest_code for channel in channels])
    return np.nan_to_num(codes, copy=False, nan=-1).astype(np.int32)


def _bound_in_codes(max_error: float, channel: Channel) -> float:
    """Converts a bound to codes. Unless the calibration's arithmetic is exact, room is left for its rounding."""
    bound = max_error / abs(channel.gain)
    mantissa, _ = math.frexp(abs(channel.gain))
    is_exact = mantissa == 0.5 and (8 * channel.zero) % 1 == 0
    if is_exact:
        return bound
    return bound - _FLOAT_ROUNDING * (channel.highest_code + 1 + abs(channel.zero))


def rounded_within(header: Header, max_error: float) -> Header:
    """Gives a board's header with the coarsest rounding that keeps each sample within `max_error` of its code's value.

    A signal is expected to rest at 0 in its unit or, if the ADC cannot read that, in the middle of the ADC's range.
    """
    widest_range = max(channel.highest_code * abs(channel.gain) for channel in header.channels)
    check_within_range(max_error, widest_range, "the sensor's" if header.sensor else "the ADC's")
    corrected = MEAN_INPUTS if header.linearised else None
    in_cells = isinstance(header.schedule, Rule) or header.sensor is not None
    roundings = []
    for channel in header.channels:
        rest = channel.zero if 0 <= channel.zero <= channel.highest_code else 1 << (channel.bits - 1)
        bound = _bound_in_codes(max_error, channel)
        roundings.append(
            Rounding.within(bound, corrected, header.code_span, rest, in_cells=in_cells, bits=channel.bits)
        )
    if all(rounding.is_lossless for rounding in roundings):
        roundings = []
    return replace(header, max_error=float(max_error), rounding=tuple(roundings))
