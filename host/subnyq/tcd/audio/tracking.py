"""Finds the edge of the flow in one window, by weighing candidate spectra against each frame's samples.

The path of the edge and the spectra of noise and flow are estimated from each other, in turn.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, maximum, median_filter

from subnyq.tcd.audio import background, chain, pooling
from subnyq.tcd.audio.background import Background
from subnyq.tcd.audio.frames import Frames

_LEVELS, _EVEN = (0.3, 1.0, 3.0), 4  # of the flow; the shape that is even and at the usual level
_COARSE, _FINE = 0.05, 0.018  # steps between candidate edges, as shares
# Under these ratios aliases blur a periodogram too much: for the last round, and for every round.
_EXACT_UNDER, _ALWAYS_EXACT_UNDER = 0.45, 0.17
_EXACT_SHAPES, _EXACT_EDGES = 3, 39
_POOLED_UNDER, _POOLED_FRAMES = 0.6, 8
_FOR_UNBROKEN, _FOR_NO_FLOW = 0.3, 0.2  # nats a frame
_LEAST_PULSE, _LEAST_GAIN, _MOST_EVIDENCE = 1.25, 0.05, 6  # systole's edge over diastole's; nats a frame
_LEAST_CONTRAST = 2.0  # over the noise, which a run of flow must reach for 50 ms


class Track(NamedTuple):
    edges: np.ndarray  # Hz, and 0 for no flow
    sureness: np.ndarray  # the chance that the edge is near there
    steady: bool  # there is a band, but nothing shows that it pulses


def _candidates(frames: Frames, known: Background, edges: np.ndarray) -> np.ndarray:
    """Spectra (shapes, edges, bins). Flow may fill its band as usual, evenly, or only near the top."""
    hz = np.abs(frames.hz[known.side])
    under, near_top = np.clip((edges[:, None] - hz) / hz[1] + 0.5, 0, 1), hz > 0.55 * edges[:, None]
    even = np.minimum(known.flow, 1.3 * np.interp(edges, hz, known.flow)[:, None])
    least = 1.5 * (median_filter(known.noise[known.side], 21, mode="nearest") + known.faintest)
    shapes = ((known.flow, least), (even, least), (known.flow * np.where(near_top, 1, 0.05), least * near_top))
    flows = np.array([under * np.maximum(level * shape, floor) for shape, floor in shapes for level in _LEVELS])
    spectra = np.tile(known.noise.astype(np.float32), (*flows.shape[:2], 1))
    spectra[:, :, known.side] += flows
    if len(frames.kept) == 1:
        spectra[:, :, -known.side[1:]] += flows[:, :, 1:]
    return spectra


class _Round:
    """Every candidate's likelihood in every frame under one background, and the path that follows."""

    def __init__(self, frames: Frames, known: Background, usable: np.ndarray, step: float, highest: float) -> None:
        hz = np.abs(frames.hz[known.side])
        self.frames, self.known, self.usable = frames, known, usable
        self.edges = chain.states(frames.wall_hz + 80, min(max(1.3 * highest + 500, 2000), hz[-1]), step)
        self.spectra = _candidates(frames, known, self.edges)
        if frames.ratio < _ALWAYS_EXACT_UNDER and len(frames.kept) == 1 and step == _COARSE:
            by_shape = frames.exactly(self.spectra[_EVEN] + 0.2 * known.faintest, slice(None))
        else:
            flat = self.spectra.reshape(-1, self.spectra.shape[2])
            by_shape = frames.roughly(flat, known.side[hz >= frames.wall_hz], known.faintest)
        self.by_shape = by_shape.reshape(len(usable), -1, len(self.edges)) * usable[:, None, None]
        self.likelihoods = self.by_shape.max(axis=1)
        self.found = chain.path(self.likelihoods, self.edges)[0]

    def along_path(self) -> np.ndarray:
        """(frames, shapes)"""
        return self.by_shape[np.arange(len(self.found)), :, np.abs(self.edges - self.found[:, None]).argmin(axis=1)]

    def make_exact(self, wanted: slice) -> None:
        """With the few shapes that explain most, and at fewer edges."""
        fits, shapes = self.along_path()[self.found > 0], [_EVEN]
        while len(shapes) < _EXACT_SHAPES and len(fits):
            shapes.append(int(np.maximum(fits, fits[:, shapes].max(axis=1, keepdims=True)).sum(axis=0).argmax()))
        some = np.unique(np.append(np.linspace(1, len(self.edges) - 1, _EXACT_EDGES).round(), 0)).astype(int)
        spectra = self.spectra[shapes][:, some].reshape(-1, self.spectra.shape[2]) + 0.5 * self.known.faintest
        exact = self.frames.exactly(spectra, wanted) * self.usable[wanted, None]
        between = np.array([np.interp(self.edges, self.edges[some], row) for row in np.eye(len(some))])
        self.likelihoods[wanted] = exact.reshape(len(exact), -1, len(some)).max(axis=1) @ between

    def evidence(self, guide: np.ndarray) -> np.ndarray:
        """Sparse frames borrow from the other beats of the path `guide`."""
        own = self.likelihoods - self.likelihoods.max(axis=1, keepdims=True)
        if (lent := _POOLED_FRAMES * (1 - self.frames.ratio / _POOLED_UNDER)) <= 0:
            return own
        return pooling.pooled(own, self.edges, pooling.peers(own, guide), lent)


