"""Between a signal's units and an ideal 12-bit ADC's codes."""

from collections.abc import Sequence

import numpy as np

from subnyq.capture.records import Channel
from subnyq.signal import Signal

_FULL_SCALE = 4095


def fit_channels(signal: Signal, margin: int = 1) -> tuple[Channel, ...]:
    """Calibrations that spread each channel over the ADC's range, `margin` codes short of each rail."""
    channels = []
    for column, label, unit in zip(signal.data.T, signal.labels, signal.units, strict=True):
        column = np.nan_to_num(column[~np.isnan(column)] if np.isfinite(column).any() else column)
        low, span = float(column.min()), float(np.ptp(column))
        already_codes = span <= _FULL_SCALE - 2 * margin and bool((column % 1 == 0).all())
        gain = 1.0 if already_codes or span == 0 else span / (_FULL_SCALE - 2 * margin)
        channels.append(Channel(label, unit, gain, margin - low / gain))
    return tuple(channels)


def in_codes(data: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return data / [channel.gain for channel in channels] + [channel.zero for channel in channels]


def digitise(data: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
    """A missing sample becomes -1."""
    return np.nan_to_num(np.clip(np.rint(in_codes(data, channels)), 0, _FULL_SCALE), nan=-1).astype(np.int16)
