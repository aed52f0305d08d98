"""Estimates the maximum Doppler frequency, the spectrum's *edge*, by maximum likelihood with a hidden Markov model.

A frame is Gaussian with the spectrum noise(f) + gain * flow(f) * [f < edge]. The edge's path and the two spectra are
estimated from each other in turn, as in expectation-maximisation.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from subnyq.tcd.audio import edge_path
from subnyq.tcd.audio.background import Background, as_continuous_flow, initial_estimate, refined
from subnyq.tcd.audio.edge_path import EdgePath
from subnyq.tcd.audio.frames import Frames

_FLOW_GAINS = (0.3, 1.0, 3.0)
_NOISE_GAIN = 2.0  # by which the noise may swell, as under a gain control or a loudspeaker's distortion
_COARSE_SPACING = 0.05  # of the candidate edges, as a share
_FINE_SPACING = 0.018

# Log priors, in nats a frame.
_FOR_CONTINUOUS_FLOW = 0.3
_FOR_NO_FLOW = 0.2
_AGAINST_EDGE_IN_CONTINUOUS_FLOW = 8

# The test of a run of flow.
_LEAST_SNR = 2.0  # which a strong run reaches for 50 ms
_WEAK_BEAT_NATS = 6.0  # a frame: twice what noise gave on an occluded artery

# The test for a pulse.
_BEAT_FRAMES = 150  # a stretch this long holds a beat
_LEAST_PULSE_RATIO = 1.25  # systole's edge over diastole's
_LEAST_PULSE_NATS = 0.05  # a frame, against the best constant edge
_MOST_NATS = 6  # that one frame can count for
_CLICK_FILTER_FRAMES = 15  # of a median, which leaves only a rise that lasts 80 ms, as a systole does


class MaxFrequency(NamedTuple):
    """The maximum frequency of one direction's flow."""

    hz: np.ndarray  # (frames,), and 0 for no flow
    confidence: np.ndarray  # (frames,): the probability that the edge is near there; 0 for a run that may be noise
    pulseless: bool  # there is a band, but nothing shows that it pulses


def _candidate_spectra(frames: Frames, background: Background, edges_hz: np.ndarray, swelling: bool) -> np.ndarray:
    """Returns the two-sided spectra (shapes, edges, bins) that a frame with each edge may have.

    Flow may fill its band as usual, evenly, or only near the top, and each of those at several gains. With `swelling`
    one more shape has louder noise, or a band of noise that swells would be taken for flow up to its top.
    """
    side = background.side
    hz = np.abs(frames.hz[side])
    # The share of each bin that lies under each edge: (edges, side bins).
    under_edge = np.clip((edges_hz[:, None] - hz) / hz[1] + 0.5, 0, 1).astype(np.float32)
    near_edge = hz > 0.55 * edges_hz[:, None]
    least_flow = 1.5 * (ndimage.median_filter(background.noise[side], 21, mode="nearest") + background.floor)
    gains = np.array(_FLOW_GAINS, np.float32)[:, None, None]

    def at_each_gain(shape: np.ndarray, least: np.ndarray) -> np.ndarray:
        return under_edge * np.maximum(gains * shape, least, dtype=np.float32)

    flow_at_edge = np.interp(edges_hz, hz, background.flow)[:, None]
    even = np.minimum(background.flow, 1.3 * flow_at_edge)
    only_near_edge = background.flow * np.where(near_edge, 1, 0.05)
    flows = np.concatenate(
        [
            at_each_gain(background.flow, least_flow),
            at_each_gain(even, least_flow),
            at_each_gain(only_near_edge, least_flow * near_edge),
        ]
    )
    spectra = np.tile(background.noise.astype(np.float32), (len(flows), len(edges_hz), 1))
    if swelling:
        flow_over_loud_noise = under_edge * np.maximum(background.flow, _NOISE_GAIN * least_flow, dtype=np.float32)
        flows = np.concatenate([flows, [flow_over_loud_noise]])
        spectra = np.concatenate([spectra, _NOISE_GAIN * spectra[:1]])

    # Slices are several times faster here than the indices in `side`. Real audio has its flow on both sides.
    is_forward = side[1] > 0
    if is_forward:
        spectra[:, :, : len(hz)] += flows
    if not is_forward or not frames.iq:
        spectra[:, :, : -len(hz) : -1] += flows[:, :, 1:]
    return spectra


