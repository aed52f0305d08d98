"""Smooths the spectrum's edge over time, as the posterior median of a hidden Markov model.

The model's states are the candidate edges, in Hz. The first is 0, and means no flow.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, sum_labels

from subnyq.tcd.audio import hmm

WARP_HZ = 800  # candidates are evenly spaced in log(f + WARP_HZ)
_SOFT_LIMIT_NATS = 12.0  # in a frame, past which more counts for little: a click must not pay for two jumps
_SHORTEST_RUN_FRAMES = 5  # of flow
_LEAST_RUN_NATS = 25.0  # a run's log likelihood ratio against no flow
_SWITCH_WEIGHT = 0.02  # of a transition from no flow to flow, or back


class _Laplace(NamedTuple):
    """An asymmetric Laplace density of the edge's step. Its mean rise and fall are shares of the edge plus 600 Hz."""

    weight: float
    rise: float
    fall: float


_STEP_MIXTURE = (
    _Laplace(weight=1, rise=0.012, fall=0.012),
    _Laplace(weight=0.2, rise=0.05, fall=0.025),
    _Laplace(weight=0.004, rise=0.16, fall=0.07),
)


class EdgePath(NamedTuple):
    """The edge in each frame."""

    hz: np.ndarray  # (frames,), and 0 for no flow
    confidence: np.ndarray  # (frames,): the posterior probability that the edge is near there


def candidate_edges(lowest_hz: float, highest_hz: float, spacing: float) -> np.ndarray:
    """Returns the states, in Hz: zero, and then frequencies that are `spacing` apart in log(f + WARP_HZ)."""
    low = lowest_hz + WARP_HZ
    high = highest_hz + WARP_HZ
    count = max(round(np.log(high / low) / spacing), 8)
    return np.append(0, np.geomspace(low, high, count) - WARP_HZ)


def _transition_matrix(candidates: np.ndarray) -> np.ndarray:
    """Returns the probability (candidates, candidates) of a step from the row's edge to the column's in one frame."""
    step_hz = candidates - candidates[:, None]
    scale_hz = 600 + np.maximum(candidates, candidates[:, None])
    widths_hz = np.gradient(candidates)
    transitions = np.zeros(step_hz.shape)
    for weight, rise, fall in _STEP_MIXTURE:
        mean_step_hz = scale_hz * np.where(step_hz > 0, rise, fall)
        decay = np.exp(-np.abs(step_hz) / mean_step_hz)
        transitions += weight * decay * widths_hz / (scale_hz * (rise + fall))

    # Flow starts and stops near the lowest edge.
    over_lowest_hz = candidates - candidates[1]
    transitions[0] = _SWITCH_WEIGHT * np.exp(-over_lowest_hz / 300) * widths_hz / 300
    transitions[:, 0] = _SWITCH_WEIGHT * np.exp(-over_lowest_hz / 150)
    transitions[0, 0] = 1
    return (transitions + 1e-9) / transitions.sum(axis=1, keepdims=True)


def _in_weak_run(states: np.ndarray, log_likelihood: np.ndarray) -> np.ndarray:
    """Returns whether each frame of a path is in a run of flow that is too short or too unlikely to be believed."""
    flowing = states > 0
    run_of_frame, count = label(flowing)
    run_numbers = np.arange(count + 1)
    log_ratios = log_likelihood[np.arange(len(states)), states] - log_likelihood[:, 0]
    run_frames = sum_labels(flowing, run_of_frame, run_numbers)
    run_nats = sum_labels(log_ratios, run_of_frame, run_numbers)
    weak = (run_frames < _SHORTEST_RUN_FRAMES) | (run_nats < _LEAST_RUN_NATS)
    return weak[run_of_frame]


def decode(log_likelihood: np.ndarray, candidates: np.ndarray) -> EdgePath:
    """Finds the edge's path from the log likelihood (frames, candidates) of each candidate edge."""
    deficit = log_likelihood.max(axis=1, keepdims=True) - log_likelihood
    limited = -_SOFT_LIMIT_NATS * np.log1p(deficit / _SOFT_LIMIT_NATS)
    posterior = hmm.forward_backward(limited, _transition_matrix(candidates))
    median_states = np.argmax(np.cumsum(posterior, axis=1) >= 0.5, axis=1)
    median_states[_in_weak_run(median_states, limited)] = 0
    flowing = median_states > 0

    # The posterior mean near the median falls between the candidates.
    median_hz = candidates[median_states][:, None]
    is_near = np.abs(candidates - median_hz) <= 150 + 0.2 * median_hz
    posterior_near = posterior * is_near
    probability_near = posterior_near.sum(axis=1)
    mean_hz = posterior_near @ candidates / (probability_near + 1e-300)
    return EdgePath(
        hz=np.where(flowing, mean_hz, 0),
        confidence=np.where(flowing, probability_near, np.maximum(posterior[:, 0], 0.5)),
    )
