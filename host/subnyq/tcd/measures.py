"""An envelope's features, each with its 95% interval, or withheld with the reason."""

from typing import Any, NamedTuple

import numpy as np

from subnyq import condition
from subnyq.capture.kept import Kept
from subnyq.model.holes import runs
from subnyq.model.signal import Signal, stated
from subnyq.stats.spectral_shape import WAVELET_POINTS
from subnyq.support.errors import SubnyqError
from subnyq.tcd import quality
from subnyq.tcd.cardiac_cycles import BEAT_FIGURES, PEAK_FIGURES
from subnyq.tcd.channels import envelope_channels, is_audio
from subnyq.tcd.doppler import EnvelopeOptions, trace_recording
from subnyq.tcd.uncertainty import Envelope, cut_off_level, interval, uncertainty_of
from subnyq.tcd.waveform import FIGURES, SEGMENT_S, SHAPE_FIGURES, Waveform

# The bias that all the draws may share, as a share of each figure. These and the three after were set on the
# recordings of docs/benchmarks.md, so that the intervals hold the full rate's figures.
_RELATIVE_BIAS = {
    "std": 0.05,
    "skewness": 0.05,
    "kurtosis": 0.15,
    "peak_frequency_hz": 0.0,
    "centroid_hz": 0.15,
    "bandwidth_hz": 0.3,
    "wavelet_entropy": 0.08,
    "a10_percent": 0.02,
    "systolic": 0.05,
    "diastolic": 0.05,
    "mean": 0.05,
    "pulsatility_index": 0.06,
    "resistive_index": 0.04,
    "heart_rate_bpm": 0.02,
}
_LEVEL_RELATIVE_BIAS = 0.15  # of the figures of `levels`
_SKEWNESS_BIAS = 0.1  # on top of its share
_CORRELATION_BIAS = 0.02

_INDICES = ("pulsatility_index", "resistive_index")
_INDEX_TOLERANCE = 0.15  # an index is read as one number, so it is withheld unless it is this near all its interval
_MOST_CLIPPED = 0.1  # of the beats; leaving out more, which are the highest, would lower every figure


class Estimate(NamedTuple):
    """A figure and the ends of its 95% interval. Each is NaN if it is not known."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


def as_columns(name: str, estimates: list[Estimate]) -> dict[str, np.ndarray]:
    """Turns each channel's estimate of a figure into arrays (channels,) under `name`, `name`_low and `name`_high."""
    values, lows, highs = np.column_stack(estimates)
    return {name: values, f"{name}_low": lows, f"{name}_high": highs}


def _bias_allowance(waveform: Waveform, name: str) -> float:
    """Returns how far all the draws may be from the full rate's value of a figure, in that figure's unit."""
    value = waveform.figures[name]
    size = abs(value)
    if name == "diastolic":  # which may be 0
        size = np.maximum(size, waveform.figures["mean"])
    allowance = _RELATIVE_BIAS[name] * size

    if name == "skewness":
        allowance += _SKEWNESS_BIAS
    elif name == "peak_frequency_hz":  # which may be the next bin's
        allowance += waveform.rate / min(len(waveform.velocity), SEGMENT_S * waveform.rate)
    elif name in BEAT_FIGURES and waveform.beats:
        allowance += np.abs(waveform.median_bounds(name) - value).max()
    return allowance


def _estimate(waveform: Waveform, draws: list[Waveform], name: str) -> Estimate:
    """Returns one of a waveform's figures, with the interval that its draws give."""
    value = waveform.figures[name]
    if not draws:
        return Estimate(value=value, low=value, high=value)
    drawn_values = np.array([draw.figures[name] for draw in draws])
    low, high = interval(value, drawn_values, _bias_allowance(waveform, name))
    if np.isnan(low):
        return Estimate()
    if name != "skewness":  # no other can be negative
        low = max(low, 0)
    return Estimate(value=value, low=low, high=high)


