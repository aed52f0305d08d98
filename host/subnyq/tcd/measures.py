"""An envelope's features in time, frequency and scale, each with its interval."""

import warnings
from typing import Any

import numpy as np
import pywt
from scipy import stats
from scipy.signal import welch

from subnyq import condition
from subnyq.capture.kept import Kept
from subnyq.model.holes import runs
from subnyq.model.signal import Signal, stated
from subnyq.support.errors import SubnyqError
from subnyq.tcd import beating, estimates, quality
from subnyq.tcd.audio.trace import NYQUIST_SHARE
from subnyq.tcd.doppler import analyse, is_audio

# The bias that all the draws may share: a share of the figure, and an amount. They were set on docs/benchmarks.md's
# recordings, so that the intervals hold the full rate's figures.
_BIASES = {
    "std": (0.05, 0.0),
    "skewness": (0.05, 0.1),
    "kurtosis": (0.15, 0.0),
    "peak_frequency_hz": (0.0, 0.0),
    "centroid_hz": (0.15, 0.0),
    "bandwidth_hz": (0.3, 0.0),
    "wavelet_entropy": (0.08, 0.0),
    "a10_percent": (0.02, 0.0),
    "systolic": (0.05, 0.0),
    "diastolic": (0.05, 0.0),
    "mean": (0.05, 0.0),
    "pulsatility_index": (0.06, 0.0),
    "resistive_index": (0.04, 0.0),
    "heart_rate_bpm": (0.02, 0.0),
}
_CORRELATION_BIAS = 0.02
_EXTENT_BIAS = 0.15  # as a share
FIGURES = tuple(_BIASES)
IN_THE_UNIT = ("std", "systolic", "diastolic", "mean")
_INDICES = ("pulsatility_index", "resistive_index")
_INDEX_TOLERANCE = 0.15  # an index is read as one number, so it is withheld unless it is this near all its interval
_MOST_CLIPPED = 0.1  # of the beats; leaving out more, which are the highest, would lower every figure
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


class _Measured:
    """The figures of one channel, or of one of its draws. `velocity` is NaN where nothing was measured."""

    def __init__(self, velocity: np.ndarray, rate: float) -> None:
        self.velocity, self.bad = quality.bridge(velocity, rate)
        self._spans = beating.spans(self.velocity, self.bad, rate)
        self.by_beat = beating.measured(self.velocity, self._spans, rate)
        self.beats = len(self._spans)
        self.figures = dict.fromkeys(FIGURES, np.nan)
        flow = self.velocity[~self.bad]
        self.flows = self.bad.mean() <= quality.MOST_DROPOUTS and np.ptp(flow) > 0
        if not self.flows:
            return
        self.figures["std"] = flow.std(ddof=1)
        self.figures["skewness"] = stats.skew(flow)
        self.figures["kurtosis"] = stats.kurtosis(flow, fisher=False)
        self.figures |= _spectral(self.velocity, rate) | _wavelet(self.velocity)
        if self.beats:
            self.figures |= dict(zip(beating.FIGURES, np.median(self.by_beat, axis=1), strict=True))

    def next_to_the_median(self, name: str) -> np.ndarray:
        """What a median over beats would be with more beats, all as low as the lowest or as high as the highest.

        The full rate may find one beat more, and those that would fill the dropouts.
        """
        values = self.by_beat[beating.FIGURES.index(name)]
        more = 1 + round(self.bad.sum() / np.median(np.diff(self._spans)))
        return np.array([np.median(np.append(values, np.full(more, end))) for end in (values.min(), values.max())])


