"""Steady spectral lines, such as a machine's, from one fine spectrum for the window and the recording before it.

Irregular sampling turns aliases into white noise. Orthogonal approximate message passing (OAMP; Ma and Ping,
IEEE Access 2017) alternates a linear step with a divergence-free denoiser, here a Wiener filter G(f):

    z = x + (y - x) / ratio at the kept points, and x elsewhere
    x = inverse FFT of (G - d) / (1 - d) Z,    where d is the mean divergence of G Z: the Onsager correction.

G mixes the gains from periodograms smoothed and thresholded in several ways, by Stein's unbiased risk estimate (SURE).
The periodogram is pooled with those of earlier windows, or at first with that of a profile's pilot.
What the lines leave is then kriged under the spectrum between them, with impacts allowed for.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.optimize import nnls

from subnyq.recovery import blocks as cutting
from subnyq.recovery.gaussian import impacts
from subnyq.recovery.gaussian.periodogram import WIDTHS, floor_of, resampled, running_means
from subnyq.recovery.gaussian.residual import krige_residual
from subnyq.recovery.interpolation import neighbour_misses
from subnyq.recovery.memory import Memory
from subnyq.recovery.window import Window, channel_by_channel

# Tuned on the CWRU and MFPT bearings.
# Standard errors, at which half of an excess over the noise is accepted. Only the two narrowest widths try both.
_CAUTIOUS, _BOLD = 4.0, 2.0
_DAMPING, _MOST_ITERATIONS, _LEAST_GAIN = 0.8, 60, 0.01  # the last is a share of the held-out error
_NEIGHBOURS = 25  # samples, over which their density and their level are taken
_LONGEST_MEMORY, _FORGOTTEN = 16, 0.02  # windows; the weight under which the past is dropped
_PILOT_WINDOWS = 4  # what a pilot's spectrum counts as, since it has no aliases
_LINE, _LINE_SHARE = 12.0, 0.03  # a line's height over the running mean; the power that lines must hold
_SHORTEST = 1024  # points; in fewer, aliases do not average out
_DENSEST = 0.95  # of the points. The divergence is about their share, and this keeps the Onsager correction finite.
TOO_FAST = 0.5  # of the variance: where a sample's neighbours miss it by more, interpolation sees nothing
_TINY = 1e-6


class _Past(NamedTuple):
    """The mean periodogram of earlier windows less its noise, in `unit` squared, and that mean's own noise."""

    excess: np.ndarray
    noise: float
    unit: float
    most_windows: float = _LONGEST_MEMORY


@dataclass(frozen=True)
class Lines:
    waveform: np.ndarray  # (2, length): fitted without the held-out samples, and with them
    between: np.ndarray  # the spectrum between the lines, from 0 to the Nyquist frequency


def _gains(power: np.ndarray, pooled: np.ndarray, windows: float, widths: tuple[int, ...]) -> np.ndarray:
    """Wiener gains at each width, and their divergences: (2, gains, bins). The noise has a power of 1."""
    excesses = [np.maximum(mean - 1, _TINY) for mean in running_means(pooled)[: len(widths)]]
    choices = [(row, _CAUTIOUS) for row in range(len(widths))] + [(0, _BOLD), (1, _BOLD)]
    result = np.empty((2, len(choices), len(power)), np.float32)
    for (row, significance), gain, divergence in zip(choices, *result, strict=True):
        excess, bins = excesses[row], windows * widths[row]
        accepted = (squared := excess * excess) / (squared + significance**2 / bins)
        per_excess = accepted / (excess + 1)
        np.multiply(per_excess, excess, out=gain)
        np.add(gain, (per_excess * (3 - 2 * accepted) - gain / (excess + 1)) * (power / bins), out=divergence)
    return result


