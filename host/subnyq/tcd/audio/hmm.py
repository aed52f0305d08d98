"""Inference in a hidden Markov model: the posterior of each state, and a path drawn from that posterior.

`log_likelihood` is (frames, states), and its largest value in each frame is 0. `transitions` is (states, states), and
its row is the state that is left.
"""

import numpy as np

_RESCALED_EVERY = 8  # frames; no transition is under 1e-9, so nothing underflows between


def _likelihood(log_likelihood: np.ndarray) -> np.ndarray:
    """Returns the likelihood in double precision, and never quite 0."""
    return np.exp(log_likelihood, dtype=float) + 1e-60


def _forward(likelihood: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """Returns each state's probability (frames, states) given the frames before, up to a factor in each frame."""
    predicted = np.ones(likelihood.shape)
    previous = predicted[0]
    for frame, following in enumerate(predicted[1:]):
        np.dot(previous * likelihood[frame], transitions, out=following)
        if frame % _RESCALED_EVERY == 0:
            following /= following.sum()
        previous = following
    return predicted


def _backward(likelihood: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """Returns the likelihood (frames, states) of the frames after, given each state, up to a factor in each frame."""
    return _forward(likelihood[::-1], transitions.T)[::-1]


def forward_backward(log_likelihood: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """Returns the posterior probability (frames, states) of each state, given all the frames."""
    likelihood = _likelihood(log_likelihood)
    posterior = _forward(likelihood, transitions) * likelihood * _backward(likelihood, transitions)
    return posterior / posterior.sum(axis=1, keepdims=True)


def sample_path(log_likelihood: np.ndarray, transitions: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draws one path of states (frames,) from the posterior, by backward filtering and forward sampling."""
    likelihood = _likelihood(log_likelihood)
    weights = likelihood * _backward(likelihood, transitions)
    # The largest of some weights, each over an exponential variate, is a draw in proportion to them.
    weights /= random.exponential(size=weights.shape)
    path = [weights[0].argmax()]
    for frame_weights in weights[1:]:
        path.append((transitions[path[-1]] * frame_weights).argmax())
    return np.array(path)