class _Channel:
    """One envelope's figures, as (value, low, high), and the notes on them."""

    def __init__(self, signal: Signal, position: int, velocity: np.ndarray) -> None:
        self._label = signal.labels[position]
        self.doubt = estimates.doubt(signal, position)
        self.own = _Measured(velocity, signal.rate)
        traced = isinstance(signal, estimates.Envelope)
        lost = np.isnan(velocity) & (not traced)  # a traced envelope's draws have their own flags
        self.draws = [_Measured(np.where(lost, np.nan, draw), signal.rate) for draw in self.doubt.draws]
        self.figures = {name: self._with_interval(name, signal.rate) for name in FIGURES}
        self.notes = condition.channel_notes(stated(signal), position)
        self.withheld = False

        clipped = len(runs(quality.clipped_peaks(signal)[:, position]))
        if self.doubt.unknown:
            self._withhold(self.doubt.unknown)
        elif clipped > _MOST_CLIPPED * (clipped + self.own.beats):
            self._withhold("the peaks of its beats are clipped; turn the gain down")
        elif not self.own.flows:
            if not traced:
                quality.check_flow(self._label, self.own.bad)
            self._withhold("for most of the recording it has no flow, or is flagged")
        elif self.own.figures["systolic"] > NYQUIST_SHARE * estimates.ceiling(signal):
            self._keep_lower_bounds(beating.PEAKED, "reach the Nyquist frequency", "record at a higher rate")
        elif self.figures["systolic"][2] > NYQUIST_SHARE * estimates.ceiling(signal):
            self._keep_lower_bounds(_INDICES, "may reach the Nyquist frequency", "use a higher ratio or rate")
        else:
            self._explain()

    def _with_interval(self, name: str, rate: float) -> np.ndarray:
        value = self.own.figures[name]
        if not self.draws:
            return np.full(3, value)
        share, amount = _BIASES[name]
        size = abs(value)
        if name == "diastolic":  # which may be 0
            size = np.maximum(size, self.own.figures["mean"])
        if name == "peak_frequency_hz":  # which may be the next bin's
            amount = rate / min(len(self.own.velocity), _SEGMENT_S * rate)
        allowance = share * size + amount
        if name in beating.FIGURES and self.own.beats:
            allowance += np.abs(self.own.next_to_the_median(name) - value).max()
        low, high = estimates.interval(value, np.array([draw.figures[name] for draw in self.draws]), allowance)
        if np.isnan(low):
            return np.full(3, np.nan)
        return np.array([value, low if name == "skewness" else max(low, 0), high])

    def _withhold(self, reason: str) -> None:
        self.withheld = True
        self.figures = {name: np.full(3, np.nan) for name in FIGURES}
        self.notes.append(f"every figure of {self._label} is withheld: {reason}")

    def _keep_lower_bounds(self, names: tuple[str, ...], cause: str, remedy: str) -> None:
        """Of the figures with those `names`. Those of the whole waveform's shape are withheld."""
        for name in FIGURES:
            if name in names:
                self.figures[name][[0, 2]] = np.nan
            elif name not in beating.FIGURES:
                self.figures[name][:] = np.nan
        self.notes.append(
            f"the peaks of {self._label} {cause}, so the figures that rest on them are "
            f"withheld, or have only a lower bound; {remedy}"
        )

    def _explain(self) -> None:
        """Withholds an index that is too uncertain, and says why any figure is missing."""
        if not self.own.beats:
            self.notes.append(f"{self._label} has no whole beat without a dropout, so its beats' figures are withheld")
        if len(self.own.velocity) < 2**_LEVELS:
            self.notes.append(f"{self._label} has under {2**_LEVELS} points, which its wavelet features need")
        missing = [name for name in FIGURES if np.isnan(self.figures[name][0]) and np.isfinite(self.own.figures[name])]
        for name in _INDICES:
            value, low, high = self.figures[name]
            if value > (1 + _INDEX_TOLERANCE) * low or value < (1 - _INDEX_TOLERANCE) * high:
                self.figures[name][0] = np.nan
                missing.append(name)
        if missing:
            self.notes.append(
                f"{self._label} has {', '.join(missing)} withheld: the points that were not kept leave too much doubt; "
                "use a higher ratio"
            )


def _correlation(first: _Measured, second: _Measured) -> float:
    both = ~first.bad & ~second.bad
    return float(np.corrcoef(first.velocity[both], second.velocity[both])[0, 1]) if both.sum() > 2 else np.nan


