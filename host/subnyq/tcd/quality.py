"""Finds the dropouts of a velocity envelope, where it is not flow, and bridges them."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from subnyq import condition
from subnyq.model.holes import runs
from subnyq.model.markers import Gap
from subnyq.model.signal import Signal, stated
from subnyq.support.errors import SubnyqError
from subnyq.tcd.uncertainty import Envelope

# A point is a dropout if it is outside these shares of the usual velocity.
LOW_SHARE = 0.15
HIGH_SHARE = 3.0
MOST_DROPOUT_OF_A_CHANNEL = 0.5  # the share of its points, past which it cannot be measured
_FROZEN_S = 1.0  # a value that lasts this long is not flow
_MARGIN_S = 0.1  # on each side of a dropout
_LONGEST_PAUSE_S = 1.5  # of the flow, between two beats
_LOCAL_MEAN_S = 2


def _no_flow_level(speeds: np.ndarray) -> np.ndarray:
    """Returns the level up to which each channel of absolute velocities (points, ...) has no flow."""
    return LOW_SHARE * np.quantile(speeds, 0.9, axis=0)


def _pauses(stopped: np.ndarray, rate: float) -> np.ndarray:
    """Keeps the short runs of the mask `stopped` (points,) if they come with most beats, as they do in a limb."""
    stops = runs(stopped)
    lengths = stops[:, 1] - stops[:, 0]
    is_short = lengths < _LONGEST_PAUSE_S * rate
    flowing_points = np.count_nonzero(~stopped)
    are_frequent = is_short.sum() >= max(2, flowing_points / rate / 1.5)  # one to each 1.5 s of flow
    are_substantial = lengths[is_short].sum() > 0.1 * flowing_points

    pauses = np.zeros(len(stopped), bool)
    if are_frequent and are_substantial:
        for start, stop in stops[is_short]:
            pauses[start:stop] = True
    return pauses


def examined(signal: Signal) -> Signal:
    """Marks an envelope's dead and clipped spans. A traced one needs no marks: it is NaN where its audio had them."""
    if isinstance(signal, Envelope):
        return signal
    return condition.examined_signal(signal)


def clipped_peaks(signal: Signal) -> np.ndarray:
    """Returns a mask (points, channels) of where an examined envelope was cut off. Resting at zero does not count."""
    speeds = np.abs(np.nan_to_num(signal.data))
    return stated(signal).in_clipped(0, len(speeds)) & (speeds > _no_flow_level(speeds))


def measured_velocities(signal: Signal) -> np.ndarray:
    """Returns a copy of the data (points, channels), with NaN in each channel's gaps and where it was dead or clipped.

    Flow that stops between beats holds one value, as a dead channel does, and is kept.
    """
    signal = examined(signal)
    about = stated(signal)
    lost = about.in_gaps(0, about.length)  # which has the dead spans too
    for position, velocity in enumerate(signal.data.T):
        speed = np.abs(np.nan_to_num(velocity))
        pauses = _pauses(speed <= _no_flow_level(speed), signal.rate)
        lost[pauses, position] = False
        for start, stop in about.spans(Gap, position):
            lost[start:stop, position] = True
    return np.where(lost | clipped_peaks(signal), np.nan, signal.data)


def _is_frozen(velocity: np.ndarray, rate: float) -> np.ndarray:
    """Returns whether each point is in a long run of one value."""
    width = max(round(_FROZEN_S * rate), 3) | 1
    centres = maximum_filter1d(velocity, width) == minimum_filter1d(velocity, width)
    return maximum_filter1d(centres, width)


def _channel_dropouts(velocity: np.ndarray, rate: float) -> np.ndarray:
    """Returns a mask (points,) of the dropouts of one channel, which is NaN where nothing was measured."""
    missing = np.isnan(velocity)
    velocity = np.nan_to_num(velocity)
    speed = np.abs(velocity)
    flowing = speed > _no_flow_level(speed)
    usual_velocity = np.median(velocity[flowing]) if flowing.any() else 0
    relative = velocity / usual_velocity if usual_velocity else velocity

    too_low = relative < LOW_SHARE
    pauses = _pauses(too_low & ~missing, rate)
    spike_level = HIGH_SHARE
    if pauses.any() and flowing.any():  # flow that stops has peaks far over its median
        usual_peak = np.quantile(relative[flowing], 0.95)
        spike_level = HIGH_SHARE * max(usual_peak / 2, 1)

    stalled = (too_low | _is_frozen(velocity, rate)) & ~pauses
    is_dropout = missing | stalled | (relative > spike_level)
    return maximum_filter1d(is_dropout, 2 * round(_MARGIN_S * rate) + 1)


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
    masks = [_channel_dropouts(velocity, signal.rate) for velocity in measured_velocities(signal).T]
    return np.column_stack(masks)


def bridge_dropouts(velocity: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Replaces each dropout of one channel with the local mean flow, for filters to run through.

    `velocity` is (points,), and NaN where nothing was measured. Returns the bridged channel, and the dropouts' mask.
    """
    is_dropout = _channel_dropouts(velocity, rate)
    if is_dropout.all():
        return np.zeros(len(velocity)), is_dropout

    points = np.arange(len(velocity))
    good_points = points[~is_dropout]
    block_of_point = good_points // max(round(_LOCAL_MEAN_S * rate), 1)
    counts = np.bincount(block_of_point)
    occupied = counts > 0
    centres = np.bincount(block_of_point, weights=good_points)[occupied] / counts[occupied]
    means = np.bincount(block_of_point, weights=velocity[good_points])[occupied] / counts[occupied]
    return np.where(is_dropout, np.interp(points, centres, means), velocity), is_dropout


def bridge_all_channels(signal: Signal) -> tuple[np.ndarray, np.ndarray]:
    """Bridges the dropouts of every channel. Returns the velocities and the dropouts' mask, both (points, channels)."""
    velocities = measured_velocities(signal)
    bridged = np.empty(velocities.shape)
    is_dropout = np.empty(velocities.shape, bool)
    for position, velocity in enumerate(velocities.T):
        bridged[:, position], is_dropout[:, position] = bridge_dropouts(velocity, signal.rate)
    return bridged, is_dropout


def check_flow(label: str, is_dropout: np.ndarray) -> None:
    """Refuses a channel that is mostly dropouts."""
    if is_dropout.mean() > MOST_DROPOUT_OF_A_CHANNEL:
        raise SubnyqError(
            f"{label} is not a velocity envelope for most of the recording; choose others with `channels`"
        )
