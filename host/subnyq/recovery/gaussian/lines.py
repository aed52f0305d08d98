"""The long view: one fine spectrum for a whole window and the recording before it.

Irregular sampling turns aliases into white noise. Each turn of orthogonal approximate message passing
estimates the spectrum above that noise, applies a Wiener filter, and removes the filter's echo of its
own input. Stein's unbiased risk estimate picks the spectrum's resolution, and how far to trust the past.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.optimize import nnls

from subnyq.recovery.memory import Memory

_WIDTHS = (1, 3, 9, 33, 129, 513)  # of the spectrum's running means, in bins
_BROAD = 257  # bins; what is narrower than this is a line
_SIGNIFICANT = 4.0  # standard errors, at which half of an excess over the noise is believed
_STEP, _MOST_TURNS, _WORTH_A_TURN = 0.8, 60, 0.01
_NEIGHBOURS = 25  # samples, over which their density is taken
_CONFIRMED = 1.2  # standard errors of the gain on the held-out samples
_LONGEST_MEMORY, _STILL_USEFUL = 16, 0.02  # windows; the weight under which the past is forgotten


class Past(NamedTuple):
    """The mean periodogram of earlier windows less its noise, in `unit` squared, and that mean's own noise."""

    excess: np.ndarray
    noise: float
    unit: float


@dataclass(frozen=True)
class View:
    lines: np.ndarray  # their waveform: without the held-out samples, and with them
    broad: np.ndarray  # the spectrum between the lines, from 0 to the Nyquist frequency


def _mean(power: np.ndarray, width: int) -> np.ndarray:
    return uniform_filter1d(power, width, mode="mirror") if width > 1 else power


def _gains(power: np.ndarray, pooled: np.ndarray, windows: float, widths: tuple[int, ...]) -> np.ndarray:
    """Wiener gains at each width, and their divergences: (2, widths, bins). The noise has a power of 1."""
    bins = windows * np.array(widths, np.float32)[:, None]
    excess = np.maximum(np.array([_mean(pooled, width) for width in widths]) - 1, 1e-6)
    squared = excess * excess
    belief = squared / (squared + np.float32(_SIGNIFICANT**2) / bins)
    per_excess = belief / (excess + 1)
    gain = per_excess * excess
    return np.array([gain, gain + per_excess * (3 - 2 * belief - excess / (excess + 1)) * (power / bins)])