class _EdgeFit:
    """The likelihood of every candidate edge in every frame, under one estimate of the background.

    Attributes
    ----------
    candidates : (candidates,), in Hz
    log_likelihood : (frames, candidates)
        Under each candidate's likeliest shape. It is 0 in the frames that are not usable.
    """

    def __init__(
        self, frames: Frames, background: Background, usable: np.ndarray, spacing: float, top_hz: float = np.inf
    ) -> None:
        self.background = background
        hz = np.abs(frames.hz[background.side])
        highest_hz = min(max(1.3 * top_hz + 500, 2000), hz[-1])
        self.candidates = edge_path.candidate_edges(frames.wall_hz + 80, highest_hz, spacing)

        # Until the continuous flow has been taken out of the noise, louder noise would stand in for weak flow.
        swelling = spacing == _FINE_SPACING and background.continuous_bins > 0
        spectra = _candidate_spectra(frames, background, self.candidates, swelling)
        bins = background.side[hz >= frames.wall_hz]
        by_spectrum = frames.whittle_log_likelihood(spectra.reshape(-1, len(frames.hz)), bins, background.floor)
        by_shape = by_spectrum.reshape(len(usable), -1, len(self.candidates))
        self.log_likelihood = by_shape.max(axis=1) * usable[:, None]

    @cached_property
    def edges_hz(self) -> np.ndarray:
        """The edge's path (frames,)."""
        return edge_path.decode(self.log_likelihood, self.candidates).hz

    def relative_log_likelihood(self) -> np.ndarray:
        """Returns the log likelihood (frames, candidates), less the largest in each frame."""
        return self.log_likelihood - self.log_likelihood.max(axis=1, keepdims=True)

    def along_path(self, values: np.ndarray, edges_hz: np.ndarray) -> np.ndarray:
        """Picks from `values` (frames, candidates) those of the candidate nearest to each frame's edge."""
        nearest = np.abs(self.candidates - edges_hz[:, None]).argmin(axis=1)
        return values[np.arange(len(edges_hz)), nearest]

    def path_log_likelihood(self) -> float:
        return self.along_path(self.log_likelihood, self.edges_hz).sum()


def _first_fit(frames: Frames, side: np.ndarray, usable: np.ndarray) -> _EdgeFit:
    """Fits the edge as if the flow stops between beats, and as if it does not. Returns the likelier fit."""
    intermittent = _EdgeFit(frames, initial_estimate(frames, side, usable), usable, _COARSE_SPACING)
    background = as_continuous_flow(frames, intermittent.background)
    if background is None:
        return intermittent
    continuous = _EdgeFit(frames, background, usable, _COARSE_SPACING)
    threshold = intermittent.path_log_likelihood() - _FOR_CONTINUOUS_FLOW * usable.sum()
    hardly_flows = np.mean(intermittent.edges_hz > 0) < 0.1
    if continuous.path_log_likelihood() > threshold or hardly_flows:
        return continuous
    return intermittent


def _snr(frames: Frames, background: Background, edges_hz: np.ndarray) -> np.ndarray:
    """Returns each frame's ratio of flow to noise, in power, in the upper part of the band under its edge."""
    side = background.side
    hz = np.abs(frames.hz[side])
    in_band = (hz >= frames.wall_hz) & (hz < edges_hz[:, None]) & (hz > 0.4 * edges_hz[:, None])
    excess = frames.power[:, side] - frames.expected_power(background.noise)[side]
    flow_power = np.sum(in_band * excess, axis=1)
    noise_power = in_band @ (background.noise[side] + background.floor)
    return ndimage.median_filter(flow_power / (noise_power + 1e-30), 9)


