"""Makes markers from a channel that carries codes or pulses. Each channel is (samples,), and each rate is in Hz."""

import numpy as np

from subnyq.model.markers import Marker

_HIGH_BYTE = 0xFF00


def trigger_markers(trigger: np.ndarray, rate: float) -> list[Marker]:
    """Returns a marker at each change to a value other than zero, with the value for its text."""
    trigger = np.nan_to_num(trigger)
    changes = np.diff(trigger, prepend=0) != 0
    onsets = np.flatnonzero(changes & (trigger != 0))
    return [Marker(float(onset / rate), f"{trigger[onset]:.15g}") for onset in onsets]


def status_markers(status: np.ndarray, rate: float) -> list[Marker]:
    """Returns the markers in the low 16 bits of a BioSemi Status channel.

    Lines with nothing plugged into them idle high, so their bits are no part of a code.
    """
    codes = status.astype(np.int64) & 0xFFFF
    counts = np.bincount(codes, minlength=1)
    idle_code = int(counts.argmax()) if 2 * counts.max() > len(codes) else 0
    always_high = int(np.bitwise_and.reduce(codes))
    if always_high == idle_code:
        unused_bits = always_high
    elif always_high & _HIGH_BYTE == _HIGH_BYTE:
        unused_bits = _HIGH_BYTE
    else:
        unused_bits = 0
    return trigger_markers(np.where(codes == idle_code, 0, codes & ~unused_bits), rate)


def pulse_markers(trigger: np.ndarray, rate: float, text: str) -> list[Marker]:
    """Returns a marker at each departure of an analog trigger line from its resting level, and none for a waveform."""
    swing = np.nan_to_num(np.abs(trigger - np.nanmedian(trigger)))
    peak = swing.max()
    is_high = swing > peak / 2
    is_between_levels = (swing > 0.2 * peak) & (swing < 0.8 * peak)
    if not is_high.any() or is_between_levels.mean() > 0.25 * is_high.mean():
        return []
    onsets = np.flatnonzero(is_high[1:] & ~is_high[:-1]) + 1
    return [Marker(float(onset / rate), text) for onset in onsets]


def line_markers(line: np.ndarray, rate: float, text: str) -> list[Marker]:
    """Returns the markers of a trigger line. Small whole codes name their own, and analog pulses get `text`."""
    codes = np.rint(np.nan_to_num(line))
    is_whole = np.nanmax(np.abs(line - codes)) < 0.01
    if is_whole and 0 <= codes.min() <= 1 < codes.max() < 256:
        return trigger_markers(codes, rate)
    return pulse_markers(line, rate, text)
