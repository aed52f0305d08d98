"""Power density from scattered samples: what Welch's method would give on every point.

An estimate of the waveform shrinks, so its own spectrum is too low. The kept samples show how much
power it lacks, and a model of its error says where. Frequencies are in cycles a sample.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.optimize import brentq
from scipy.signal import get_window, welch
from scipy.special import gammaincinv

from subnyq.model.description import Sampling
from subnyq.recovery.blocks import is_adaptive
from subnyq.recovery.estimators import lines
from subnyq.recovery.interpolation import neighbour_misses
from subnyq.recovery.memory import Memory
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.whole import fill
from subnyq.vibration import maximum_likelihood
from subnyq.vibration.segmentation import MIN_BLOCK, blocks, stretches

_PARTS = 32  # of a stretch, whose powers are compared
_STEADY = 0.8  # the least `_evenness` of those powers that a stationary model can follow. Noise has nearly 1.
_DRIFT_BINS = 3  # the lowest bins, which Welch's method depletes by removing each segment's mean
_UNEVEN = 0.1  # the relative error of Welch's total power at which the DCT periodogram wholly replaces it
Periodogram = Callable[[np.ndarray, int], np.ndarray]  # of full-rate rows, with the bins of a segment of that length


class Part(NamedTuple):
    """Of a stretch with no gap. Densities are two-sided."""

    power: np.ndarray
    aliases: np.ndarray | float = 0.0  # the noise that the missing points add to each segment's periodogram
    bias: np.ndarray | float = 0.0  # a standard error that averaging does not lower
    misplaced: np.ndarray | float = 0.0  # another, which differs from bin to bin
    evenness: float = 1.0  # the share of the segments that hold the aliases, and so average them


class Density(NamedTuple):
    """One-sided: (bins, channels), NaN for a channel with no stretch as long as a segment."""

    power: np.ndarray
    # Three parts of its standard error:
    chance: np.ndarray  # what Welch's method would have on every point too
    scatter: np.ndarray  # what the missing points add, independently in each bin
    bias: np.ndarray  # and what they add to neighbouring bins alike

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.chance**2 + self.scatter**2 + self.bias**2)

    @property
    def band(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the 95% confidence band.

        Welch's own part has a chi-squared distribution, so only the missing points can bring the band to zero.
        """
        power = np.maximum(self.power, 0)
        averages = np.fmax(np.divide(power, self.chance, out=np.ones_like(power), where=self.chance > 0) ** 2, 1)
        missing = 1.96 * np.hypot(self.scatter, self.bias)
        below = power * (1 - averages / gammaincinv(averages, 0.975))
        above = power * (averages / gammaincinv(averages, 0.025) - 1)
        return np.maximum(power - np.hypot(below, missing), 0), power + np.hypot(above, missing)


