"""Cuts a velocity envelope into heartbeats, and measures each.

A beat runs from one *foot* to the next. A foot is the lowest point just before a systolic upstroke.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from subnyq.model.signal import Signal
from subnyq.support.errors import warn
from subnyq.tcd.channels import envelope_channels
from subnyq.tcd.quality import bridge_dropouts, measured_velocities
from subnyq.tcd.uncertainty import cut_off_level, interval, uncertainty_of

BEAT_FIGURES = ("systolic", "diastolic", "mean", "pulsatility_index", "resistive_index", "heart_rate_bpm")
BEAT_COLUMNS = ("time_s", *BEAT_FIGURES, *(f"{name}_{end}" for name in BEAT_FIGURES for end in ("low", "high")))
PEAK_FIGURES = ("systolic", "mean", "pulsatility_index", "resistive_index")  # too low if the peak is cut off
_SYSTOLIC = BEAT_FIGURES.index("systolic")
_DIASTOLIC = BEAT_FIGURES.index("diastolic")
_MEAN = BEAT_FIGURES.index("mean")

_SHORTEST_BEAT_S = 0.3
LONGEST_BEAT_S = 2.0
_LONGEST_RISE_S = 0.22  # from a foot to its upstroke
_FOOT_SHIFT_S = 0.04  # by which a draw's foot may be sooner or later
_BIAS = 0.1  # that the draws of one beat may share, as a share of each figure

Beat = tuple[int, int]  # the points of its two feet


def _smoothed_slope(velocity: np.ndarray, rate: float) -> np.ndarray:
    """Returns the smoothed slope (points,), whose peaks are the upstrokes."""
    return gaussian_filter1d(np.nan_to_num(velocity), sigma=max(0.03 * rate, 0.5), order=1)


def _longest_rise(rate: float) -> int:
    """Returns the most points from a foot to its upstroke."""
    return max(round(_LONGEST_RISE_S * rate), 1)


def _last_minimum(values: np.ndarray) -> int:
    """Returns the index of the least value, and of the last one if several are equal."""
    return len(values) - 1 - int(np.argmin(values[::-1]))


def find_beats(velocity: np.ndarray, is_dropout: np.ndarray, rate: float) -> list[Beat]:
    """Finds the beats of a bridged channel (points,), and leaves out those that touch a dropout."""
    velocity = velocity * np.sign(velocity.mean())
    slope = _smoothed_slope(velocity, rate)
    upstrokes, _ = find_peaks(slope, height=0.45 * np.quantile(slope, 0.98), distance=max(_SHORTEST_BEAT_S * rate, 1))
    feet = []
    for upstroke in upstrokes:
        earliest = upstroke - _longest_rise(rate)
        if earliest >= 0:
            feet.append(earliest + _last_minimum(velocity[earliest : upstroke + 1]))

    beats = []
    for start, stop in pairwise(feet):
        is_plausible = _SHORTEST_BEAT_S * rate <= stop - start <= LONGEST_BEAT_S * rate
        if is_plausible and not is_dropout[start : stop + 1].any():
            beats.append((start, stop))
    return beats


def measure_beats(velocity: np.ndarray, beats: list[Beat], rate: float) -> np.ndarray:
    """Returns the BEAT_FIGURES of each beat of one channel, as (figures, beats)."""
    velocity = velocity * np.sign(np.nansum(velocity))
    slope = _smoothed_slope(velocity, rate)
    longest_rise = _longest_rise(rate)

    def upstroke_after(foot: int) -> int:
        return foot + int(slope[foot : foot + longest_rise + 1].argmax())

    rows = []
    for start, stop in beats:
        systolic = velocity[start:stop].max()
        diastolic = velocity[stop]
        mean = velocity[start:stop].mean()
        with np.errstate(invalid="ignore", divide="ignore"):  # a draw may have no flow in this beat
            pulsatility = (systolic - diastolic) / mean  # Gosling's index
            resistance = (systolic - diastolic) / systolic  # Pourcelot's
        # Noise moves a foot along the flat end of diastole, so the beat is timed by its upstrokes.
        period = max(upstroke_after(stop) - upstroke_after(start), 1)
        heart_rate_bpm = 60 * rate / period
        rows.append((systolic, diastolic, mean, pulsatility, resistance, heart_rate_bpm))
    return np.reshape(rows, (-1, len(BEAT_FIGURES))).T


def _measure_in_draw(draw: np.ndarray, beats: list[Beat], rate: float) -> np.ndarray:
    """Measures the beats in a draw (points,), with each foot moved to the draw's own. Returns (figures, beats)."""
    shift = round(_FOOT_SHIFT_S * rate)
    speed = np.abs(np.nan_to_num(draw, nan=np.inf))
    padded = np.pad(speed, shift, constant_values=np.inf)

    def foot_near(point: int) -> int:
        return point - shift + _last_minimum(padded[point : point + 2 * shift + 1])

    last = len(draw) - 1
    moved = [(min(foot_near(start), last - 1), min(foot_near(stop), last)) for start, stop in beats]
    return measure_beats(draw, moved, rate)


def _beat_table(signal: Signal, position: int, velocity: np.ndarray) -> dict[str, np.ndarray]:
    """Returns the times, figures and intervals of one channel's beats. `velocity` is NaN where it was not measured."""
    rate = signal.rate
    velocity, is_dropout = bridge_dropouts(velocity, rate)
    found = find_beats(velocity, is_dropout, rate)
    values = measure_beats(velocity, found, rate)

    uncertainty = uncertainty_of(signal, position)
    draws = np.array([_measure_in_draw(draw, found, rate) for draw in uncertainty.draws])
    allowance = _BIAS * np.abs(values)
    allowance[_DIASTOLIC] = _BIAS * np.maximum(values[_DIASTOLIC], values[_MEAN])  # a diastolic velocity may be 0
    low, high = interval(values, draws, allowance)
    if uncertainty.why_unknown:
        warn(f"the beats of {signal.labels[position]} are not measured: {uncertainty.why_unknown}")
        low[:] = np.nan
        high[:] = np.nan

    is_cut_off = values[_SYSTOLIC] > cut_off_level(signal)
    for name in PEAK_FIGURES:
        high[BEAT_FIGURES.index(name), is_cut_off] = np.nan
    values[np.isnan(high)] = np.nan

    table = {"time_s": np.array([start / rate for start, _ in found])}
    table.update(zip(BEAT_FIGURES, values, strict=True))
    for row, name in enumerate(BEAT_FIGURES):
        table[f"{name}_low"] = np.maximum(low[row], 0)
        table[f"{name}_high"] = high[row]
    return table


def beats(signal: Signal) -> dict[str, dict[str, np.ndarray]]:
    """Measures each beat of each velocity envelope. Beats that touch a dropout are left out.

    Parameters
    ----------
    signal : Signal

    Returns
    -------
    dict of dict
        For each envelope's label, arrays over its beats: "time_s", "systolic", "diastolic" (at the beat's end),
        "mean", "pulsatility_index", "resistive_index" and "heart_rate_bpm". A figure's 95% interval is from
        "systolic_low" to "systolic_high", and so on. What cannot be known is NaN.

    Examples
    --------
    >>> list(subnyq.tcd.beats(subnyq.read("session.edf")))
    ['MCA L', 'MCA R']
    """
    signal = envelope_channels(signal)
    velocities = measured_velocities(signal)
    tables = {}
    for position, label in enumerate(signal.labels):
        tables[label] = _beat_table(signal, position, velocities[:, position])
    return tables
