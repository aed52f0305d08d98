"""A beat that recurs on a wandering clock, such as the heart's in a velocity envelope or a pressure.

A hidden Markov model counts the points a[t] since the beat began, and a sample is

    y[t] = level[t] + gain[t] shape[a[t]] + Student-t noise.

The forward-backward algorithm gives the posterior of a[t]. Expectation-maximisation (Baum-Welch) learns the shape,
the noise's scale and the intervals from the kept samples. What the beats leave is then kriged under smooth priors.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.special import ndtr

from subnyq.recovery import native
from subnyq.recovery.gaussian import matern
from subnyq.recovery.gaussian.mixture import FEW_ROUNDS
from subnyq.recovery.gaussian.residual import krige_residual
from subnyq.recovery.window import Window

# Tuned on TCD envelopes and arterial pressure. Times are in beats unless they say otherwise.
_LEAST_BEATS, _SAMPLES_A_BEAT = 12, (2.5, 64)
_SHORTEST_BEAT = 32  # points; in fewer, the grid does not resolve the rise
_RATE_SPREAD = 0.1  # of the rate, on each side: the band that counts as the beat's own
_RHYTHMIC = 0.25  # of the power from half its rate up, which the beat's own rate must hold
_MOST_STATES = 96  # in a usual beat; a longer one is tracked on a coarser grid
_LONGEST, _IRREGULAR = 1.5, 0.03  # the longest beat; the share of beats that come at any time from half a beat on
_DRIFT, _DRIFT_SAMPLES = 2.5, 20  # the span of the running means that give the level and gain; their fewest samples
_RISE, _FALL = 0.1, 0.3  # of the first shape
_INDEPENDENT_SAMPLES = 4  # in a beat; denser samples have correlated noise, so its variance is inflated
_SMOOTHING = 0.6  # of the shape: a Gaussian's standard deviation, in states
_STATES_AT_ONCE = 16  # the C core takes a multiple
_SMALL = 1e-3  # keeps ratios finite, where the variance is 1


@dataclass(frozen=True)
class _Beat:
    shape: np.ndarray
    scatter: float
    interval: float
    spread: float  # of the interval

    def forward_backward(self, samples: np.ndarray) -> np.ndarray:
        """The posterior of each state at each point: (length, states)."""
        end = np.arange(1, len(self.shape) + 1)
        odd = np.clip((end - self.interval / 2) / (end[-1] - self.interval / 2), 0, 1)
        ended = (1 - _IRREGULAR) * ndtr((end + 0.5 - self.interval) / self.spread) + _IRREGULAR * odd
        hazard = np.diff(ended, prepend=0) / (1 - np.append(0, ended[:-1]) + 1e-9)
        return native.track_beats(samples, self.shape, self.scatter, np.append(hazard[:-1], 1))


def interval_of(samples: np.ndarray) -> float | None:
    """The usual interval in points, if there is a rhythm and few enough samples for its shape to matter."""
    kept, size = np.flatnonzero(~np.isnan(samples)), fft.next_fast_len(len(samples), real=True)
    power = np.abs(fft.rfft(np.interp(np.arange(len(samples)), kept, samples[kept]).astype(np.float32), size)) ** 2
    highest, lowest = (round(len(kept) * size / len(samples) / count) for count in _SAMPLES_A_BEAT)
    rates = np.arange(max(lowest, _LEAST_BEATS), min(highest, size // _SHORTEST_BEAT))
    if not len(rates):
        return None
    below = np.append(0, np.cumsum(power, dtype=float))
    firsts, lasts = np.outer([1 - _RATE_SPREAD, 1 + _RATE_SPREAD], rates).astype(int)
    near = below[lasts + 1] - below[firsts]
    best = near.argmax()
    if not near[best] > _RHYTHMIC * (below[-1] - below[rates[best] // 2]):
        return None
    band = np.arange(firsts[best], lasts[best] + 1)
    return float(size * power[band].sum() / (band @ power[band]))


def _running_mean(values: np.ndarray, kept: np.ndarray, length: int, interval: float) -> np.ndarray:
    """A running mean of `values` at `kept` over a few beats, at every point."""
    width = max(_DRIFT * interval, _DRIFT_SAMPLES * length / len(kept))
    both, points = np.zeros((2, length), np.float32), int(width) | 1
    both[0, kept], both[1, kept] = values, 1
    total, count = uniform_filter1d(uniform_filter1d(both, points), points)
    return total / (np.abs(count) + 1e-5)


def _level_and_gain(samples: np.ndarray, wave: np.ndarray, gain: np.ndarray, interval: float) -> np.ndarray:
    kept, length = np.flatnonzero(~np.isnan(samples)), len(samples)
    level = _running_mean((samples - gain * wave)[kept], kept, length, interval)
    fits, own = (_running_mean((part * wave)[kept], kept, length, interval) for part in (samples - level, wave))
    return np.array([level, np.maximum((fits + _SMALL) / (np.abs(own) + _SMALL), _SMALL)])


def _learn(samples: np.ndarray, interval: float) -> _Beat:
    """It starts from a quick rise and a slow fall, upside down if the samples lean that way."""
    kept = np.flatnonzero(~np.isnan(samples))
    age = np.arange((int(_LONGEST * interval) // _STATES_AT_ONCE + 1) * _STATES_AT_ONCE)
    level, gain = _running_mean(samples[kept], kept, len(samples), interval), np.ones(len(samples))
    swing = (samples - level)[kept]
    shape = np.minimum(age / interval / _RISE, np.exp((_RISE - age / interval) / _FALL))
    usual, size = shape[: int(interval)], swing.std() + 1e-6
    shape = (shape - usual.mean()) / usual.std() * np.copysign(size, np.sum(swing**3))
    beat = _Beat(shape, size / 2, interval, _RATE_SPREAD * interval)
    for _ in range(FEW_ROUNDS):
        scaled = ((samples - level) / gain).astype(np.float32)
        posterior = beat.forward_backward(scaled)
        count, total, squares = np.array([scaled[kept] ** power for power in range(3)]) @ posterior[kept]
        # The last shape counts as one more sample in each state.
        shape = (gaussian_filter1d(total, _SMOOTHING) + beat.shape) / (gaussian_filter1d(count, _SMOOTHING) + 1)
        variance = abs(np.sum(squares - 2 * shape * total + shape**2 * count)) / len(kept)
        ends = np.maximum(-np.diff(np.ones(len(samples), np.float32) @ posterior, append=0), 1e-9)
        mean = np.average(age + 1, weights=ends)
        spread = np.sqrt(np.average((age + 1 - mean) ** 2, weights=ends)) + _SMALL
        variance *= np.sqrt(len(kept) * interval / len(samples) / _INDEPENDENT_SAMPLES)
        beat = _Beat(shape, np.sqrt(variance) + _SMALL * size, float(mean), float(spread))
        level, gain = _level_and_gain(samples, posterior @ shape.astype(np.float32), gain, interval)
    return beat


def _coarser(samples: np.ndarray, hop: int) -> np.ndarray:
    """The mean of the channels' kept samples in each `hop` points."""
    kept = np.nonzero(~np.isnan(samples))
    cells, count = kept[1] // hop, -(-samples.shape[1] // hop)
    with np.errstate(invalid="ignore"):
        return np.bincount(cells, samples[kept], count) / np.bincount(cells, minlength=count)


