"""Profiles: a Student-t mixture model of the patches of a short full-rate recording, and its spectrum.

The mixture is fitted by expectation-maximisation, from a k-means start. `estimators/profile.py` recovers with it.
The spectrum is Bartlett's mean of periodograms. The estimators of spectral lines start from it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft
from scipy.cluster.vq import vq
from scipy.linalg import solve_triangular
from scipy.special import softmax

from subnyq.model.signal import Signal, stated, without_gaps
from subnyq.recovery.threads import one_blas_thread
from subnyq.support.errors import SubnyqError

SIZE = 64  # points in a patch
TAILS = 6.0  # degrees of freedom of each Student-t component
_COMPONENTS = 16
_ROUNDS = 12  # of k-means, and then of expectation-maximisation
_MOST_PATCHES = 16000
_FEWEST_PATCHES = 4 * SIZE
_FLAT = 1e-9  # a patch's standard deviation, over the pilot's, at which it has no shape
_LEAST_MEMBERSHIP = 1e-9  # of each patch in each component, so that none is ever empty
_RATE_TOLERANCE = 0.005
_SHORTEST_PILOT = 8 * SIZE
_SEGMENT = 32768  # the most points in one periodogram, which then resolves as much as a stretch does
# Each patch has lost its mean, so it has one dimension fewer, and any covariance is singular in that direction.
_DIMENSIONS = SIZE - 1
_LEVEL_PROJECTION = np.full((SIZE, SIZE), 1 / SIZE)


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
        if count == 0 or np.shape(self.means) != (count, SIZE) or np.shape(self.covariances) != (count, SIZE, SIZE):
            raise SubnyqError("the profile is empty or misshapen; make one with subnyq learn")
        if self.spectrum is None:
            return
        power = np.asarray(self.spectrum)
        if power.ndim != 1 or len(power) < 2 or not np.isfinite(power).all() or (power < 0).any():
            raise SubnyqError("the profile's spectrum is misshapen or not a power; make a profile with subnyq learn")

    def __repr__(self) -> str:
        if not self.rate:
            return f"<Profile: {len(self.means)} shapes>"
        return f"<Profile: {len(self.means)} shapes, learned at {self.rate:g} Hz>"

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
    """Returns the columns that vary, at zero mean and unit variance, with NaN for any value that is not finite."""
    channels = []
    for column in pilot.T:
        is_finite = np.isfinite(column)
        if not is_finite.any():
            continue
        channel = np.where(is_finite, column, np.nan)
        std = np.nanstd(channel)
        if std > 0:
            channels.append((channel - np.nanmean(channel)) / std)
    return channels


def _patches(channels: list[np.ndarray]) -> np.ndarray:
    """Returns evenly spaced patches (patches, SIZE), each less its mean. None is flat or has a gap."""
    points = sum(len(channel) for channel in channels)
    hop = points // _MOST_PATCHES
    if hop % 2 == 0:
        hop += 1
    by_channel = [sliding_window_view(channel, SIZE)[::hop] for channel in channels]
    patches = np.concatenate([np.empty((0, SIZE)), *by_channel])
    patches -= patches.mean(axis=1, keepdims=True)
    return patches[patches.std(axis=1) > _FLAT]  # NaN fails this too


def _spectrum(channels: list[np.ndarray]) -> np.ndarray:
    """Returns the mean periodogram of the channels' segments, scaled to a mean of 1.

    It has twice as many frequencies as a segment resolves, so that it can be interpolated.
    """
    count = math.ceil(len(channels[0]) / _SEGMENT)
    segments = [segment for channel in channels for segment in np.array_split(channel, count)]
    size = 2 * len(segments[0])
    power = np.zeros(size // 2 + 1)
    for segment in segments:
        power += np.abs(fft.rfft(np.nan_to_num(segment), size)) ** 2
    return (power / np.mean(power)).astype(np.float32)


def _k_means(shapes: np.ndarray) -> np.ndarray:
    """Clusters shapes (patches, SIZE). Returns memberships (patches, components), which are 0 or 1."""
    first_centres = np.random.default_rng(0).choice(len(shapes), _COMPONENTS, replace=False)
    centres = shapes[first_centres]
    for _ in range(_ROUNDS):
        nearest, _ = vq(shapes, centres)
        memberships = np.eye(_COMPONENTS)[nearest]
        # The old centre counts as one member, so an empty cluster stays where it is.
        counts = memberships.sum(axis=0) + 1
        centres = (memberships.T @ shapes + centres) / counts[:, None]
    return memberships


def _mahalanobis(centred: np.ndarray, covariance: np.ndarray, power: float) -> tuple[np.ndarray, float]:
    """Returns the squared Mahalanobis distance of each centred patch, and half the covariance's log determinant.

    The direction of the level is given the variance `power`, which is then taken out of the determinant.
    """
    factor = np.linalg.cholesky(covariance + power * _LEVEL_PROJECTION)
    whitened = centred @ solve_triangular(factor, np.eye(SIZE), lower=True).T
    distances = np.einsum("ij,ij->i", whitened, whitened)
    half_log_determinant = np.log(np.diag(factor)).sum() - 0.5 * np.log(power)
    return distances, half_log_determinant


def _fit_mixture(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the means (components, SIZE) and covariances (components, SIZE, SIZE) of a mixture for the patches."""
    shapes = patches / patches.std(axis=1, keepdims=True)
    typical_covariance = shapes.T @ shapes / len(shapes) + 1e-11 * np.eye(SIZE)
    typical_precision = np.linalg.inv(typical_covariance + _LEVEL_PROJECTION)

    memberships = _k_means(shapes) + _LEAST_MEMBERSHIP
    # A Student-t is a Gaussian whose precision has a random factor. This is that factor's mean for each patch.
    precision_factors = np.ones_like(memberships)
    log_posteriors = np.empty_like(memberships)
    means = np.empty((_COMPONENTS, SIZE))
    covariances = np.empty((_COMPONENTS, SIZE, SIZE))
    for _ in range(_ROUNDS):
        for k, count in enumerate(memberships.sum(axis=0)):
            # Maximisation. The covariance is shrunk towards the typical shape by one patch's worth for each dimension.
            weights = memberships[:, k] * precision_factors[:, k]
            means[k] = weights @ patches / weights.sum()
            centred = patches - means[k]
            scatter = (centred.T * weights) @ centred
            prior_scatter = np.sum(typical_precision * scatter) / count * typical_covariance
            covariance = (scatter + prior_scatter) / (count + SIZE)
            power = np.trace(covariance) / SIZE + 1e-12
            covariances[k] = covariance + 1e-10 * power * np.eye(SIZE)

            # Expectation.
            distances, half_log_determinant = _mahalanobis(centred, covariances[k], power)
            log_kernel = -(_DIMENSIONS + TAILS) / 2 * np.log1p(distances / TAILS)
            log_posteriors[:, k] = np.log(count) - half_log_determinant + log_kernel
            precision_factors[:, k] = (_DIMENSIONS + TAILS) / (distances + TAILS)
        memberships = softmax(log_posteriors, axis=1) + _LEAST_MEMBERSHIP
    return means, covariances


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
    if isinstance(pilot, Signal):
        stated(pilot).warn_if_recovered("a pilot")
        data = without_gaps(pilot)
        rate = pilot.rate
    else:
        data = np.asarray(pilot, float)
        rate = None
    if data.ndim not in (1, 2) or len(data) < _SHORTEST_PILOT:
        raise SubnyqError(f"a pilot needs at least {_SHORTEST_PILOT} samples in a column; record a longer one")
    channels = _standardised(data.reshape(len(data), -1))
    patches = _patches(channels)
    if len(patches) < _FEWEST_PATCHES:
        raise SubnyqError("the pilot is constant or missing almost everywhere; record one with the signal in it")

    with one_blas_thread():
        means, covariances = _fit_mixture(patches)
    return Profile(means=means, covariances=covariances, rate=rate, spectrum=_spectrum(channels))