def _between(channels: list[_Channel]) -> list[float]:
    """The correlation between the first two, and its interval."""
    if len(channels) < 2 or channels[0].withheld or channels[1].withheld:
        return [np.nan] * 3
    first, second = channels[:2]
    value = _correlation(first.own, second.own)
    count = max(len(first.draws), len(second.draws))
    pairs = zip(first.draws or [first.own] * count, second.draws or [second.own] * count, strict=True)
    ends = estimates.interval(value, np.array([_correlation(*pair) for pair in pairs]), _CORRELATION_BIAS)
    return [np.nan] * 3 if np.isnan(ends).any() else [value, *np.clip(ends, -1, 1).tolist()]


def extent(envelope: Signal) -> dict[str, np.ndarray]:
    """The "peak", the "mean" and the "no_flow" percentage of a traced envelope's points.

    Each is (3, channels): the value, and the low and the high end of its interval.
    """
    found = {name: np.full((3, len(envelope.labels)), np.nan) for name in ("peak", "mean", "no_flow")}
    for position, velocity in enumerate(envelope.data.T):
        doubt = estimates.doubt(envelope, position)
        versions = np.array([velocity, *doubt.draws])
        if doubt.unknown or np.isnan(versions).all(axis=1).any():
            continue
        for name, reduce in (("peak", np.nanmax), ("mean", np.nanmean)):
            values = reduce(versions, axis=1)
            low, high = estimates.interval(values[0], values[1:], _EXTENT_BIAS * values[0])
            found[name][:, position] = values[0], max(low, 0), high
        if found["peak"][0, position] > NYQUIST_SHARE * estimates.ceiling(envelope):
            found["peak"][[0, 2], position] = np.nan
        still = 100 * np.mean(versions == 0, axis=1)
        flagged = 100 * np.isnan(velocity).mean()  # any of which may have no flow at the full rate
        ends = estimates.interval(still[0], still[1:], _EXTENT_BIAS * still[0] + flagged)
        found["no_flow"][:, position] = still[0], *np.clip(ends, 0, 100)
    return found


def of_envelopes(signal: Signal, notes: list[str]) -> dict[str, Any]:
    """As `features`, with the `notes` that the envelopes came with."""
    signal = quality.examined(quality.envelope_channels(signal))
    if signal.duration < 2 or len(signal.data) < 16:
        raise SubnyqError(f"{signal.duration:.3g} s is too short for features; give at least 2 s")
    channels = [_Channel(signal, at, velocity) for at, velocity in enumerate(quality.velocities(signal).T)]
    found: dict[str, Any] = {"channels": list(signal.labels), "units": list(signal.units)}
    for name in FIGURES:
        columns = np.column_stack([channel.figures[name] for channel in channels])
        found |= dict(zip((name, f"{name}_low", f"{name}_high"), columns, strict=True))
    found["beats"] = np.array([channel.own.beats for channel in channels])
    found["dropout_percent"] = np.array([100 * channel.own.bad.mean() for channel in channels])
    found |= dict(zip(("correlation", "correlation_low", "correlation_high"), _between(channels), strict=True))
    return found | {"notes": notes + [note for channel in channels for note in channel.notes]}


def features(signal: Signal | Kept) -> dict[str, Any]:
    """Measures the Doppler paper's features of each velocity envelope. docs/tcd.md defines them.

    Parameters
    ----------
    signal : Signal or Kept
        Of 2 s or more. Doppler audio is first traced as `envelope` does by default; call that to give the probe.

    Returns
    -------
    dict
        "channels" and "units" list the envelopes, and each feature is an array over them. "correlation" is one
        number, between the first two, and NaN if there is only one.

        A feature's 95% interval, for the value that the full rate would give, is from "systolic_low" to
        "systolic_high", and so on. What cannot be known is NaN, and "notes" says why.

    Examples
    --------
    >>> subnyq.tcd.features(subnyq.read("session.edf"))["mean"].shape
    (2,)
    """
    if is_audio(signal):
        traced = analyse(signal)
        return of_envelopes(traced.envelope, traced.notes)
    if isinstance(signal, Kept):
        raise SubnyqError("these are kept samples of an envelope; recover them first, as subnyq.read does")
    return of_envelopes(signal, [])
