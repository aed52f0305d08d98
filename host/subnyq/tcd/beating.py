"""Velocities beat by beat."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from subnyq.arguments import explained
from subnyq.signal import Signal
from subnyq.tcd.quality import bridged, envelope_channels

COLUMNS = ("time_s", "systolic", "diastolic", "mean", "pulsatility_index", "resistive_index", "heart_rate_bpm")
_SHORTEST_S, _LONGEST_S = 0.3, 2.0


def _of_channel(velocity: np.ndarray, bad: np.ndarray, rate: float) -> dict[str, np.ndarray]:
    velocity = velocity * np.sign(velocity.mean())
    rise = gaussian_filter1d(velocity, max(0.03 * rate, 0.5), order=1)
    upstrokes = find_peaks(rise, height=0.45 * np.quantile(rise, 0.98), distance=max(_SHORTEST_S * rate, 1))[0]
    lead, rows = max(round(0.22 * rate), 1), []
    feet = [at - int(np.argmin(velocity[at - lead : at + 1][::-1])) for at in upstrokes if at >= lead]
    for start, stop in pairwise(feet):
        if _SHORTEST_S * rate <= stop - start <= _LONGEST_S * rate and not bad[start : stop + 1].any():
            systolic, diastolic, mean = velocity[start:stop].max(), velocity[stop], velocity[start:stop].mean()
            indices = (systolic - diastolic) / mean, (systolic - diastolic) / systolic  # Gosling's and Pourcelot's
            rows.append((start / rate, systolic, diastolic, mean, *indices, 60 * rate / (stop - start)))
    return dict(zip(COLUMNS, np.reshape(rows, (-1, len(COLUMNS))).T, strict=True))


@explained
def beats(signal: Signal) -> dict[str, dict[str, np.ndarray]]:
    """Measures each beat of each velocity envelope. Beats that touch a dropout are left out.

    Parameters
    ----------
    signal : Signal

    Returns
    -------
    dict of dict
        For each envelope's label, arrays over its beats: "time_s", "systolic", "diastolic" (at the beat's end),
        "mean", "pulsatility_index", "resistive_index" and "heart_rate_bpm".

    Examples
    --------
    >>> list(subnyq.tcd.beats(subnyq.read("session.edf")))
    ['MCA L', 'MCA R']
    """
    signal = envelope_channels(signal)
    data, flags = bridged(signal, strict=False)
    return {label: _of_channel(data[:, c], flags[:, c], signal.rate) for c, label in enumerate(signal.labels)}
