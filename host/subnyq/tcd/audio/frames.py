"""Short-time periodograms of the kept samples, and their Whittle and exact likelihoods under a given spectrum.

Spectra are two-sided, on the bins of `Frames.hz`, and their mean is the variance.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, get_window, sosfiltfilt

from subnyq.recovery import blocks, core
from subnyq.recovery.gaussian import priors

FRAME_HZ, _WINDOW_S = 100.0, 0.02
_EXACT_SAMPLES, _LONGEST_BLOCK_S = 64, 0.02
_CLUTTER = 0.5  # of the wall filter's frequency; taking more from sparse samples takes aliases of the flow too
_GAIN_SHAPE = 20.0  # the shape of the inverse gamma prior on a frame's gain


def _wall_filtered(samples: np.ndarray, weights: np.ndarray, rate: float, wall_hz: float) -> np.ndarray:
    """Takes the wall's slow, loud motion out of one channel, before its aliases can spread. Missing points are 0."""
    rest = np.nan_to_num(samples - np.nanmean(samples))
    if (kept := weights > 0).all():
        return sosfiltfilt(butter(4, wall_hz, "highpass", fs=rate, output="sos"), rest)
    low_pass = butter(4, min(_CLUTTER * wall_hz, kept.mean() * rate / 8), fs=rate, output="sos")
    for _ in range(6):
        rest -= kept * sosfiltfilt(
            low_pass, rest * weights, padtype="even", padlen=min(round(rate / 10), len(rest) - 1)
        )
    return rest