class _Channel:
    """The figures of one channel of an examined envelope. `velocity` is its data, with NaN where it was not measured.

    Attributes
    ----------
    waveform : Waveform
    draws : list of Waveform
        There are none if the channel is exact.
    estimates : dict
        An `Estimate` of each of FIGURES.
    withheld : bool
        Whether every figure is withheld.
    notes : list of str
        On the channel's flaws, and on why any figure is missing.
    """

    def __init__(self, signal: Signal, position: int, velocity: np.ndarray) -> None:
        self._label = signal.labels[position]
        self._doubt = "the points that were not kept leave too much doubt; use a higher ratio"
        if not stated(signal).samplings[position].estimated:
            self._doubt = "rounding leaves too much doubt; record with a lower max_error"
        uncertainty = uncertainty_of(signal, position)
        is_traced = isinstance(signal, Envelope)
        self.waveform = Waveform(velocity, signal.rate)
        self.draws = []
        for draw in uncertainty.draws:
            # A traced envelope's draws have their own flags.
            measured_draw = draw if is_traced else np.where(np.isnan(velocity), np.nan, draw)
            self.draws.append(Waveform(measured_draw, signal.rate))
        self.estimates = {name: _estimate(self.waveform, self.draws, name) for name in FIGURES}
        self.notes = condition.channel_notes(stated(signal), position)
        self.withheld = False

        clipped_beats = len(runs(quality.clipped_peaks(signal)[:, position]))
        if uncertainty.why_unknown:
            self._withhold_all(uncertainty.why_unknown)
        elif clipped_beats > _MOST_CLIPPED * (clipped_beats + len(self.waveform.beats)):
            self._withhold_all("the peaks of its beats are clipped; turn the gain down")
        elif not self.waveform.has_flow:
            if not is_traced:
                quality.check_flow(self._label, self.waveform.is_dropout)
            self._withhold_all("for most of the recording it has no flow, or is flagged")
        elif self.waveform.figures["systolic"] > cut_off_level(signal):
            self._keep_lower_bounds(PEAK_FIGURES, "reach the Nyquist frequency", "record at a higher rate")
        elif self.estimates["systolic"].high > cut_off_level(signal):
            self._keep_lower_bounds(_INDICES, "may reach the Nyquist frequency", "use a higher ratio or rate")
        else:
            self._note_too_short()
            self._withhold_uncertain()

    def _withhold_all(self, reason: str) -> None:
        self.withheld = True
        self.estimates = dict.fromkeys(FIGURES, Estimate())
        self.notes.append(f"every figure of {self._label} is withheld: {reason}")

    def _keep_lower_bounds(self, names: tuple[str, ...], cause: str, remedy: str) -> None:
        """Leaves only the lower bounds of the named figures, and withholds those of the whole waveform's shape."""
        for name in names:
            self.estimates[name] = Estimate(low=self.estimates[name].low)
        for name in SHAPE_FIGURES:
            self.estimates[name] = Estimate()
        self.notes.append(
            f"the peaks of {self._label} {cause}, so the figures that rest on them are "
            f"withheld, or have only a lower bound; {remedy}"
        )

    def _note_too_short(self) -> None:
        """Notes the figures that the channel has too few beats or points for."""
        if not self.waveform.beats:
            self.notes.append(f"{self._label} has no whole beat without a dropout, so its beats' figures are withheld")
        if len(self.waveform.velocity) < WAVELET_POINTS:
            self.notes.append(f"{self._label} has under {WAVELET_POINTS} points, which its wavelet features need")

    def _withhold_uncertain(self) -> None:
        """Withholds an index whose interval is too wide, and notes it with the figures that some draw lacks."""
        uncertain = []
        for name in FIGURES:
            if np.isnan(self.estimates[name].value) and np.isfinite(self.waveform.figures[name]):
                uncertain.append(name)
        for name in _INDICES:
            value, low, high = self.estimates[name]
            if value > (1 + _INDEX_TOLERANCE) * low or value < (1 - _INDEX_TOLERANCE) * high:
                self.estimates[name] = Estimate(low=low, high=high)
                uncertain.append(name)
        if uncertain:
            self.notes.append(f"{self._label} has {', '.join(uncertain)} withheld: {self._doubt}")


