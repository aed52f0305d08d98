"""Profiles: a Student-t mixture model of the patches of a short full-rate recording.

It is fitted by expectation-maximisation, from a k-means start. `estimators/profile.py` recovers with it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.vq import vq
from scipy.linalg import solve_triangular
from scipy.special import softmax

from subnyq.errors import SubnyqError
from subnyq.signal import Signal, stated, without_gaps

SIZE = 64
TAILS = 6.0  # degrees of freedom of each Student-t component
_COMPONENTS, _ROUNDS, _MOST_PATCHES = 16, 12, 16000
_SHORTEST_PILOT = 8 * SIZE


@dataclass(frozen=True, eq=False)
class Profile:
    """What `learn` returns. Shapes are in units of the pilot's standard deviation, so gain is free."""

    means: np.ndarray  # (components, SIZE)
    covariances: np.ndarray  # (components, SIZE, SIZE)
    rate: float | None = None  # of the pilot, in Hz, if it was known

    def check_rate(self, rate: float) -> None:
        if self.rate is not None and abs(self.rate / rate - 1) > 0.005:
            raise SubnyqError(
                f"the profile was learned at {self.rate:g} Hz but the signal is at {rate:g} Hz; "
                f"learn one from a pilot recorded at {rate:g} Hz"
            )


def _patches(pilot: np.ndarray) -> np.ndarray:
    hop = max(1, pilot.size // _MOST_PATCHES) | 1
    patches = [np.empty((0, SIZE))]
    for channel in pilot.T:
        finite = channel[np.isfinite(channel)]
        if len(finite) and finite.std() > 0:
            windows = np.lib.stride_tricks.sliding_window_view(channel, SIZE)[::hop]
            patches.append((windows - windows.mean(axis=1, keepdims=True)) / finite.std())
    found = np.concatenate(patches)
    return found[found.std(axis=1) > 1e-9]  # NaN fails this too


def _first_guess(shapes: np.ndarray) -> np.ndarray:
    """Memberships (patches, components) from k-means."""
    centres = shapes[np.random.default_rng(0).choice(len(shapes), _COMPONENTS, replace=False)]
    for _ in range(10):
        member = np.eye(_COMPONENTS)[vq(shapes, centres)[0]]
        centres = (member.T @ shapes + centres) / (member.sum(axis=0) + 1)[:, None]
    return member


def learn(pilot: ArrayLike | Signal) -> Profile:
    """Learns a profile from a recording at the full rate: a Signal, or (samples,) or (samples, channels)."""
    rate = None
    if isinstance(pilot, Signal):
        stated(pilot).warn_if_recovered("a pilot")
        rate = pilot.rate
    data = without_gaps(pilot) if isinstance(pilot, Signal) else np.asarray(pilot, float)
    if data.ndim not in (1, 2) or len(data) < _SHORTEST_PILOT:
        raise SubnyqError(f"a pilot needs at least {_SHORTEST_PILOT} samples in a column; record a longer one")
    patches = _patches(data.reshape(len(data), -1))
    if len(patches) < 4 * SIZE:
        raise SubnyqError("the pilot is constant or missing almost everywhere; record one with the signal in it")

    shapes = patches / patches.std(axis=1, keepdims=True)
    level = np.full((SIZE, SIZE), 1 / SIZE)  # the patches' mean is gone, so this direction is empty
    typical = shapes.T @ shapes / len(shapes) + 1e-11 * np.eye(SIZE)
    precision = np.linalg.inv(typical + level)
    member = _first_guess(shapes) + 1e-9
    precision_weight, log_posterior = np.ones_like(member), np.empty_like(member)
    means, covariances = np.empty((_COMPONENTS, SIZE)), np.empty((_COMPONENTS, SIZE, SIZE))
    for _ in range(_ROUNDS):
        for k, count in enumerate(member.sum(axis=0)):
            weight = member[:, k] * precision_weight[:, k]
            means[k] = weight @ patches / weight.sum()
            centred = patches - means[k]
            scatter = (centred.T * weight) @ centred
            # Shrink towards the typical shape by one patch's worth for each dimension.
            covariance = (scatter + np.sum(precision * scatter) / count * typical) / (count + SIZE)
            power = np.trace(covariance) / SIZE + 1e-12
            covariances[k] = covariance + 1e-10 * power * np.eye(SIZE)
            factor = np.linalg.cholesky(covariances[k] + power * level)
            white = centred @ solve_triangular(factor, np.eye(SIZE), lower=True).T
            misfit = np.einsum("ij,ij->i", white, white)
            half_log_determinant = np.log(np.diag(factor)).sum() - 0.5 * np.log(power)
            log_posterior[:, k] = (
                np.log(count) - half_log_determinant - (SIZE - 1 + TAILS) / 2 * np.log1p(misfit / TAILS)
            )
            precision_weight[:, k] = (SIZE - 1 + TAILS) / (misfit + TAILS)
        member = softmax(log_posterior, axis=1) + 1e-9
    return Profile(means, covariances, rate)