class Frames:
    """One probe's window: (1, points) of audio or (2, points) of I and Q, NaN where there is no sample."""

    def __init__(self, samples: np.ndarray, centres: np.ndarray, rate: float, wall_hz: float) -> None:
        self.rate, self.centres, self.wall_hz = rate, centres, wall_hz
        self.size = size = fft.next_fast_len(max(round(_WINDOW_S * rate / 2), 12), real=True) * 2
        self.hz, kept = fft.fftfreq(2 * size, 1 / rate), ~np.isnan(samples)
        reach = max(4 * size, 40 * kept.size // int(kept.sum()))
        local = uniform_filter1d(uniform_filter1d(kept.astype(float), reach), reach)
        weights = kept / np.maximum(local, 1 / reach)
        self.rest = np.array([_wall_filtered(*pair, rate, wall_hz) for pair in zip(samples, weights, strict=True)])
        self.kept, self.counts = kept, (uniform_filter1d(kept.mean(axis=0), size) * size)[centres]
        self.ratio = float(np.median(local[0, centres[self.counts > 0.5]])) if self.counts.max() > 0.5 else 0.0

        parts = (self.rest * weights).astype(np.float32)
        spread = parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
        taper, hop = get_window("hann", size).astype(np.float32), round(rate / FRAME_HZ / 4)
        views = np.lib.stride_tricks.sliding_window_view(np.pad(spread, size), size)
        early, late = (fft.fft(views[centres + size // 2 + shift] * taper, 2 * size) for shift in (-hop, hop))
        self.power: np.ndarray = (np.abs(early) ** 2 + np.abs(late) ** 2) / (2 * taper @ taper)
        self._taper = fft.ifft(np.abs(fft.fft(taper, 2 * size)) ** 2).real / (taper @ taper)
        self._pairs = self._pair_densities(weights * (weights.sum(axis=1, keepdims=True) > 0))

    def _pair_densities(self, weights: np.ndarray) -> np.ndarray:
        """Of samples at each lag, against a full grid's: within a channel, and between I and Q."""
        if self.kept.all():
            return np.ones((2, 2 * self.size))
        length = fft.next_fast_len(weights.shape[1] + self.size, real=True)
        transforms, lags = fft.rfft(weights, length), np.abs(fft.fftfreq(2 * self.size, 0.5 / self.size)).astype(int)
        pairs = fft.irfft((transforms[0] * transforms[[0, -1]].conj()).real, length)[:, lags]
        return pairs / max(pairs[0, self.size // 2 : self.size].mean(), 1e-9)

    def _through(self, spectra: np.ndarray, same: np.ndarray, across: np.ndarray) -> np.ndarray:
        lags = fft.ifft(spectra)
        return fft.fft(lags.real * same + 1j * lags.imag * across).real

    def expected(self, spectra: np.ndarray) -> np.ndarray:
        """The mean of `power` under each spectrum, with the window's leakage and the schedule's aliases."""
        return np.maximum(
            self._through(spectra, *self._pairs * self._taper), 1e-9 * spectra.mean(axis=-1, keepdims=True)
        )

    def dealiased(self, power: np.ndarray) -> np.ndarray:
        """An estimate of the spectrum behind `power`. It may be under zero."""
        return power if self.kept.all() else self._through(power, *1 / np.maximum(self._pairs, 0.1))

    def masking(self, side: np.ndarray, leak: float) -> float:
        """For I and Q, the density at which the other direction may show on `side`, by a `leak` or by aliases."""
        if len(self.kept) == 1:
            return 0.0
        mean, beyond = self.power.mean(axis=0), side[np.abs(self.hz[side]) > 2 * self.wall_hz]
        own, other = (self.dealiased(mean)[bins] for bins in (beyond, -beyond))
        aliases = (1 - self.ratio) * mean.mean() * (other.sum() > 2 * own.sum())
        return float(leak * np.max(uniform_filter1d(other, 9), initial=0) + aliases)

    def whittle_log_likelihood(self, spectra: np.ndarray, bins: np.ndarray, floor: float) -> np.ndarray:
        """Whittle's log likelihood (frames, spectra), from `bins` alone. Power far under `floor` does not count."""
        expected = (self.expected(spectra)[:, bins] + floor).astype(np.float32)
        share = self.rate / (2 * self.size) / FRAME_HZ  # of an independent value, in each bin of each frame
        misfit = (self.power[:, bins] + np.float32(floor)) @ (1 / expected.T)
        return _marginal_over_gain(share * misfit, share * np.log(expected).sum(axis=1), share * len(bins))

    def exact_log_likelihood(self, spectra: np.ndarray, wanted: slice) -> np.ndarray:
        """The Gaussian log likelihood of the kept samples of real audio, in which no alias is lost."""
        hop, centres = self.rate / FRAME_HZ, self.centres[wanted]
        size = round(min(_EXACT_SAMPLES / self.ratio, _LONGEST_BLOCK_S * self.rate))
        parts = max(round(hop / size), 1)
        starts = (centres[:, None] + (np.arange(parts) - (parts - 1) / 2) * hop / parts + size / 2).astype(int)
        half = uniform_filter1d(spectra, max(round(self.size / size / 2), 1), mode="wrap")[:, : self.size + 1]
        at = priors.frequencies(size) * 2 * self.size
        passed = 1 / (1 + (_CLUTTER * self.wall_hz / (priors.frequencies(size) * self.rate + 1e-3)) ** 8) + 0.1
        bands = np.array([np.interp(at, np.arange(self.size + 1), each) for each in half]) * np.minimum(passed, 1)
        unit = bands.mean()
        bands = np.resize(bands / unit, (-(-len(bands) // core.LANES), core.LANES, bands.shape[1], 1, 1))
        samples = np.pad(
            np.where(self.kept, self.rest / np.sqrt(unit), np.nan), ((0, 0), (size, 2 * size)), constant_values=np.nan
        )
        cut = core.Blocks(samples, size, starts.ravel(), centred=False)
        found = np.concatenate([core.evidence(cut, priors.stationary(group, size, False)) for group in bands], axis=2)
        share = hop / (parts * size) / 2
        misfit, log_determinant = share * found[:, :, : len(spectra)].reshape(2, len(centres), parts, -1).sum(axis=2)
        count = share * blocks.freedom(cut).reshape(-1, parts).sum(axis=1, keepdims=True)
        return _marginal_over_gain(misfit, log_determinant + count * np.log(unit), count)


def _marginal_over_gain(misfit: np.ndarray, log_determinant: np.ndarray, count: np.ndarray | float) -> np.ndarray:
    return -log_determinant - (count + _GAIN_SHAPE) * np.log1p(misfit / _GAIN_SHAPE)