class _Tracker:
    """Learns from the samples that it is made with. Channels, which must rise together, share one clock."""

    def __init__(self, samples: np.ndarray, interval: float) -> None:
        self._hop = int(np.ceil(interval / _MOST_STATES))
        self._beat = _learn(_coarser(samples, self._hop), interval / self._hop)
        self._level_and_gain: np.ndarray | None = None

    def waves(self, samples: np.ndarray) -> np.ndarray:
        """The beats in each channel, and the variance due to their timing: (2, channels, length)."""
        merged, beat = _coarser(samples, self._hop), self._beat
        kept = np.flatnonzero(~np.isnan(merged))
        if self._level_and_gain is None:
            self._level_and_gain = np.array(
                [_running_mean(merged[kept], kept, len(merged), beat.interval), np.ones(len(merged))]
            )
        level, gain = self._level_and_gain
        moments = np.array([beat.shape, beat.shape**2], np.float32)
        wave, square = moments @ beat.forward_backward((merged - level) / gain).T
        self._level_and_gain = _level_and_gain(merged, wave, gain, beat.interval)
        result, time = np.empty((2, *samples.shape)), (np.arange(samples.shape[1]) - (self._hop - 1) / 2) / self._hop
        for c, channel in enumerate(samples):
            own = (
                self._level_and_gain
                if len(samples) == 1
                else _level_and_gain(_coarser(channel[None], self._hop), wave, gain, beat.interval)
            )[1]
            for row, part in enumerate((own * wave, own**2 * np.maximum(square - wave**2, 0))):
                result[row, c] = np.interp(time, np.arange(len(part)), part) if self._hop > 1 else part
        return result


def estimate(window: Window) -> np.ndarray | None:
    steady = window.steady
    if (interval := interval_of(steady.samples[0])) is None:
        return None
    tracker = _Tracker(steady.training, interval)
    waves, timing = np.stack([tracker.waves(steady.training), tracker.waves(steady.samples)], axis=1)
    if (fitted := matern.fit(window.samples - waves[0], window.held)) is None:
        return None
    # Beats gain at the upstrokes, which are too few of the held-out samples for a trial against the rival.
    result = krige_residual(fitted[0], partial(native.posterior, mixture=fitted[1]), waves, lambda _: True)
    if result is not None:
        result[1] += np.where(np.isnan(window.samples), timing[1], timing[0])
    return result
