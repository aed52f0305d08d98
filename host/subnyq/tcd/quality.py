"""Finds where an envelope is not flow, and which channels are the envelopes."""

import re

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from subnyq import condition
from subnyq.model.holes import runs
from subnyq.model.markers import Gap
from subnyq.model.signal import Signal, stated
from subnyq.support.errors import SubnyqError
from subnyq.tcd.estimates import Envelope, selected

LOW_SHARE, HIGH_SHARE = 0.15, 3.0  # of the usual velocity
MOST_DROPOUTS = 0.5  # of a channel that can be measured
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


def examined(signal: Signal) -> Signal:
    """With its dead and clipped spans. A traced envelope has NaN where its audio had them."""
    return signal if isinstance(signal, Envelope) else condition.examined_signal(signal)


def clipped_peaks(signal: Signal) -> np.ndarray:
    """Where an examined envelope was cut off, shaped like its data. One that rests at zero is not."""
    sizes = np.abs(np.nan_to_num(signal.data))
    return stated(signal).in_clipped(0, len(sizes)) & (sizes > LOW_SHARE * np.quantile(sizes, 0.9, axis=0))


def velocities(signal: Signal) -> np.ndarray:
    """A copy of the data, with NaN in each channel's gaps and where it was dead or clipped.

    Flow that stops between beats holds one value, as a dead channel does, and is kept.
    """
    signal = examined(signal)
    about = stated(signal)
    lost = about.in_gaps(0, about.length)
    for position, channel in enumerate(np.abs(np.nan_to_num(signal.data)).T):
        lost[_pauses(channel <= LOW_SHARE * np.quantile(channel, 0.9), signal.rate), position] = False
        for start, stop in about.spans(Gap, position):
            lost[start:stop, position] = True
    return np.where(lost | clipped_peaks(signal), np.nan, signal.data)


def dropouts(signal: Signal) -> np.ndarray:
    """Finds where a velocity envelope is not flow: the probe slipped, spiked, froze or clipped, or there is a gap.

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
    return _dropouts(velocities(signal), signal.rate)


def _dropouts(data: np.ndarray, rate: float) -> np.ndarray:
    flags = np.isnan(data)
    frozen = max(round(_FROZEN_S * rate), 3) | 1
    for channel, bad in zip(np.nan_to_num(data).T, flags.T, strict=True):
        flowing = np.abs(channel) > LOW_SHARE * np.quantile(np.abs(channel), 0.9)
        shares = channel / ((np.median(channel[flowing]) if flowing.any() else 1) or 1)
        still = maximum_filter1d(maximum_filter1d(channel, frozen) == minimum_filter1d(channel, frozen), frozen)
        pauses = _pauses((shares < LOW_SHARE) & ~bad, rate)
        usual_peak = np.quantile(shares[flowing], 0.95) / 2 if pauses.any() and flowing.any() else 1
        bad |= (((shares < LOW_SHARE) | still) & ~pauses) | (shares > HIGH_SHARE * max(usual_peak, 1))
    return maximum_filter1d(flags, 2 * round(_MARGIN_S * rate) + 1, axis=0)


def bridge(velocity: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """One channel with each dropout replaced by the local mean flow, for filters to run through; and the flags.

    `velocity` is NaN where nothing was measured.
    """
    bad = _dropouts(velocity[:, None], rate)[:, 0]
    if bad.all():
        return np.zeros(len(bad)), bad
    time = np.arange(len(bad))
    bins = time[~bad] // max(round(2 * rate), 1)
    counts = np.bincount(bins)
    used = counts > 0
    times = np.bincount(bins, time[~bad])[used] / counts[used]
    means = np.bincount(bins, velocity[~bad])[used] / counts[used]
    return np.where(bad, np.interp(time, times, means), velocity), bad


def check_flow(label: str, bad: np.ndarray) -> None:
    """Refuses a channel that is mostly dropouts."""
    if bad.mean() > MOST_DROPOUTS:
        raise SubnyqError(
            f"{label} is not a velocity envelope for most of the recording; choose others with --channels"
        )


def bridged(signal: Signal) -> tuple[np.ndarray, np.ndarray]:
    """As `bridge`, for every channel."""
    data, flags = zip(*(bridge(velocity, signal.rate) for velocity in velocities(signal).T), strict=True)
    return np.column_stack(data), np.column_stack(flags)


def is_envelope(label: str, unit: str) -> bool:
    is_direction = unit == "Hz" and label.endswith((" forward", " reverse"))
    named = unit == "cm/s" or is_direction or re.search(r"\benv|mcav|cbfv", label, re.I)
    return bool(named and not re.search(r"\b(mean|pi|ri)$", label, re.I))


def envelope_channels(signal: Signal) -> Signal:
    """In an instrument's export, the channels in cm/s or named as envelopes. Otherwise all of them."""
    found = [at for at, pair in enumerate(zip(signal.labels, signal.units, strict=True)) if is_envelope(*pair)]
    return selected(signal, found) if found else signal
