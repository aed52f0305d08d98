"""Estimates the maximum Doppler frequency, the spectrum's edge, by maximum likelihood with a hidden Markov model.

A frame is Gaussian with the spectrum noise(f) + level * flow(f) * [f < edge]. The edge's path and the two spectra are
estimated from each other in turn, as in expectation-maximisation.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, maximum, mean, median_filter

from subnyq.tcd.audio import background, ensemble, hmm
from subnyq.tcd.audio.background import Background
from subnyq.tcd.audio.frames import Frames

_LEVELS, _EVEN = (0.3, 1.0, 3.0), 4  # of the flow; the shape that is even and at the usual level
_COARSE, _FINE = 0.05, 0.018  # steps between candidate edges, as shares
# Under these ratios aliases blur a periodogram too much: for the last round, and for every round.
_EXACT_UNDER, _ALWAYS_EXACT_UNDER = 0.45, 0.17
_EXACT_SHAPES, _EXACT_EDGES = 3, 39
_ENSEMBLE_UNDER, _ENSEMBLE_FRAMES = 0.6, 8
_FOR_CONTINUOUS, _FOR_NO_FLOW = 0.3, 0.2  # log priors, in nats a frame
_LEAST_PULSE, _LEAST_GAIN, _MOST_EVIDENCE = 1.25, 0.05, 6  # systole's edge over diastole's; nats a frame
_LEAST_SNR = 2.0  # which a strong run of flow reaches for 50 ms
_WEAK_BEAT = 6.0  # nats a frame at the full rate: twice what noise gave on an occluded artery


class Track(NamedTuple):
    edges: np.ndarray  # Hz, and 0 for no flow
    confidence: np.ndarray  # the posterior probability that the edge is near there; 0 for a run that may be noise
    steady: bool  # there is a band, but nothing shows that it pulses


def _candidates(frames: Frames, known: Background, edges: np.ndarray) -> np.ndarray:
    """Spectra (shapes, edges, bins). Flow may fill its band as usual, evenly, or only near the top."""
    hz = np.abs(frames.hz[known.side])
    under, near_top = np.clip((edges[:, None] - hz) / hz[1] + 0.5, 0, 1), hz > 0.55 * edges[:, None]
    even = np.minimum(known.flow, 1.3 * np.interp(edges, hz, known.flow)[:, None])
    least = 1.5 * (median_filter(known.noise[known.side], 21, mode="nearest") + known.floor)
    shapes = ((known.flow, least), (even, least), (known.flow * np.where(near_top, 1, 0.05), least * near_top))
    flows = np.array([under * np.maximum(level * shape, floor) for shape, floor in shapes for level in _LEVELS])
    spectra = np.tile(known.noise.astype(np.float32), (*flows.shape[:2], 1))
    spectra[:, :, known.side] += flows
    if len(frames.kept) == 1:
        spectra[:, :, -known.side[1:]] += flows[:, :, 1:]
    return spectra


class _Iteration:
    """Every candidate's likelihood in every frame under one background, and the path that follows."""

    def __init__(self, frames: Frames, known: Background, usable: np.ndarray, step: float, highest: float) -> None:
        hz = np.abs(frames.hz[known.side])
        self.frames, self.known, self.usable = frames, known, usable
        self.edges = hmm.states(frames.wall_hz + 80, min(max(1.3 * highest + 500, 2000), hz[-1]), step)
        self.spectra = _candidates(frames, known, self.edges)
        if frames.ratio < _ALWAYS_EXACT_UNDER and len(frames.kept) == 1 and step == _COARSE:
            by_shape = frames.exact_log_likelihood(self.spectra[_EVEN] + 0.2 * known.floor, slice(None))
        else:
            flat = self.spectra.reshape(-1, self.spectra.shape[2])
            by_shape = frames.whittle_log_likelihood(flat, known.side[hz >= frames.wall_hz], known.floor)
        self.by_shape = by_shape.reshape(len(usable), -1, len(self.edges)) * usable[:, None, None]
        self.likelihoods = self.by_shape.max(axis=1)
        self.found = hmm.path(self.likelihoods, self.edges)[0]

    def nearest(self, path: np.ndarray) -> np.ndarray:
        return np.abs(self.edges - path[:, None]).argmin(axis=1)

    def along_path(self) -> np.ndarray:
        """(frames, shapes)"""
        return self.by_shape[np.arange(len(self.found)), :, self.nearest(self.found)]

    def make_exact(self, wanted: slice) -> None:
        """With the few shapes that explain most, and at fewer edges."""
        fits, shapes = self.along_path()[self.found > 0], [_EVEN]
        while len(shapes) < _EXACT_SHAPES and len(fits):
            shapes.append(int(np.maximum(fits, fits[:, shapes].max(axis=1, keepdims=True)).sum(axis=0).argmax()))
        some = np.unique(np.append(np.linspace(1, len(self.edges) - 1, _EXACT_EDGES).round(), 0)).astype(int)
        spectra = self.spectra[shapes][:, some].reshape(-1, self.spectra.shape[2]) + 0.5 * self.known.floor
        exact = self.frames.exact_log_likelihood(spectra, wanted) * self.usable[wanted, None]
        between = np.array([np.interp(self.edges, self.edges[some], row) for row in np.eye(len(some))])
        self.likelihoods[wanted] = exact.reshape(len(exact), -1, len(some)).max(axis=1) @ between

    def evidence(self, guide: np.ndarray) -> np.ndarray:
        """Sparse frames borrow from the other beats of the path `guide`."""
        own = self.likelihoods - self.likelihoods.max(axis=1, keepdims=True)
        if (lent := _ENSEMBLE_FRAMES * (1 - self.frames.ratio / _ENSEMBLE_UNDER)) <= 0:
            return own
        return ensemble.averaged(own, self.edges, ensemble.same_phase(own, guide), lent)