def _correlation(channels: list[_Channel]) -> Estimate:
    """Returns the correlation between the first two channels."""
    if len(channels) < 2 or channels[0].withheld or channels[1].withheld:
        return Estimate()
    left, right = channels[:2]
    value = left.waveform.correlation(right.waveform)

    # An exact channel is the same in every draw.
    count = max(len(left.draws), len(right.draws))
    left_draws = left.draws or [left.waveform] * count
    right_draws = right.draws or [right.waveform] * count
    drawn_values = [first.correlation(second) for first, second in zip(left_draws, right_draws, strict=True)]
    ends = interval(value, np.array(drawn_values), _CORRELATION_BIAS)
    if np.isnan(ends).any():
        return Estimate()
    low, high = np.clip(ends, -1, 1).tolist()
    return Estimate(value=value, low=low, high=high)


class Levels(NamedTuple):
    """Figures of all the points of one traced channel, whether or not they are in beats."""

    peak: Estimate = Estimate()
    mean: Estimate = Estimate()
    no_flow_percent: Estimate = Estimate()


def _level_estimate(values: np.ndarray, extra_allowance: float = 0.0) -> Estimate:
    """Returns the estimate of a level, from its value in the envelope followed by its value in each draw."""
    value = values[0]
    low, high = interval(value, values[1:], _LEVEL_RELATIVE_BIAS * value + extra_allowance)
    return Estimate(value=value, low=max(low, 0), high=high)


def levels(envelope: Signal, position: int) -> Levels:
    """Measures the peak, the mean and the time with no flow of one channel of a traced envelope."""
    velocity = envelope.data[:, position]
    uncertainty = uncertainty_of(envelope, position)
    versions = np.array([velocity, *uncertainty.draws])  # (1 + draws, points)
    if uncertainty.why_unknown or np.isnan(versions).all(axis=1).any():
        return Levels()

    peak = _level_estimate(np.nanmax(versions, axis=1))
    if peak.value > cut_off_level(envelope):
        peak = Estimate(low=peak.low)
    mean = _level_estimate(np.nanmean(versions, axis=1))
    flagged_percent = 100 * np.isnan(velocity).mean()  # any of which may have no flow at the full rate
    no_flow = _level_estimate(100 * np.mean(versions == 0, axis=1), extra_allowance=flagged_percent)
    return Levels(peak=peak, mean=mean, no_flow_percent=no_flow._replace(high=min(no_flow.high, 100)))


def measure_envelopes(signal: Signal, tracing_notes: list[str]) -> dict[str, Any]:
    """Returns what `features` does, for a signal of envelopes. The result's notes start with `tracing_notes`."""
    signal = quality.examined(envelope_channels(signal))
    if signal.duration < 2 or len(signal.data) < 16:
        raise SubnyqError(f"{signal.duration:.3g} s is too short for features; give at least 2 s")
    velocities = quality.measured_velocities(signal)
    channels = [_Channel(signal, position, velocity) for position, velocity in enumerate(velocities.T)]

    result: dict[str, Any] = {"channels": list(signal.labels), "units": list(signal.units)}
    for name in FIGURES:
        result.update(as_columns(name, [channel.estimates[name] for channel in channels]))
    result["beats"] = np.array([len(channel.waveform.beats) for channel in channels])
    result["dropout_percent"] = np.array([100 * channel.waveform.is_dropout.mean() for channel in channels])
    result["correlation"], result["correlation_low"], result["correlation_high"] = _correlation(channels)
    result["notes"] = list(tracing_notes)
    for channel in channels:
        result["notes"] += channel.notes
    return result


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
        sonogram = trace_recording(signal, EnvelopeOptions())
        return measure_envelopes(sonogram.envelope, tracing_notes=sonogram.notes)
    if isinstance(signal, Kept):
        raise SubnyqError("these are kept samples of an envelope; recover them first, as subnyq.read does")
    return measure_envelopes(signal, tracing_notes=[])
