"""Velocities beat by beat."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from subnyq.model.signal import Signal
from subnyq.support.errors import warn
from subnyq.tcd import estimates
from subnyq.tcd.audio.trace import NYQUIST_SHARE
from subnyq.tcd.quality import bridge, envelope_channels, velocities

FIGURES = ("systolic", "diastolic", "mean", "pulsatility_index", "resistive_index", "heart_rate_bpm")
COLUMNS = ("time_s", *FIGURES, *(f"{name}_{end}" for name in FIGURES for end in ("low", "high")))
PEAKED = ("systolic", "mean", "pulsatility_index", "resistive_index")  # too low if the peak is cut off
_SHORTEST_S, _LONGEST_S = 0.3, 2.0
_LEAD_S = 0.22  # the longest time from a foot to its upstroke
_FOOT_S = 0.04  # by which a draw's foot may be sooner or later
_BIAS = 0.1  # that the draws of one beat may share, as a share of each figure


def _rise(velocity: np.ndarray, rate: float) -> np.ndarray:
    """The smoothed slope, whose peaks are the upstrokes."""
    return gaussian_filter1d(np.nan_to_num(velocity), max(0.03 * rate, 0.5), order=1)


def spans(velocity: np.ndarray, bad: np.ndarray, rate: float) -> list[tuple[int, int]]:
    """The feet before and after each beat of a bridged channel, without the beats that touch a `bad` point."""
    velocity = velocity * np.sign(velocity.mean())
    rise = _rise(velocity, rate)
    upstrokes = find_peaks(rise, height=0.45 * np.quantile(rise, 0.98), distance=max(_SHORTEST_S * rate, 1))[0]
    lead = max(round(_LEAD_S * rate), 1)
    feet = [at - int(np.argmin(velocity[at - lead : at + 1][::-1])) for at in upstrokes if at >= lead]
    return [
        (start, stop)
        for start, stop in pairwise(feet)
        if _SHORTEST_S * rate <= stop - start <= _LONGEST_S * rate and not bad[start : stop + 1].any()
    ]


def measured(velocity: np.ndarray, beats: list[tuple[int, int]], rate: float) -> np.ndarray:
    """The `FIGURES` of each beat: (figures, beats)."""
    velocity = velocity * np.sign(np.nansum(velocity))
    rise = _rise(velocity, rate)
    lead = max(round(_LEAD_S * rate), 1)
    rows = []
    for start, stop in beats:
        systolic = velocity[start:stop].max()
        diastolic = velocity[stop]
        mean = velocity[start:stop].mean()
        with np.errstate(invalid="ignore", divide="ignore"):  # a draw may have no flow in this beat
            pulsatility = (systolic - diastolic) / mean  # Gosling's index
            resistance = (systolic - diastolic) / systolic  # Pourcelot's
        # Noise moves a foot along the flat end of diastole, so the beat is timed by its upstrokes.
        first, second = (foot + int(rise[foot : foot + lead + 1].argmax()) for foot in (start, stop))
        rows.append((systolic, diastolic, mean, pulsatility, resistance, 60 * rate / max(second - first, 1)))
    return np.reshape(rows, (-1, len(FIGURES))).T


def _in_draw(draw: np.ndarray, beats: list[tuple[int, int]], rate: float) -> np.ndarray:
    """As `measured`, with each foot moved to the draw's own."""
    reach = round(_FOOT_S * rate)
    sizes = np.pad(np.abs(np.nan_to_num(draw, nan=np.inf)), reach, constant_values=np.inf)

    def foot(near: int) -> int:
        return near + reach - int(np.argmin(sizes[near : near + 2 * reach + 1][::-1]))

    return measured(
        draw, [(min(foot(start), len(draw) - 2), min(foot(stop), len(draw) - 1)) for start, stop in beats], rate
    )


def _of_channel(signal: Signal, position: int, velocity: np.ndarray) -> dict[str, np.ndarray]:
    rate = signal.rate
    velocity, bad = bridge(velocity, rate)
    found = spans(velocity, bad, rate)
    values = measured(velocity, found, rate)
    doubt = estimates.doubt(signal, position)
    allowance = _BIAS * np.abs(values)
    allowance[1] = _BIAS * np.maximum(values[1], values[2])  # a diastolic velocity may be 0
    low, high = estimates.interval(values, np.array([_in_draw(draw, found, rate) for draw in doubt.draws]), allowance)
    if doubt.unknown:
        warn(f"the beats of {signal.labels[position]} are not measured: {doubt.unknown}")
        low[:] = high[:] = np.nan
    cut_off = np.isin(FIGURES, PEAKED)[:, None] & (values[0] > NYQUIST_SHARE * estimates.ceiling(signal))
    high[cut_off] = np.nan
    values[np.isnan(high)] = np.nan
    ends = np.stack([np.maximum(low, 0), high], axis=1).reshape(2 * len(FIGURES), -1)
    times = np.array([start / rate for start, _ in found])
    return dict(zip(COLUMNS, [times, *values, *ends], strict=True))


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
    data = velocities(signal)
    return {label: _of_channel(signal, position, data[:, position]) for position, label in enumerate(signal.labels)}