def _screened(now: _Iteration, evidence: np.ndarray, found: np.ndarray, confidence: np.ndarray) -> Track:
    """Keeps a run of flow whose SNR is high. For a weaker one there are two signs that it is flow: its likelihood ratio
    is high, and the window has other flow. With both it is kept, with one it is flagged, and with none it is noise."""
    frames, known = now.frames, now.known
    hz, noise = np.abs(frames.hz[known.side]), known.noise[known.side]
    plain = frames.expected(known.noise)[known.side]
    band = (hz >= frames.wall_hz) & (hz < found[:, None]) & (hz > 0.4 * found[:, None])
    floor = band @ (noise + known.floor) + 6 * band @ np.maximum(plain - noise, 0) / np.sqrt(band.sum(axis=1) + 1)
    snr = median_filter(np.sum(band * (frames.power[:, known.side] - plain), axis=1) / (floor + 1e-30), 9)
    gains = evidence[np.arange(len(found)), now.nearest(found)] - evidence[:, 0]
    runs, count = label(found > 0)
    strong = (np.array(maximum(snr, runs, np.arange(count + 1))) > _LEAST_SNR)[runs] & (found > 0)
    likely = (mean(gains, runs, np.arange(count + 1)) > _WEAK_BEAT * frames.ratio)[runs]
    kept = strong | (likely & strong.any())
    unsure = (found > 0) & ~kept & (likely | strong.any())
    return Track(found * kept, confidence * ~unsure, steady=False)


def _is_pulsatile(now: _Iteration, found: np.ndarray) -> bool:
    """Whether the frames' own evidence favours a rise and fall, in most seconds, over any constant edge."""
    own = np.maximum(now.likelihoods - now.likelihoods.max(axis=1, keepdims=True), -_MOST_EVIDENCE)[now.usable]
    path = now.nearest(found[now.usable])
    gains = own[np.arange(len(own)), path] - own[:, own.sum(axis=0).argmax()]
    parts = max(len(own) // 150, 1)
    swings = [
        np.quantile(part, 0.95) / max(np.quantile(part, 0.1), 1) for part in np.array_split(found[now.usable], parts)
    ]
    return bool(
        np.median(swings) > _LEAST_PULSE
        and np.median([part.mean() for part in np.array_split(gains, parts)]) > _LEAST_GAIN
    )


def track(frames: Frames, side: np.ndarray, usable: np.ndarray, wanted: slice) -> Track:
    """`side` is one direction's bins from zero up. Only `wanted` frames get the exact likelihood."""
    now = _Iteration(frames, background.initial_estimate(frames, side, usable), usable, _COARSE, np.inf)
    if unbroken := background.as_continuous_flow(frames, now.known):
        other = _Iteration(frames, unbroken, usable, _COARSE, np.inf)
        ours, theirs = (each.along_path().max(axis=1).sum() for each in (now, other))
        now = (
            other
            if theirs > ours - _FOR_CONTINUOUS / min(3 * frames.ratio, 1) * usable.sum() or np.mean(now.found > 0) < 0.1
            else now
        )
    for step in (_COARSE, _COARSE, _FINE):
        found = hmm.path(now.evidence(now.found), now.edges)[0] if frames.ratio < _ENSEMBLE_UNDER else now.found
        known = background.refined(frames, now.known, found, usable)
        now = _Iteration(frames, known, usable, step, min(found.max(), known.top))
    if frames.ratio < _EXACT_UNDER and len(frames.kept) == 1:
        now.make_exact(wanted)
    evidence = now.evidence(found)
    evidence[:, 0] += _FOR_NO_FLOW
    evidence[:, now.edges < 0.8 * abs(frames.hz[side[known.continuous]])] -= 8
    found, confidence = hmm.path(evidence, now.edges)
    if not known.continuous:
        return _screened(now, evidence, found, confidence)
    return Track(found, confidence, not _is_pulsatile(now, found))
