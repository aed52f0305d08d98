"""An envelope's features in time, frequency and scale, and rank tests between groups of recordings."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pywt
from scipy import stats
from scipy.signal import welch

from subnyq.arguments import explained
from subnyq.capture.kept import Kept
from subnyq.errors import SubnyqError, warn
from subnyq.signal import Signal
from subnyq.tcd.beating import COLUMNS, beats
from subnyq.tcd.doppler import Probe, analyse, is_audio
from subnyq.tcd.quality import bridged, envelope_channels

_LEVELS = 10
_SEGMENT_S = 40


def spectrum(velocity: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    return welch(velocity, rate, nperseg=min(len(velocity), round(_SEGMENT_S * rate)))


def _spectral(velocity: np.ndarray, rate: float) -> dict[str, float]:
    frequency, power = spectrum(velocity, rate)
    centroid = np.average(frequency, weights=power)
    return {
        "peak_frequency_hz": frequency[power.argmax()],
        "centroid_hz": centroid,
        "bandwidth_hz": np.sqrt(np.average((frequency - centroid) ** 2, weights=power)),
    }


def _wavelet(velocity: np.ndarray) -> dict[str, float]:
    whole = len(velocity) >> _LEVELS << _LEVELS  # so that the transform is orthogonal, with no padding
    if not whole:
        return {"wavelet_entropy": np.nan, "a10_percent": np.nan}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the ends, which wrap round
        parts = pywt.wavedec(velocity[:whole], "dmey", mode="periodization", level=_LEVELS)
    energies = np.array([part @ part for part in parts])
    return {"wavelet_entropy": stats.entropy(energies, base=2), "a10_percent": 100 * energies[0] / energies.sum()}


@explained
def features(signal: Signal | Kept) -> dict[str, Any]:
    """Measures the Doppler paper's features of each velocity envelope. docs/tcd.md defines them.

    Parameters
    ----------
    signal : Signal or Kept
        Of 2 s or more. Doppler audio is first traced as `envelope` does by default; call that for another probe.

    Returns
    -------
    dict
        "channels" lists the envelopes, and each feature is an array over them. "correlation" is one number,
        between the first two, and NaN if there is only one.

    Examples
    --------
    >>> subnyq.tcd.features(subnyq.read("session.edf"))["mean"].shape
    (2,)
    """
    if is_audio(signal):
        found = analyse(signal, None, 0, iq=False, wall_hz=Probe.wall_hz)
        if not found.envelope.carrier:
            warn(f"the velocities are for {found.assumptions}")
        signal = found.envelope
    if isinstance(signal, Kept):
        raise SubnyqError("these are kept samples of an envelope; recover them first, as subnyq.read does")
    signal = envelope_channels(signal)
    if signal.duration < 2 or len(signal.data) < 16:
        raise SubnyqError(f"{signal.duration:.3g} s is too short for features; give at least 2 s")
    data, flags = bridged(signal)
    rows = []
    for velocity, bad, by_beat in zip(data.T, flags.T, beats(signal).values(), strict=True):
        flow = velocity[~bad]
        row = {"std": flow.std(ddof=1), "skewness": stats.skew(flow), "kurtosis": stats.kurtosis(flow, fisher=False)}
        row |= _spectral(velocity, signal.rate) | _wavelet(velocity)
        row |= {name: np.median(by_beat[name]) if len(by_beat[name]) else np.nan for name in COLUMNS[1:]}
        rows.append(row | {"beats": len(by_beat["time_s"]), "dropout_percent": 100 * bad.mean()})
    both = ~flags[:, :2].any(axis=1)
    correlation = np.corrcoef(data[both, :2].T)[0, 1] if len(rows) > 1 and both.sum() > 2 else np.nan
    by_name = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return {"channels": list(signal.labels), **by_name, "correlation": float(correlation)}


@explained
def compare_groups(groups: Mapping[str, Sequence[Mapping[str, Any]]]) -> list[dict[str, Any]]:
    """Tests whether groups of recordings differ in each feature, by ranks.

    Parameters
    ----------
    groups : dict of list
        For each group's name, what `features` gave for each of its recordings.

    Returns
    -------
    list of dict
        One for each feature and channel, with each group's median, the Kruskal-Wallis p, and the Mann-Whitney p
        of each pair of groups. The p-values are not corrected for their number.

    Examples
    --------
    >>> session = subnyq.read("session.edf")
    >>> parts = [subnyq.tcd.features(session.crop(start, start + 200)) for start in (0, 200, 400, 600)]
    >>> subnyq.tcd.compare_groups({"early": parts[:2], "late": parts[2:]})[0]["feature"]
    'std'
    """
    if len(groups) < 2 or min(map(len, groups.values())) < 2:
        raise SubnyqError("rank tests need two or more groups of two or more recordings; give more")
    everyone = [found for group in groups.values() for found in group]
    if len({len(found["channels"]) for found in everyone}) > 1:
        raise SubnyqError("the recordings differ in their number of envelopes; choose the same ones with --channels")
    rows = []
    for name in (name for name in everyone[0] if name not in ("channels", "beats")):
        for c, label in enumerate(["both"] if name == "correlation" else everyone[0]["channels"]):
            values = {
                group: np.array([np.atleast_1d(found[name])[c] for found in members])
                for group, members in groups.items()
            }
            differ = np.ptp(np.concatenate(list(values.values()))) != 0
            row = {"feature": name, "channel": label} | {f"median {group}": np.median(v) for group, v in values.items()}
            row["kruskal_wallis_p"] = stats.kruskal(*values.values()).pvalue if differ else 1.0
            for a, b in combinations(values, 2):
                row[f"mann_whitney_p {a}/{b}"] = stats.mannwhitneyu(values[a], values[b]).pvalue if differ else 1.0
            rows.append(row)
    return rows