def _least_risk(power: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The mixture of `gains` with the least estimated error, its mean divergence, and its weights."""
    gain, divergence = gains[0], gains[1].sum(axis=1, dtype=float)
    weighted = gain * power
    products = (weighted @ gain.T).astype(float)
    root = np.linalg.cholesky(products + np.diag(2 + 1e-4 * np.diag(products)))
    mixture = nnls(root.T, np.linalg.solve(root, weighted.sum(axis=1, dtype=float) - divergence))[0]
    return mixture.astype(np.float32) @ gain, float(mixture @ divergence) / len(power), mixture


def _shares(indices: np.ndarray, size: int) -> np.ndarray:
    """How many points each sample stands for. An adaptive schedule is denser where the signal is loud."""
    steps = np.diff(indices, prepend=indices[0] - 1).astype(np.float32)
    steps = np.minimum(steps, 6 * size / len(indices))  # a gap is nobody's share
    shares = uniform_filter1d(steps, _NEIGHBOURS)
    if shares.var() < 1.2 * steps.var() / _NEIGHBOURS:  # no more than chance gives
        shares[:] = 1
    return shares * (size / shares.sum())


class Turn:
    """The spectrum of an estimate plus its scaled misfit, which is the signal's plus white noise."""

    def __init__(self, estimate: np.ndarray, indices: np.ndarray, values: np.ndarray, past: Past | None) -> None:
        size, misfit = len(estimate), values - estimate[indices]
        noisy, self.estimate = estimate.copy(), estimate
        noisy[indices] += (spread := misfit * (shares := _shares(indices, size)))
        self.noise = max(float(spread @ (misfit * (shares - 1))), 0) / size + 1e-9
        self.transform = fft.rfft(noisy)
        self.power = (self.transform.real**2 + self.transform.imag**2) / np.float32(size * self.noise)
        self.pooled, self.windows, self.outdated = self.power, 1.0, False
        if past is not None:
            earlier = min((self.noise / past.noise) ** 2, _LONGEST_MEMORY)
            self.windows += earlier
            self.pooled = (self.power + earlier * (1 + past.excess / self.noise)) / self.windows

    def _filter(self, level: np.ndarray | float, widths: tuple[int, ...]) -> tuple[np.ndarray, float]:
        power = self.power / level
        gains = [_gains(power, power, 1.0, widths)]
        if self.windows > 1:
            gains.append(_gains(power, self.pooled / level, self.windows, widths))
        gain, echo, weights = _least_risk(power, np.concatenate(gains, axis=1))
        self.outdated = weights[len(widths) :].sum() < _STILL_USEFUL * weights.sum()
        return gain, echo

    def improved(self) -> np.ndarray:
        gain, echo = self._filter(1.0, _WIDTHS)
        echo = min(echo, 0.95)
        filtered = fft.irfft(self.transform * ((gain - echo) / (1 - echo)), len(self.estimate))
        return self.estimate + np.float32(_STEP) * (filtered - self.estimate)

    def split(self) -> tuple[np.ndarray, np.ndarray]:
        """The lines' waveform, and the spectrum between them."""
        broad = _mean(self.pooled, _BROAD)
        for _ in range(2):
            broad = 1.02 * _mean(np.minimum(self.pooled, 4 * broad), _BROAD)
        broad = np.maximum(_mean(broad, _BROAD), 1)
        lines = fft.irfft(self.transform * self._filter(broad, _WIDTHS[:4])[0], len(self.estimate))
        between, own = broad - 1 + 2e-3, np.maximum(self.pooled - broad, 0)
        # Where there is nothing else, what is left is what the lines' waveform misses, and that lies around them.
        return lines, between + 1e-3 * own * (1e-3 * own.sum() > between.sum())


def shows_lines(indices: np.ndarray, misses: np.ndarray, length: int) -> bool:
    """Whether lines hold a few percent of what interpolation `misses`."""
    spread = np.zeros(fft.next_fast_len(length, real=True), np.float32)
    spread[indices] = misses
    power = np.abs(fft.rfft(spread)) ** 2
    return bool(power[power > 12 * _mean(power, 65)].sum() > 0.03 * len(indices) / length * power.sum())


def _recalled(memory: Memory, bins: int) -> Past | None:
    past: Past | None = memory.recall()
    if past is None or not 1e-4 < past.unit / memory.unit < 1e4:
        return None
    scale = float(past.unit / memory.unit) ** 2
    excess = np.interp(np.linspace(0, 1, bins), np.linspace(0, 1, len(past.excess)), past.excess)
    return Past((scale * excess).astype(np.float32), scale * past.noise, memory.unit)


def view(samples: np.ndarray, held: np.ndarray, memory: Memory) -> View | None:
    """Of one channel at zero mean. Turns go on only while they do better on the `held` samples, so none diverges.

    None if they did no better there than chance would.
    """
    length, values = len(samples), samples.astype(np.float32)
    size = fft.next_fast_len(length + length // 16, real=True)
    kept, past = np.flatnonzero(~np.isnan(samples)), _recalled(memory, size // 2 + 1)
    train, test = kept[~held[kept]], kept[held[kept]]
    turn, least = Turn(np.zeros(size, np.float32), train, values[train], past), np.sum(values[test] ** 2)
    for count in range(_MOST_TURNS):
        estimate = turn.improved()
        error = np.sum((estimate[test] - values[test]) ** 2)
        if not error < least:
            break
        past = None if turn.outdated else past
        turn, gained, least = Turn(estimate, train, values[train], past), 1 - error / least, error
        if gained < _WORTH_A_TURN and count >= 2:
            break
    gains = values[test] ** 2 - (turn.estimate[test] - values[test]) ** 2
    confirmed = gains.sum() > _CONFIRMED * np.linalg.norm(gains)
    last = Turn(turn.estimate * confirmed, kept, values[kept], past)
    for _ in range(2 * confirmed):
        last = Turn(last.improved(), kept, values[kept], past)
    memory.keep(Past((last.pooled - 1) * last.noise, last.noise / float(np.sqrt(last.windows)), memory.unit))
    if not confirmed:
        return None
    (checked, broad), final = turn.split(), last.split()[0]
    return View(np.array([checked, final])[:, :length], broad)