def _without_noise_runs(path: EdgePath, snr: np.ndarray, log_ratios: np.ndarray) -> MaxFrequency:
    """Drops the runs of flow that may be noise. `snr`, and the `log_ratios` of flow to no flow, are (frames,).

    A run whose SNR is high is kept. A weaker one is kept if its likelihood ratio is high and the window has a strong
    run too. If just one of those two holds, the run gets a confidence of 0, which flags it. Otherwise it is no flow.
    """
    flowing = path.hz > 0
    run_of_frame, count = ndimage.label(flowing)
    run_numbers = np.arange(count + 1)
    peak_snr = np.array(ndimage.maximum(snr, run_of_frame, run_numbers))
    mean_log_ratio = ndimage.mean(log_ratios, run_of_frame, run_numbers)

    strong = flowing & (peak_snr > _LEAST_SNR)[run_of_frame]
    likely = (mean_log_ratio > _WEAK_BEAT_NATS)[run_of_frame]
    kept = strong | (likely & strong.any())
    unsure = flowing & ~kept & (likely | strong.any())
    return MaxFrequency(hz=np.where(kept, path.hz, 0), confidence=np.where(unsure, 0, path.confidence), pulseless=False)


def _is_pulsatile(fit: _EdgeFit, edges_hz: np.ndarray, usable: np.ndarray) -> bool:
    """Tells whether, in most seconds, the edge rises and falls, and the frames favour that over any constant edge."""
    edges_hz = edges_hz[usable]
    stretches = max(len(edges_hz) // _BEAT_FRAMES, 1)

    without_clicks = ndimage.median_filter(edges_hz, _CLICK_FILTER_FRAMES)
    pulse_ratios = []
    for stretch in np.array_split(without_clicks, stretches):
        systolic_hz = np.quantile(stretch, 0.95)
        diastolic_hz = np.quantile(stretch, 0.1)
        pulse_ratios.append(systolic_hz / max(diastolic_hz, 1))

    log_likelihood = np.maximum(fit.relative_log_likelihood(), -_MOST_NATS)[usable]
    best_constant = log_likelihood.sum(axis=0).argmax()
    log_ratios = fit.along_path(log_likelihood, edges_hz) - log_likelihood[:, best_constant]
    mean_log_ratios = [stretch.mean() for stretch in np.array_split(log_ratios, stretches)]
    return bool(np.median(pulse_ratios) > _LEAST_PULSE_RATIO and np.median(mean_log_ratios) > _LEAST_PULSE_NATS)


def estimate(frames: Frames, side: np.ndarray, usable: np.ndarray) -> MaxFrequency:
    """Estimates the maximum frequency of one direction's flow in each frame.

    Parameters
    ----------
    frames : Frames
    side : (side bins,)
        The indices of that direction's bins, from zero outwards.
    usable : (frames,) of bool
        The frames to learn from. The path runs through the others on its prior alone.
    """
    fit = _first_fit(frames, side, usable)
    for spacing in (_COARSE_SPACING, _COARSE_SPACING, _FINE_SPACING):
        background = refined(frames, fit.background, fit.edges_hz, usable)
        top_hz = min(fit.edges_hz.max(), background.top_hz)
        fit = _EdgeFit(frames, background, usable, spacing, top_hz)

    scores = fit.relative_log_likelihood()
    scores[:, 0] += _FOR_NO_FLOW
    continuous_hz = abs(frames.hz[side[background.continuous_bins]])
    scores[:, fit.candidates < 0.8 * continuous_hz] -= _AGAINST_EDGE_IN_CONTINUOUS_FLOW
    path = edge_path.decode(scores, fit.candidates)

    if background.continuous_bins:
        return MaxFrequency(path.hz, path.confidence, pulseless=not _is_pulsatile(fit, path.hz, usable))
    log_ratios = fit.along_path(scores, path.hz) - scores[:, 0]
    return _without_noise_runs(path, _snr(frames, background, path.hz), log_ratios)
