"""One probe's edges in one window, each with its quality, and the reason wherever it cannot be trusted."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter, uniform_filter1d

from subnyq.holes import runs
from subnyq.recovery.interpolation import spline
from subnyq.tcd.audio import tracking
from subnyq.tcd.audio.frames import FRAME_HZ, Frames

_SHORTEST_S = 0.6
_LEAST_RATIO, _LEAST_TO_RULE_OUT_FLOW, _LEAST_SAMPLES_A_SECOND = 0.06, 0.22, 500
_STRAINED, _BEYOND = 0.75, 1.5  # an edge, over the mean sampling rate
_CLIPPED = 0.04  # of the samples in 50 ms, at either end of the window's range
_PICTURE_BINS = 200


class Doubt(IntEnum):
    """Up to STRAINED the edge is given. From UNCLEAR on it is withheld."""

    NONE = 0
    CUT_OFF = 1
    STRAINED = 2
    UNCLEAR = 3
    FOLDED = 4
    STEADY = 5
    SPARSE = 6
    CLIPPED = 7
    SILENT = 8
    SHORT = 9


REASONS = {
    Doubt.CUT_OFF: "reaches the top of the spectrum, so it is cut off; record at a higher rate",
    Doubt.STRAINED: "comes near the mean sampling rate, so its peaks may be higher than shown; use a higher ratio",
    Doubt.UNCLEAR: "cannot be told from the noise; aim the probe, or use a higher ratio",
    Doubt.FOLDED: "is hidden by flow that folded over from the other direction; record at a higher rate",
    Doubt.STEADY: "has no pulse, so it cannot be told from a band of noise; aim the probe at an artery",
    Doubt.SPARSE: "was sampled too sparsely; use a higher ratio",
    Doubt.CLIPPED: "is clipped; turn the gain down",
    Doubt.SILENT: "has no signal; check the cable, or the gaps",
    Doubt.SHORT: f"is shorter than a beat; record for at least {_SHORTEST_S:g} s",
}


class Verdicts(NamedTuple):
    """Each is (frames, directions), and the picture has bins from 0 to the Nyquist frequency besides."""

    hz: np.ndarray
    quality: np.ndarray
    doubt: np.ndarray
    picture: np.ndarray  # power density


def _clipped(samples: np.ndarray, centres: np.ndarray, rate: float) -> np.ndarray:
    high, low = np.fmax.reduce(samples, axis=1)[:, None], np.fmin.reduce(samples, axis=1)[:, None]
    margin = 1e-3 * (high - low)
    flags = np.array([(samples >= high - margin) | (samples <= low + margin), ~np.isnan(samples)], np.float32)
    width = round(0.05 * rate)
    railed, kept = width * uniform_filter1d(flags.sum(axis=1), width)[:, centres]
    return railed > _CLIPPED * kept + 2.5


def _picture(frames: Frames, side: np.ndarray) -> np.ndarray:
    density = frames.unaliased(frames.power)[:, side]
    if frames.ratio < 0.9:
        density = uniform_filter(density, (3, 5))
    at = np.linspace(0, len(side), _PICTURE_BINS, endpoint=False).astype(int)
    return uniform_filter1d(density, max(len(side) // _PICTURE_BINS, 1))[:, at].astype(np.float32)


def judge(
    samples: np.ndarray, centres: np.ndarray, wanted: slice, rate: float, wall_hz: float, uniform: bool
) -> Verdicts:
    """`samples` is (1, points) of audio or (2, points) of I and Q. Forward flow comes first."""
    shape, counts = (len(centres), len(samples)), np.count_nonzero(~np.isnan(samples), axis=1)
    hz, quality, doubt = np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int8)
    picture = np.zeros((*shape, _PICTURE_BINS), np.float32)
    if samples.shape[1] < _SHORTEST_S * rate:
        doubt[:] = Doubt.SHORT
    elif counts.min() < 16 or not (spread := np.nanstd(samples, axis=1).min()) > 1e-12 * np.nanmax(np.abs(samples)):
        doubt[:] = Doubt.SILENT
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
            doubt[:] = Doubt.SPARSE
        elif usable.sum() < 0.8 * _SHORTEST_S * FRAME_HZ:
            doubt[:] = Doubt.SILENT
        else:
            for d, sign in enumerate((1, -1)[: len(samples)]):
                edges, quality[:, d], steady = tracking.track(frames, sign * bins, usable, wanted)
                hz[:, d], picture[:, d] = edges, _picture(frames, sign * np.arange(frames.size))
                blind = frames.ratio < _LEAST_TO_RULE_OUT_FLOW and np.mean(edges > 0) < 0.1
                tests = {
                    Doubt.STEADY: steady,
                    Doubt.SPARSE: (edges > _BEYOND * mean_rate) | blind,
                    Doubt.UNCLEAR: median_filter(quality[:, d], 7) < 0.4,
                    Doubt.STRAINED: edges > _STRAINED * mean_rate,
                    Doubt.CUT_OFF: edges > 0.95 * highest,
                }
                doubt[:, d] = np.select([np.broadcast_to(test, len(edges)) for test in tests.values()], list(tests))
            for start, stop in runs(maximum_filter1d((doubt == Doubt.CUT_OFF).any(axis=1), 7) & (len(samples) == 2)):
                # Whichever direction got there first owns the flow at the Nyquist frequency.
                doubt[start:stop, hz[start : start + 4].sum(axis=0).argmin()] = Doubt.FOLDED
        doubt[~present], doubt[clipped] = Doubt.SILENT, Doubt.CLIPPED
    withheld = doubt >= Doubt.UNCLEAR
    quality = np.where(withheld, 0, np.where(doubt > 0, np.minimum(quality, 0.5), quality))
    return Verdicts(np.where(withheld, np.nan, hz)[wanted], quality[wanted], doubt[wanted], picture[wanted])
