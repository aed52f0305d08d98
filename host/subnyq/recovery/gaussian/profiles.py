"""Profiles: a Student-t mixture model of the patches of a short full-rate recording, and its spectrum.

The mixture is fitted by expectation-maximisation, from a k-means start. `estimators/profile.py` recovers with it.
The spectrum is Bartlett's mean of periodograms. The estimators of spectral lines start from it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.cluster.vq import vq
from scipy.linalg import solve_triangular
from scipy.special import softmax

from subnyq.model.signal import Signal, stated, without_gaps
from subnyq.recovery.threads import one_blas_thread
from subnyq.support.errors import SubnyqError

SIZE = 64
TAILS = 6.0  # degrees of freedom of each Student-t component
_COMPONENTS, _ROUNDS, _MOST_PATCHES = 16, 12, 16000
_RATE_TOLERANCE = 0.005
_SHORTEST_PILOT = 8 * SIZE
_SEGMENT = 32768  # the most points in one periodogram, which then resolves as much as a stretch does


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """What `learn` returns, for the `profile` argument of a recovery. It holds shapes, so the gain is free.

    Attributes
    ----------
    means : numpy.ndarray, (components, 64)
    covariances : numpy.ndarray, (components, 64, 64)
        Both in units of the pilot's standard deviation.
    rate : float or None
        Of the pilot, in Hz, if it was known.
    spectrum : numpy.ndarray or None, (bins,)
        The pilot's power at even steps from 0 to the Nyquist frequency, with a mean of 1. A file of version 1 has none.

    Examples
    --------
    >>> result = subnyq.recover(subnyq.read_kept("x.snq"), profile=subnyq.read_profile("p.profile"))
    """

    means: np.ndarray
    covariances: np.ndarray
    rate: float | None = None
    spectrum: np.ndarray | None = None

    def __post_init__(self) -> None:
        count = len(self.means) if np.ndim(self.means) == 2 else 0
        if not count or np.shape(self.means) != (count, SIZE) or np.shape(self.covariances) != (count, SIZE, SIZE):
            raise SubnyqError("the profile is empty or misshapen; make one with subnyq learn")
        power = np.ones(2) if self.spectrum is None else np.asarray(self.spectrum)
        if power.ndim != 1 or len(power) < 2 or not (np.isfinite(power) & (power >= 0)).all():
            raise SubnyqError("the profile's spectrum is misshapen or not a power; make a profile with subnyq learn")

    def __repr__(self) -> str:
        return f"<Profile: {len(self.means)} shapes{f', learned at {self.rate:g} Hz' if self.rate else ''}>"

    def check_rate(self, rate: float) -> None:
        """Raises SubnyqError unless the profile was learned at this rate, or at an unknown one.

        Parameters
        ----------
        rate : float
            In Hz.
        """
        if self.rate is not None and abs(self.rate / rate - 1) > _RATE_TOLERANCE:
            raise SubnyqError(
                f"the profile was learned at {self.rate:g} Hz but the signal is at {rate:g} Hz; "
                f"learn one from a pilot recorded at {rate:g} Hz"
            )


def _standardised(pilot: np.ndarray) -> list[np.ndarray]:
    """The channels that move, at zero mean and unit variance. NaN where they are not finite."""
    channels = (np.where(np.isfinite(channel), channel, np.nan) for channel in pilot.T if np.isfinite(channel).any())
    return [(channel - np.nanmean(channel)) / spread for channel in channels if (spread := np.nanstd(channel)) > 0]


def _patches(channels: list[np.ndarray]) -> np.ndarray:
    hop = max(1, sum(map(len, channels)) // _MOST_PATCHES) | 1
    windows = [np.lib.stride_tricks.sliding_window_view(channel, SIZE)[::hop] for channel in channels]
    found = np.concatenate([np.empty((0, SIZE)), *windows])
    found -= found.mean(axis=1, keepdims=True)
    return found[found.std(axis=1) > 1e-9]  # NaN fails this too


def _spectrum(channels: list[np.ndarray]) -> np.ndarray:
    """At twice as many frequencies as a segment resolves, so that it can be interpolated."""
    count = -(-len(channels[0]) // _SEGMENT)
    segments = [segment for channel in channels for segment in np.array_split(channel, count)]
    power = sum(np.abs(fft.rfft(np.nan_to_num(segment), 2 * len(segments[0]))) ** 2 for segment in segments)
    return (power / np.mean(power)).astype(np.float32)


def _first_guess(shapes: np.ndarray) -> np.ndarray:
    """Memberships (patches, components) from k-means."""
    centres = shapes[np.random.default_rng(0).choice(len(shapes), _COMPONENTS, replace=False)]
    for _ in range(_ROUNDS):
        member = np.eye(_COMPONENTS)[vq(shapes, centres)[0]]
        centres = (member.T @ shapes + centres) / (member.sum(axis=0) + 1)[:, None]
    return member


def learn(pilot: ArrayLike | Signal) -> Profile:
    """Learns a signal's shapes from a pilot, which is a short recording of it at the full rate.

    Parameters
    ----------
    pilot : Signal, or array_like (samples,) or (samples, channels)
        A few seconds, or a few hundred cycles.

    Returns
    -------
    Profile

    Examples
    --------
    >>> subnyq.learn(subnyq.read("swallow.wav"))
    <Profile: 16 shapes, learned at 10000 Hz>
    """
    rate = None
    if isinstance(pilot, Signal):
        stated(pilot).warn_if_recovered("a pilot")
        rate = pilot.rate
    data = without_gaps(pilot) if isinstance(pilot, Signal) else np.asarray(pilot, float)
    if data.ndim not in (1, 2) or len(data) < _SHORTEST_PILOT:
        raise SubnyqError(f"a pilot needs at least {_SHORTEST_PILOT} samples in a column; record a longer one")
    channels = _standardised(data.reshape(len(data), -1))
    patches = _patches(channels)
    if len(patches) < 4 * SIZE:
        raise SubnyqError("the pilot is constant or missing almost everywhere; record one with the signal in it")

    with one_blas_thread():  # on matrices this small, more threads only wait for each other
        return Profile(*_fit(patches), rate, _spectrum(channels))


def _fit(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each component's mean and covariance."""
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
    return means, covariances
