"""One probe's maximum frequency in one window, with a quality flag wherever it cannot be trusted."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter, uniform_filter1d

from subnyq.holes import runs
from subnyq.recovery.interpolation import spline
from subnyq.tcd.audio import interference, tracking
from subnyq.tcd.audio.frames import Frames

_SHORTEST_S, _LEAST_FRAMES = 0.6, 48  # of a window, and of the frames in it that can be used
_LEAST_RATIO, _LEAST_SAMPLES_A_SECOND = 0.06, 500  # to trace at all
_LEAST_TO_RULE_OUT_FLOW = 0.22  # the ratio under which aliases could hide flow that was not found
_LEAST_CONFIDENCE = 0.4  # the posterior probability that the edge is near where it is given
_STRAINED, _BEYOND = 0.75, 1.5  # an edge, over the mean sampling rate
_CLIPPED = 0.04  # of the samples in 50 ms, at either end of the window's range
_SPECTROGRAM_BINS = 200


class QualityFlag(IntEnum):
    """Up to NEAR_SAMPLING_RATE the maximum frequency is given. From LOW_SNR on it is withheld."""

    NONE = 0
    AT_NYQUIST = 1
    NEAR_SAMPLING_RATE = 2
    LOW_SNR = 3
    ALIASED = 4
    NOT_PULSATILE = 5
    INTERFERENCE = 6
    SPARSE = 7
    CLIPPED = 8
    SILENT = 9
    SHORT = 10


REASONS = {
    QualityFlag.AT_NYQUIST: "reaches the top of the spectrum, so it is cut off; record at a higher rate",
    QualityFlag.NEAR_SAMPLING_RATE: (
        "comes near the mean sampling rate, so its peaks may be higher than shown; use a higher ratio"
    ),
    QualityFlag.LOW_SNR: "cannot be told from the noise; aim the probe, or use a higher ratio",
    QualityFlag.ALIASED: "is hidden by flow that folded over from the other direction; record at a higher rate",
    QualityFlag.NOT_PULSATILE: "has no pulse, so it cannot be told from a band of noise; aim the probe at an artery",
    QualityFlag.INTERFERENCE: "is drowned by a periodic buzz; move phones and chargers away from the probe",
    QualityFlag.SPARSE: "was sampled too sparsely; use a higher ratio",
    QualityFlag.CLIPPED: "is clipped; turn the gain down",
    QualityFlag.SILENT: "has no signal; check the cable, or the gaps",
    QualityFlag.SHORT: f"is shorter than a beat; record for at least {_SHORTEST_S:g} s",
}


class Trace(NamedTuple):
    """Each is (frames, directions), and the spectrogram has bins from 0 to the Nyquist frequency besides."""

    hz: np.ndarray
    quality: np.ndarray
    flags: np.ndarray
    spectrogram: np.ndarray  # power density


def _clipped(samples: np.ndarray, centres: np.ndarray, rate: float) -> np.ndarray:
    high, low = np.fmax.reduce(samples, axis=1)[:, None], np.fmin.reduce(samples, axis=1)[:, None]
    margin = 1e-3 * (high - low)
    flags = np.array([(samples >= high - margin) | (samples <= low + margin), ~np.isnan(samples)], np.float32)
    width = round(0.05 * rate)
    railed, kept = width * uniform_filter1d(flags.sum(axis=1), width)[:, centres]
    return railed > _CLIPPED * kept + 2.5


def _spectrogram(frames: Frames, side: np.ndarray) -> np.ndarray:
    density = frames.dealiased(frames.power)[:, side]
    if frames.ratio < 0.9:
        density = uniform_filter(density, (3, 5))
    at = np.linspace(0, len(side), _SPECTROGRAM_BINS, endpoint=False).astype(int)
    return uniform_filter1d(density, max(len(side) // _SPECTROGRAM_BINS, 1))[:, at].astype(np.float32)


def trace_window(
    samples: np.ndarray, centres: np.ndarray, wanted: slice, rate: float, wall_hz: float, uniform: bool
) -> Trace:
    """`samples` is (1, points) of audio or (2, points) of I and Q. Forward flow comes first."""
    shape, counts = (len(centres), len(samples)), np.count_nonzero(~np.isnan(samples), axis=1)
    hz, quality, flags = np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int8)
    spectrogram = np.zeros((*shape, _SPECTROGRAM_BINS), np.float32)
    if samples.shape[1] < _SHORTEST_S * rate:
        flags[:] = QualityFlag.SHORT
    elif counts.min() < 16 or not (spread := np.nanstd(samples, axis=1).min()) > 1e-12 * np.nanmax(np.abs(samples)):
        flags[:] = QualityFlag.SILENT
    else:
        clipped, highest = _clipped(samples, centres, rate), rate / 2
        if uniform:  # its aliases are lines, not noise, so the band ends where they begin
            apart = np.diff(np.flatnonzero(~np.isnan(samples[0])))
            highest /= apart[apart <= 4 * np.median(apart)].mean()
            near = maximum_filter1d(~np.isnan(samples), int(4 * np.median(apart)) | 1)
            samples = np.where(near, [spline(channel) for channel in samples], np.nan)
        frames = Frames(samples / spread, centres, rate, wall_hz)
        mean_rate, loudness = frames.ratio * rate, frames.power.mean(axis=1)
        present = (frames.counts > 0.3 * frames.ratio * frames.size) & (loudness > 1e-7 * np.quantile(loudness, 0.9))
        usable, bins = present & ~clipped, np.arange(min(round(highest / frames.hz[1]), frames.size))
        if frames.ratio < _LEAST_RATIO or min(mean_rate, 2 * highest) < max(_LEAST_SAMPLES_A_SECOND, 4 * wall_hz + 200):
            flags[:] = QualityFlag.SPARSE
        elif usable.sum() < _LEAST_FRAMES:
            flags[:] = QualityFlag.SILENT
        elif (usable := usable & ~(buzz := interference.is_periodic(frames))).sum() < _LEAST_FRAMES:
            flags[:] = QualityFlag.INTERFERENCE
        else:
            for d, sign in enumerate((1, -1)[: len(samples)]):
                edges, quality[:, d], steady = tracking.track(frames, sign * bins, usable, wanted)
                hz[:, d], spectrogram[:, d] = edges, _spectrogram(frames, sign * np.arange(frames.size))
                blind = frames.ratio < _LEAST_TO_RULE_OUT_FLOW and np.mean(edges > 0) < 0.1
                tests = {
                    QualityFlag.INTERFERENCE: buzz,
                    QualityFlag.NOT_PULSATILE: steady,
                    QualityFlag.SPARSE: (edges > _BEYOND * mean_rate) | blind,
                    QualityFlag.LOW_SNR: (median_filter(quality[:, d], 7) < _LEAST_CONFIDENCE) | (quality[:, d] == 0),
                    QualityFlag.NEAR_SAMPLING_RATE: edges > _STRAINED * mean_rate,
                    QualityFlag.AT_NYQUIST: edges > 0.95 * highest,
                }
                flags[:, d] = np.select([np.broadcast_to(test, len(edges)) for test in tests.values()], list(tests))
            for start, stop in runs(
                maximum_filter1d((flags == QualityFlag.AT_NYQUIST).any(axis=1), 7) & (len(samples) == 2)
            ):
                # Whichever direction got there first owns the flow at the Nyquist frequency.
                flags[start:stop, hz[start : start + 4].sum(axis=0).argmin()] = QualityFlag.ALIASED
        flags[~present], flags[clipped] = QualityFlag.SILENT, QualityFlag.CLIPPED
    withheld = flags >= QualityFlag.LOW_SNR
    quality = np.where(withheld, 0, np.where(flags > 0, np.minimum(quality, 0.5), quality))
    return Trace(np.where(withheld, np.nan, hz)[wanted], quality[wanted], flags[wanted], spectrogram[wanted])