def _evenness(powers: np.ndarray, parts: int) -> float:
    """The share of so many equal parts that holds the energy, by Kish's effective count."""
    parts = min(parts, len(powers))
    energies = np.add.reduceat(powers, np.arange(parts) * len(powers) // parts)
    return float(energies.sum() ** 2 / (parts * energies @ energies)) if energies.any() else 1.0


def _welch(rows: np.ndarray, segment: int) -> np.ndarray:
    return welch(rows, nperseg=segment, return_onesided=False)[1][..., : segment // 2 + 1]


def even_periodogram(rows: np.ndarray, segment: int) -> np.ndarray:
    """A blend of Welch's periodogram and that of one discrete cosine transform (DCT) of the whole row.

    The DCT's weight grows with the difference between their total powers.
    Welch's windows leak least from a steady tone, but hardly see an impact near an end, and overrate one elsewhere.
    The DCT counts every point alike, so its bins add up to the variance (Parseval's theorem).
    """
    length, bins = rows.shape[-1], np.arange(segment // 2 + 1)
    squares = fft.dct(rows - rows.mean(axis=-1, keepdims=True), norm="ortho") ** 2
    firsts = np.ceil(np.maximum(2 * bins - 1, 0) * length / segment).astype(int)
    whole = np.add.reduceat(squares, firsts, axis=-1) * segment / length / np.where(2 * bins % segment == 0, 1, 2)
    windowed = _welch(rows, segment)
    seen, total = (each[..., _DRIFT_BINS:].sum(axis=-1, keepdims=True) + 1e-30 for each in (windowed, whole))
    return windowed + np.minimum(np.abs(seen / total - 1) / _UNEVEN, 1) * (whole - windowed)


def _as_welch(covariance: np.ndarray) -> np.ndarray:
    """The expected periodogram of a Hann-windowed segment less its own mean."""
    size = len(covariance)
    window = get_window("hann", size)
    overlap = fft.irfft(np.abs(fft.rfft(window, 2 * size)) ** 2)[:size]
    power = 2 * fft.rfft(covariance * overlap).real - covariance[0] * overlap[0]
    running = np.cumsum(covariance)
    with_mean, gain = (running + running[::-1] - covariance[0]) / size, fft.rfft(window)
    power += np.abs(gain) ** 2 * with_mean.mean() - 2 * (gain.conj() * fft.rfft(window * with_mean)).real
    return power / overlap[0]


def by_products(samples: np.ndarray, segment: int, *_: object) -> Part:
    """From the mean product of the samples at each lag. It is noisy, but assumes nothing and takes any resolution."""
    kept, size = ~np.isnan(samples), fft.next_fast_len(len(samples) + segment, real=True)
    sums, counts = fft.irfft(np.abs(fft.rfft([np.nan_to_num(samples), kept], size)) ** 2, size)[:, :segment]
    covariance = np.where(counts > 0.5, sums / np.maximum(counts, 1), 0)
    evenness = _evenness(np.abs(samples[kept]), _PARTS)  # an envelope's samples are powers already
    return Part(_as_welch(covariance), aliases=1 / kept.mean() - 1, evenness=evenness)


def by_recovery(samples: np.ndarray, segment: int, _: Memory, periodogram: Periodogram) -> Part:
    """A Wiener estimate has the spectrum S^2 / (S + noise), where the signal has S. That is solved for S."""
    result = fill(samples[:, None], RecoveryOptions(jobs=1))
    estimate, lacking = result.data[:, 0] - result.data.mean(), float(np.mean(result.std**2))
    size = 2 * fft.next_fast_len(len(estimate), real=True)
    seen = np.abs(uniform_filter1d(np.abs(fft.rfft(estimate, size)) ** 2 / len(estimate), 17, mode="mirror")) + 1e-30

    def lost(log_noise: float) -> np.ndarray:
        return 2 / (1 / np.exp(log_noise) + np.sqrt(np.exp(-2 * log_noise) + 4 / seen / np.exp(log_noise)))

    log_noise = brentq(
        lambda at: lost(at).mean() - np.clip(lacking, lost(-60).mean(), lost(40).mean()), -60, 40, xtol=0.01
    )
    added = np.abs(_as_welch(fft.irfft(lost(log_noise))[:segment]))
    # Where the recovery fails, it may put its error at any frequency, and the same mistake may recur.
    error = np.maximum(added, lacking)
    return Part(
        power=periodogram(estimate, segment) + added,
        aliases=error,
        bias=0.5 * error,
        misplaced=error,
        evenness=_evenness(result.std[:, 0] ** 2, len(samples) // segment),
    )


def by_model(samples: np.ndarray, segment: int, memory: Memory, periodogram: Periodogram) -> Part:
    """By maximum likelihood where the signal is steady and too fast to interpolate, or else through its recovery."""
    kept = np.flatnonzero(~np.isnan(samples))
    squares = neighbour_misses(kept, samples[kept]) ** 2
    if (
        squares.mean() <= lines.TOO_FAST
        or _evenness(samples[kept] ** 2, _PARTS) < _STEADY
        or not lines.aliases_are_noise(kept, len(samples))
        or is_adaptive(kept)
    ):
        return by_recovery(samples, segment, memory, periodogram)
    estimate, errors = maximum_likelihood.posterior(samples, memory)
    lacking, density = max(1 - estimate.var(), 0.5 * errors.var()), len(kept) / len(samples)
    added = periodogram(errors, segment).mean(axis=0) * lacking / errors.var()
    power, aliases = periodogram(estimate, segment) + added, lacking / density
    # Far under the aliases, the rounds have hardly moved a band from where it started.
    return Part(power, aliases, added * (0.15 + 0.5 / (1 + 5 * power / aliases)))


Method = Callable[[np.ndarray, int, Memory, Periodogram], Part]


def methods_for(samplings: Sequence[Sampling]) -> list[Method]:
    """The likelihood takes the schedule to be blind to the signal, and an adaptive one is not."""
    return [by_recovery if how.scheme == "adaptive" else by_model for how in samplings]


def estimate(
    pieces: Iterable[np.ndarray], segment: int, methods: Sequence[Method] = (), periodogram: Periodogram = _welch
) -> Density:
    """`pieces` are (points, channels), NaN where there is no sample. Memory does not grow with them.

    Each channel is estimated by its own of the `methods`, or without them `by_model`.
    """
    bins, earlier = np.arange(segment // 2 + 1), dict[int, Memory]()
    sums = np.zeros((5, len(bins), 1))
    for window in blocks(pieces, max(MIN_BLOCK, 4 * segment)):
        sums = sums + np.zeros(window.shape[1])
        for c, samples in ((c, run) for c, channel in enumerate(window.T) for run in stretches(channel, segment)):
            earlier[c] = memory = Memory(earlier.get(c))
            values, points = samples[~np.isnan(samples)], len(samples)
            memory.unit = spread = float(values.std()) or 1.0
            unit = (samples - values.mean()) / spread
            whole = len(values) == points or not np.ptp(values)
            method = methods[c] if methods else by_model
            part = (
                Part(periodogram(np.nan_to_num(unit), segment)) if whole else method(unit, segment, memory, periodogram)
            )
            memory.close()
            power, aliases, bias, misplaced = (spread**2 * points * (0 * bins + each) for each in part[:4])
            # A few loud samples carry the power, so it is uncertain in every band at once.
            bias += np.abs(power) * np.std(unit[~np.isnan(unit)] ** 2) * np.sqrt(1 / len(values) - 1 / points)
            averages = max(1.9 * points / segment - 1, 1)
            own = np.maximum(power, 0)
            scatter = (2 * own + aliases) * aliases / max(averages * part.evenness, 1) + misplaced**2
            sums[:, :, c] += np.array([points + 0 * bins, power, own**2 / averages, scatter, bias])
    covered, power, chance, scatter, bias = sums
    sides = np.where(2 * bins % segment == 0, 1, 2)[:, None] / np.where(covered > 0, covered, np.nan)
    return Density(sides * power, sides * np.sqrt(chance), sides * np.sqrt(np.abs(scatter)), sides * bias)