def _least_risk(power: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The non-negative mixture of `gains` that minimises SURE, its mean divergence, and its weights."""
    gain, divergence = gains[0], gains[1].sum(axis=1).astype(float)
    products = ((gain * power) @ gain.T).astype(float)
    root = np.linalg.cholesky(products + np.diag(2 + 1e-4 * np.diag(products)))  # a ridge, for single precision
    weights = nnls(root.T, np.linalg.solve(root, gain @ power - divergence))[0]
    return weights.astype(np.float32) @ gain, float(weights @ divergence) / len(power), weights


def _density_compensation(indices: np.ndarray, size: int) -> np.ndarray:
    """How many points each sample stands for. An adaptive schedule is denser where the signal is loud."""
    steps = np.minimum(np.diff(indices, prepend=indices[0] - 1), cutting.usual_steps(indices).max()).astype(np.float32)
    points = uniform_filter1d(steps, _NEIGHBOURS) if cutting.is_adaptive(indices) else np.ones_like(steps)
    return points * (size / points.sum())


class _Iteration:
    """The linear step from one estimate: a spectrum that is the signal's plus white noise."""

    def __init__(self, estimate: np.ndarray, data: tuple[np.ndarray, ...], past: _Past | None) -> None:
        """`data` is the samples' indices, values and density compensation."""
        size, (indices, values, points) = len(estimate), data
        noisy, misfit, self.estimate = estimate.copy(), values - estimate[indices], estimate
        noisy[indices] += misfit * points
        self.noise = max(float(misfit**2 @ (points * (points - 1))), 0) / size + _TINY**1.5
        self.transform = fft.rfft(noisy)
        self.power = (self.transform.real**2 + self.transform.imag**2) / np.float32(size * self.noise)
        self.pooled, self.windows, self.past_is_useless = self.power, 1.0, False
        if past is not None:
            earlier = min((self.noise / past.noise) ** 2, past.most_windows)
            self.windows += earlier
            self.pooled = (self.power + earlier * (1 + past.excess / self.noise)) / self.windows

    def _wiener(self, floor: np.ndarray | float, widths: tuple[int, ...]) -> tuple[np.ndarray, float]:
        power = self.power / floor
        gains = own = _gains(power, power, 1.0, widths)
        if self.windows > 1:
            gains = np.concatenate([own, _gains(power, self.pooled / floor, self.windows, widths)], axis=1)
        gain, divergence, weights = _least_risk(power, gains)
        self.past_is_useless = weights[own.shape[1] :].sum() < _FORGOTTEN * weights.sum()
        return gain, divergence

    def denoised(self) -> np.ndarray:
        """The next estimate."""
        gain, divergence = self._wiener(1.0, WIDTHS)
        onsager = min(divergence, _DENSEST)
        extrinsic = fft.irfft(self.transform * ((gain - onsager) / (1 - onsager)), len(self.estimate))
        return self.estimate + np.float32(_DAMPING) * (extrinsic - self.estimate)

    def split(self) -> tuple[np.ndarray, np.ndarray]:
        """The lines' waveform, and the spectrum between them."""
        floor = np.maximum(floor_of(self.power), 1)
        gain = self._wiener(floor, WIDTHS[:-1])[0]
        return fft.irfft(self.transform * gain, len(self.estimate)), floor - 1


def _recalled(memory: Memory, pilot: np.ndarray | None, bins: int) -> _Past | None:
    past: _Past | None = memory.recall()
    if past is None and pilot is not None:
        past = _Past(pilot, _TINY, memory.unit, _PILOT_WINDOWS)
    if past is None or not _TINY < (scale := float(past.unit / memory.unit) ** 2) < 1 / _TINY:
        return None
    excess = (scale * resampled(past.excess, bins)).astype(np.float32)
    return _Past(excess, scale * past.noise, memory.unit, past.most_windows)


def estimate_lines(
    samples: np.ndarray, held: np.ndarray, memory: Memory, pilot: np.ndarray | None = None
) -> Lines | None:
    """Of one channel at zero mean. It stops once the error on the `held` samples, or on the others, does not fall.

    The others are needed too, since an iteration can diverge in a short span that has no held sample.
    None if the held samples' error did not fall at all.
    """
    length, values = len(samples), samples.astype(np.float32)
    size = fft.next_fast_len(length + length // 16, real=True)  # so that the ends do not wrap onto each other
    kept, past = np.flatnonzero(~np.isnan(samples)), _recalled(memory, pilot, size // 2 + 1)
    training, everything = ((at, values[at], _density_compensation(at, size)) for at in (kept[~held[kept]], kept))
    test = kept[held[kept]]
    current, least = _Iteration(np.zeros(size, np.float32), training, past), np.sum(values[test] ** 2)
    for _ in range(_MOST_ITERATIONS):
        estimate = current.denoised()
        error = np.sum((estimate[test] - values[test]) ** 2)
        past = None if current.past_is_useless else past
        following = _Iteration(estimate, training, past)
        if not (error < least and following.noise < current.noise):
            break
        current, gained, least = following, 1 - error / least, error
        if gained < _LEAST_GAIN:
            break
    improved, last = current.estimate.any(), _Iteration(current.estimate, everything, past)
    if improved:  # once only: further iterations would move broadband power into false lines
        last = min(last, _Iteration(last.denoised(), everything, past), key=lambda each: each.noise)
    memory.keep(_Past((last.pooled - 1) * last.noise, last.noise / float(np.sqrt(last.windows)), memory.unit))
    if not improved:
        return None
    (checked, between), final = current.split(), last.split()[0]
    return Lines(np.array([checked, final])[:, :length], between + _TINY)


def aliases_are_noise(indices: np.ndarray, length: int) -> bool:
    """Whether a schedule meets the assumption of message passing."""
    return length > _SHORTEST and _NEIGHBOURS < len(indices) < _DENSEST * length and not cutting.is_periodic(indices)


def _may_have_lines(indices: np.ndarray, values: np.ndarray, length: int) -> bool:
    """Whether the signal is too fast for interpolation, or lines hold some of what that misses."""
    misses = np.zeros(fft.next_fast_len(length, real=True), np.float32)
    misses[indices] = neighbour_misses(indices, values)
    swing = values - uniform_filter1d(values, _NEIGHBOURS)  # a drift would inflate the variance
    if misses @ misses > TOO_FAST * (swing @ swing):
        return True
    power = np.abs(fft.rfft(misses)) ** 2
    in_lines = power[power > _LINE * running_means(power)[-2]].sum()
    return bool(in_lines > _LINE_SHARE * len(indices) / length * power.sum())


def _explained_share(values: np.ndarray, waveform: np.ndarray) -> float:
    """Returns the share of the energy of some samples' differences that a waveform at them explains."""
    swings = np.diff(values)
    misses = swings - np.diff(waveform)
    return float(1 - misses @ misses / (swings @ swings + _TINY))


@channel_by_channel
def estimate(window: Window) -> np.ndarray | None:
    (samples,), (held,), (kept,) = window.steady.samples, window.steady.held, window.steady.kept
    if not aliases_are_noise(kept, len(samples)) or not _may_have_lines(kept, samples[kept], len(samples)):
        return None
    found = estimate_lines(samples, held, window.memories[0], window.pilot_spectrum)
    if found is None or _explained_share(samples[held], found.waveform[0, held]) < _LINE_SHARE:
        return None
    if (fitted := impacts.fit(window.samples - found.waveform[0], window.held, found.between)) is None:
        return None
    return krige_residual(*fitted, found.waveform[:, None], window.is_not_lost_by)
