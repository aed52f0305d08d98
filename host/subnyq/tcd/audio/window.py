"""Traces one probe through one window: directly at the full rate, and otherwise through draws of the full rate."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

from subnyq.model.description import Sampling
from subnyq.model.holes import runs
from subnyq.recovery.interpolation import spline
from subnyq.tcd.audio import interference, max_frequency
from subnyq.tcd.audio.background import DYNAMIC_RANGE
from subnyq.tcd.audio.frames import Frames, taper_length
from subnyq.tcd.audio.imputation import draw_audio
from subnyq.tcd.audio.pooling import pool
from subnyq.tcd.audio.thinned import Thinned
from subnyq.tcd.audio.trace import (
    NYQUIST_SHARE,
    SHORTEST_WINDOW_S,
    SPECTROGRAM_BINS,
    QualityFlag,
    Trace,
    withheld_trace,
)

# A window with less than any of these is not traced at all.
_LEAST_SAMPLES = 16  # in each channel
_LEAST_USABLE_FRAMES = 48
_LEAST_RATIO = 0.06
_LEAST_MEAN_RATE_HZ = 500

_LEAST_RATIO_FOR_NO_FLOW = 0.22  # under it, aliases could hide flow that was not found
_LEAST_CONFIDENCE = 0.4  # the posterior probability that the edge is near where it is given
_NEAR_MEAN_RATE = 0.75  # an edge over this share of the mean sampling rate is flagged
_PAST_MEAN_RATE = 1.5  # and one over this share is withheld
_CLIPPING_S = 0.05
_CLIPPED_SHARE = 0.04  # of the samples in that time, at either end of the window's range
_SHORTEST_GAP_S = 0.015  # between kept samples; a shorter hole is drawn
_MOST_MISSING = 1e-3  # of the points outside gaps, that may count as zeros: their error is under the dynamic range


def _is_clipped(samples: np.ndarray, centres: np.ndarray, rate: float) -> np.ndarray:
    """Returns whether each frame has many samples at an end of their channel's range."""
    highest = np.fmax.reduce(samples, axis=1)[:, None]
    lowest = np.fmin.reduce(samples, axis=1)[:, None]
    margin = 1e-3 * (highest - lowest)
    at_rail = (samples >= highest - margin) | (samples <= lowest + margin)
    width = round(_CLIPPING_S * rate)

    def count_around_frames(mask: np.ndarray) -> np.ndarray:
        return width * uniform_filter1d(mask.sum(axis=0, dtype=np.float32), width)[centres]

    # Any signal touches each end of its range once, so two samples there are allowed.
    return count_around_frames(at_rail) > _CLIPPED_SHARE * count_around_frames(~np.isnan(samples)) + 2.5


def _in_gaps(samples: np.ndarray, rate: float) -> np.ndarray:
    """Returns whether each point is in a long hole of any channel."""
    width = round(_SHORTEST_GAP_S * rate) | 1
    deep_in_hole = minimum_filter1d(np.isnan(samples), width)
    return maximum_filter1d(deep_in_hole, width).any(axis=0)


def _is_silent(power: np.ndarray) -> np.ndarray:
    """Returns whether each of the periodograms (frames, bins) is 70 dB or more under the loud ones."""
    mean_power = power.mean(axis=1)
    return mean_power <= 1e-7 * np.quantile(mean_power, 0.9)


