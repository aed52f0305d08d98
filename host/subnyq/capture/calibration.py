"""Between a signal's units and an ideal 12-bit ADC's codes."""

from collections.abc import Sequence

import numpy as np

from subnyq.capture.records import Channel
from subnyq.signal import Signal

_FULL_SCALE = 4095


def fit_channels(signal: Signal) -> tuple[Channel, ...]:
    """Calibrations that spread each channel over the ADC's range, a code short of each rail."""
    channels = []
    for column, label, unit in zip(signal.data.T, signal.labels, signal.units, strict=True):
        column = np.nan_to_num(column[~np.isnan(column)] if np.isfinite(column).any() else column)
        low, span = float(column.min()), float(np.ptp(column))
        already_codes = span <= _FULL_SCALE - 2 and bool((column % 1 == 0).all())
        gain = 1.0 if already_codes or span == 0 else span / (_FULL_SCALE - 2)
        channels.append(Channel(label, unit, gain, 1 - low / gain))
    return tuple(channels)


def digitise(data: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
    """A missing sample becomes -1."""
    with np.errstate(over="ignore", invalid="ignore"):
        codes = data / [channel.gain for channel in channels] + [channel.zero for channel in channels]
    return np.nan_to_num(np.clip(np.rint(codes), 0, _FULL_SCALE), nan=-1).astype(np.int16)
