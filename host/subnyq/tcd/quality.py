"""Finds where an envelope is not flow, and which channels are the envelopes."""

import re

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from subnyq.arguments import explained
from subnyq.errors import SubnyqError
from subnyq.holes import runs
from subnyq.signal import Signal, select, without_gaps

LOW_SHARE, HIGH_SHARE = 0.15, 3.0  # of the usual velocity
_FROZEN_S, _MARGIN_S, _LONGEST_PAUSE_S = 1.0, 0.1, 1.5


def _pauses(low: np.ndarray, rate: float) -> np.ndarray:
    """Where flow stops between beats, as in a limb: short stops that come with most beats."""
    stops, pauses = runs(low), np.zeros(len(low), bool)
    stops = stops[np.diff(stops)[:, 0] < _LONGEST_PAUSE_S * rate]
    if len(stops) >= max(2, np.count_nonzero(~low) / rate / 1.5) and np.diff(stops).sum() > 0.1 * np.count_nonzero(
        ~low
    ):
        for start, stop in stops:
            pauses[start:stop] = True
    return pauses


@explained
def dropouts(signal: Signal) -> np.ndarray:
    """Finds where a velocity envelope is not flow: the probe lost the artery, spiked or froze, or there is a gap.

    Parameters
    ----------
    signal : Signal

    Returns
    -------
    numpy.ndarray of bool, shaped like the data

    Examples
    --------
    >>> subnyq.tcd.dropouts(subnyq.read("session.edf")).shape[1]
    3
    """
    data = without_gaps(signal)
    flags = np.isnan(data)
    frozen = max(round(_FROZEN_S * signal.rate), 3) | 1
    for channel, bad in zip(np.nan_to_num(data).T, flags.T, strict=True):
        flowing = np.abs(channel) > LOW_SHARE * np.quantile(np.abs(channel), 0.9)
        shares = channel / ((np.median(channel[flowing]) if flowing.any() else 1) or 1)
        still = maximum_filter1d(maximum_filter1d(channel, frozen) == minimum_filter1d(channel, frozen), frozen)
        pauses = _pauses((shares < LOW_SHARE) & ~bad, signal.rate)
        usual_peak = np.quantile(shares[flowing], 0.95) / 2 if pauses.any() and flowing.any() else 1
        bad |= (((shares < LOW_SHARE) | still) & ~pauses) | (shares > HIGH_SHARE * max(usual_peak, 1))
    return maximum_filter1d(flags, 2 * round(_MARGIN_S * signal.rate) + 1, axis=0)


def bridged(signal: Signal, *, strict: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The data with each dropout replaced by the local mean flow, for filters to run through; and the flags."""
    flags, data = dropouts(signal), signal.data.copy()
    time, width = np.arange(len(data)), max(round(2 * signal.rate), 1)
    for label, channel, bad in zip(signal.labels, data.T, flags.T, strict=True):
        if bad.all() and not strict:
            channel[:] = 0
            continue
        if strict and bad.mean() > 0.5:
            raise SubnyqError(
                f"{label} is not a velocity envelope for most of the recording; choose others with --channels"
            )
        if bad.any():
            bins, good = time[~bad] // width, channel[~bad]
            counts = np.bincount(bins)
            used = counts > 0
            channel[bad] = np.interp(
                time[bad],
                np.bincount(bins, time[~bad])[used] / counts[used],
                np.bincount(bins, good)[used] / counts[used],
            )
    return data, flags


def is_envelope(label: str, unit: str) -> bool:
    named = unit == "cm/s" or re.search(r"\benv|mcav|cbfv", label, re.I)
    return bool(named and not re.search(r"\b(mean|pi|ri)$", label, re.I))


def envelope_channels(signal: Signal) -> Signal:
    """In an instrument's export, the channels in cm/s or named as envelopes. Otherwise all of them."""
    found = [at for at, pair in enumerate(zip(signal.labels, signal.units, strict=True)) if is_envelope(*pair)]
    return select(signal, found) if found else signal