def _spectrogram(frames: Frames, sign: int) -> np.ndarray:
    """Returns the power (frames, SPECTROGRAM_BINS) of the forward side, if `sign` is 1, or the reverse if it is -1."""
    power = frames.power[:, sign * np.arange(frames.side_bins)]
    smooth = uniform_filter1d(power, max(frames.side_bins // SPECTROGRAM_BINS, 1))
    shown_bins = np.linspace(0, frames.side_bins, SPECTROGRAM_BINS, endpoint=False).astype(int)
    return smooth[:, shown_bins].astype(np.float32)


def _hidden_by_aliases(trace: Trace) -> np.ndarray:
    """Returns where (frames, 2) a direction of I/Q is hidden by flow that folded over from the other.

    Flow at the Nyquist frequency belongs to the direction whose band is fuller.
    """
    at_nyquist = (trace.flags == QualityFlag.AT_NYQUIST).any(axis=1)
    hidden = np.zeros(trace.hz.shape, bool)
    for start, stop in runs(maximum_filter1d(at_nyquist, 7)):
        mean_spectra = trace.spectrogram[start:stop].mean(axis=0)
        emptier = np.median(mean_spectra, axis=1).argmin()
        hidden[start:stop, emptier] = True
    return hidden


def _trace_full_rate(frames: Frames, usable: np.ndarray, highest_hz: float) -> Trace:
    """Traces audio that has every point, up to a frequency. `usable` is a mask (frames,)."""
    signs = (1, -1) if frames.iq else (1,)
    silent = _is_silent(frames.power)
    usable = usable & ~silent
    if usable.sum() < _LEAST_USABLE_FRAMES:
        return withheld_trace(len(usable), len(signs), QualityFlag.SILENT)
    buzz = interference.is_periodic(frames.power, frames.rate)
    usable = usable & ~buzz
    if usable.sum() < _LEAST_USABLE_FRAMES:
        return withheld_trace(len(usable), len(signs), QualityFlag.INTERFERENCE)

    bins = np.arange(min(round(highest_hz / frames.bin_hz), frames.side_bins))
    directions = [max_frequency.estimate(frames, sign * bins, usable) for sign in signs]
    hz = np.column_stack([direction.hz for direction in directions])
    confidence = np.column_stack([direction.confidence for direction in directions])
    trace = Trace(
        hz=hz,
        quality=confidence,
        flags=np.zeros(hz.shape, np.int8),
        spectrogram=np.stack([_spectrogram(frames, sign) for sign in signs], axis=1),
        draws=hz[:, :, None],
    )

    unsure = (median_filter(confidence, (7, 1)) < _LEAST_CONFIDENCE) | (confidence == 0)
    pulseless = np.broadcast_to([direction.pulseless for direction in directions], hz.shape)
    trace = trace.with_flag(QualityFlag.AT_NYQUIST, hz > NYQUIST_SHARE * highest_hz)
    trace = trace.with_flag(QualityFlag.LOW_SNR, unsure)
    trace = trace.with_flag(QualityFlag.NOT_PULSATILE, pulseless)
    trace = trace.with_flag(QualityFlag.INTERFERENCE, buzz)
    if frames.iq:
        trace = trace.with_flag(QualityFlag.ALIASED, _hidden_by_aliases(trace))
    return trace.with_flag(QualityFlag.SILENT, silent)


def _trace_thinned(thinned: Thinned, usable: np.ndarray, wall_hz: float, draw_count: int) -> Trace:
    """Traces each of several draws of the full-rate audio, and pools them. `usable` is a mask (frames,)."""
    rate = thinned.rate
    ratio = float(np.median(thinned.ratios[usable]))
    draws = [Frames(audio, thinned.centres, rate, wall_hz) for audio in draw_audio(thinned, draw_count)]
    silent = _is_silent(thinned.power)
    suspect = interference.is_periodic(thinned.power, rate, ratio)
    buzz = interference.confirmed(suspect, draws[0].power, rate)
    usable = usable & ~buzz & ~silent
    if usable.sum() < _LEAST_USABLE_FRAMES:
        flag = QualityFlag.INTERFERENCE if buzz.any() else QualityFlag.SILENT
        return withheld_trace(len(usable), len(thinned.samples), flag)

    trace = pool([_trace_full_rate(frames, usable, rate / 2) for frames in draws])
    mean_rates = rate * np.maximum(thinned.ratios[:, None], ratio)
    share_of_mean_rate = trace.hz / mean_rates
    hardly_flows = np.mean(trace.hz > 0, axis=0) < 0.1
    may_hide_flow = hardly_flows & (ratio < _LEAST_RATIO_FOR_NO_FLOW)
    trace = trace.with_flag(QualityFlag.NEAR_SAMPLING_RATE, share_of_mean_rate > _NEAR_MEAN_RATE)
    trace = trace.with_flag(QualityFlag.SPARSE, (share_of_mean_rate > _PAST_MEAN_RATE) | may_hide_flow)
    trace = trace.with_flag(QualityFlag.INTERFERENCE, buzz)
    return trace.with_flag(QualityFlag.SILENT, silent)


def _recovery_error(samplings: Sequence[Sampling]) -> float:
    """Returns the estimated error of recovered audio, as a share of its RMS: 0 for samples, and NaN if not known."""
    largest = 0.0
    for sampling in samplings:
        if not sampling.estimated:
            continue
        if sampling.prdn is None or sampling.resampled:
            return np.nan
        largest = np.maximum(largest, sampling.prdn / 100)
    return float(largest)


def _draws_around_recovery(samples: np.ndarray, error: float, count: int) -> Iterator[np.ndarray]:
    """Yields draws of the audio behind a close recovery or rounding, by adding white noise of that share of its RMS."""
    random = np.random.default_rng(0)
    noise_rms = error * np.nanstd(samples, axis=1, keepdims=True)
    for _ in range(count):
        yield samples + noise_rms * random.normal(size=samples.shape)


def _reason_not_to_trace(samples: np.ndarray, rate: float, recovery_error: float) -> QualityFlag:
    """Returns the flag of a window that has nothing to trace, or else NONE."""
    if np.isnan(recovery_error) or recovery_error**2 >= 1 / DYNAMIC_RANGE:  # flow that counts may be missing
        return QualityFlag.RECOVERED
    if samples.shape[1] < SHORTEST_WINDOW_S * rate:
        return QualityFlag.SHORT
    if np.count_nonzero(~np.isnan(samples), axis=1).min() < _LEAST_SAMPLES:
        return QualityFlag.SILENT
    return QualityFlag.NONE


def trace_window(
    samples: np.ndarray,
    centres: np.ndarray,
    *,
    rate: float,
    wall_hz: float,
    samplings: Sequence[Sampling],
    draw_count: int,
) -> Trace:
    """Traces the maximum frequency of one probe through one window. For I/Q, forward flow is the first direction.

    Parameters
    ----------
    samples : (1, points) of audio or (2, points) of I and Q, NaN where there is no sample
    centres : (frames,), in points
    rate, wall_hz : the grid's rate and the wall filter's cut-off, in Hz
    samplings : how each channel was sampled
    draw_count : how many draws of the full-rate audio to trace, if it was thinned, recovered or rounded
    """
    frame_count = len(centres)
    directions = len(samples)
    error = _recovery_error(samplings)
    flag = _reason_not_to_trace(samples, rate, error)
    if flag != QualityFlag.NONE:
        return withheld_trace(frame_count, directions, flag)
    std = np.nanstd(samples, axis=1).min()
    varies = std > 1e-12 * np.nanmax(np.abs(samples))
    if not varies:
        return withheld_trace(frame_count, directions, QualityFlag.SILENT)
    rounding_error = max(sampling.max_error or 0 for sampling in samplings) / np.sqrt(3) / std
    if rounding_error**2 >= 1 / DYNAMIC_RANGE:
        return withheld_trace(frame_count, directions, QualityFlag.ROUNDED)
    error = max(error, rounding_error)
    samples = samples / std

    clipped = _is_clipped(samples, centres, rate)
    in_gaps = _in_gaps(samples, rate)
    near_gap = maximum_filter1d(in_gaps, taper_length(rate) // 2)[centres]
    usable = ~near_gap & ~clipped
    ratio = 1 - np.isnan(samples[:, ~in_gaps]).mean() if usable.any() else 0
    mean_rate = ratio * rate
    least_mean_rate = max(_LEAST_MEAN_RATE_HZ, 4 * wall_hz + 200)

    if usable.sum() < _LEAST_USABLE_FRAMES or ratio < _LEAST_RATIO or mean_rate < least_mean_rate:
        trace = withheld_trace(frame_count, directions, QualityFlag.SPARSE)
    elif any(sampling.aliased for sampling in samplings):
        # The aliases of uniform sampling are lines, so the band ends where they begin.
        filled = np.where(in_gaps, np.nan, [spline(channel) for channel in samples])
        trace = _trace_full_rate(Frames(filled, centres, rate, wall_hz), usable, mean_rate / 2)
    elif 1 - ratio > _MOST_MISSING:
        trace = _trace_thinned(Thinned(samples, centres, rate, wall_hz), usable, wall_hz, draw_count)
    elif error > 0:
        draws = _draws_around_recovery(samples, error, draw_count)
        trace = pool([_trace_full_rate(Frames(audio, centres, rate, wall_hz), usable, rate / 2) for audio in draws])
    else:
        trace = _trace_full_rate(Frames(samples, centres, rate, wall_hz), usable, rate / 2)

    trace = trace.with_flag(QualityFlag.CLIPPED, clipped)
    return trace.with_flag(QualityFlag.SILENT, near_gap)