def _clear(frames: Frames, known: Background, found: np.ndarray) -> np.ndarray:
    """Whether each frame's run of flow ever stands well over the noise and over its aliases' scatter."""
    hz, noise = np.abs(frames.hz[known.side]), known.noise[known.side]
    plain = frames.expected(known.noise)[known.side]
    band = (hz >= frames.wall_hz) & (hz < found[:, None]) & (hz > 0.4 * found[:, None])
    floor = band @ (noise + known.faintest) + 6 * band @ np.maximum(plain - noise, 0) / np.sqrt(band.sum(axis=1) + 1)
    contrast = median_filter(np.sum(band * (frames.power[:, known.side] - plain), axis=1) / (floor + 1e-30), 9)
    runs, count = label(found > 0)
    return (np.array(maximum(contrast, runs, np.arange(count + 1))) > _LEAST_CONTRAST)[runs]


def _pulses(now: _Round, found: np.ndarray) -> bool:
    """Whether the frames' own evidence favours a rise and fall, in most seconds, over any constant edge."""
    own = np.maximum(now.likelihoods - now.likelihoods.max(axis=1, keepdims=True), -_MOST_EVIDENCE)[now.usable]
    path = np.abs(now.edges - found[now.usable, None]).argmin(axis=1)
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
    now = _Round(frames, background.first_guess(frames, side, usable), usable, _COARSE, np.inf)
    if unbroken := background.as_unbroken_flow(frames, now.known):
        other = _Round(frames, unbroken, usable, _COARSE, np.inf)
        ours, theirs = (each.along_path().max(axis=1).sum() for each in (now, other))
        now = (
            other
            if theirs > ours - _FOR_UNBROKEN / min(3 * frames.ratio, 1) * usable.sum() or np.mean(now.found > 0) < 0.1
            else now
        )
    for step in (_COARSE, _COARSE, _FINE):
        found = chain.path(now.evidence(now.found), now.edges)[0] if frames.ratio < _POOLED_UNDER else now.found
        known = background.refined(frames, now.known, found, usable)
        now = _Round(frames, known, usable, step, min(found.max(), known.top))
    if frames.ratio < _EXACT_UNDER and len(frames.kept) == 1:
        now.make_exact(wanted)
    evidence = now.evidence(found)
    evidence[:, 0] += _FOR_NO_FLOW
    evidence[:, now.edges < 0.8 * abs(frames.hz[side[known.standing]])] -= 8
    found, sureness = chain.path(evidence, now.edges)
    if not known.standing:
        return Track(found * _clear(frames, known, found), sureness, steady=False)
    return Track(found, sureness, not _pulses(now, found))
