"""The exact Gaussian likelihood of kept samples, a short block at a time, and its gradient in the spectrum.

No alias is lost or approximated, so it holds for any schedule. It holds for an adaptive one too, which picks each
point from samples that the likelihood has already seen. Spectra are two-sided, and their mean is a channel's variance.

Below, y is a block's samples and K is their covariance under a spectrum.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from subnyq.recovery import native
from subnyq.recovery.blocks import freedom, of_samples
from subnyq.tcd.audio.frames import FRAME_HZ, GAIN_SHAPE

_FEWEST_SAMPLES = 8  # of each channel in a block
_MOST_SAMPLES = 64  # of a block, whose cost is their cube
_LONGEST_BLOCK_S = 0.018  # over which the flow's spectrum is nearly steady


class Evidence(NamedTuple):
    """How well each spectrum fits each block. Each array is (blocks, spectra)."""

    log_likelihood: np.ndarray  # less the largest of its block
    mean_square: np.ndarray  # y' K^-1 y, over the count of samples
    gain: np.ndarray  # the likeliest factor on the spectrum


class Likelihood:
    """The likelihood of one window's kept samples, as a function of the spectrum.

    Parameters
    ----------
    samples : (1, points) of audio or (2, points) of I and Q, NaN where there is no sample
    rate : of the grid, in Hz
    bins : how many each spectrum has

    Attributes
    ----------
    spans, centres : (blocks,), in points
    weight : float
        Of each block's log likelihood: the share of its samples that are not the next block's too.
    """

    def __init__(self, samples: np.ndarray, rate: float, bins: int) -> None:
        self._bins = bins
        self._channels = len(samples)
        mean_rate = np.mean(~np.isnan(samples)) * rate
        most_samples = min(_MOST_SAMPLES / self._channels, _LONGEST_BLOCK_S * mean_rate)
        block_samples = max(int(most_samples), _FEWEST_SAMPLES)

        # One block a frame, so the cost does not grow with the rate. Blocks overlap or have samples between them.
        hop = mean_rate / FRAME_HZ / block_samples  # in blocks
        self.weight = min(hop, 1)
        blocks = of_samples(samples, block_samples, centred=False, overlap=1 - hop)
        size = min(blocks.size, bins // 2)  # a spectrum gives no longer lag
        self.spans = np.minimum(blocks.stops - blocks.starts, size)
        self.centres = blocks.starts + self.spans / 2
        self._blocks = replace(blocks, size=size, spans=self.spans)
        self._sample_counts = freedom(self._blocks)
        self._lags = np.arange(1 - size, size)

    def _priors(self, spectra: np.ndarray) -> native.Priors:
        """Turns spectra (native.LANES, bins) into the tables of covariances that the kernels take."""
        channels = self._channels
        size = self._blocks.size
        autocovariance = fft.ifft(spectra)[:, self._lags].T
        # The imaginary part, which comes from a spectrum's odd part, is the covariance between I and Q.
        within = autocovariance.real
        between = autocovariance.imag
        table = np.array([[within, -between], [between, within]])[:channels, :channels]
        channel, time = np.divmod(np.arange(channels * size, dtype=np.int32), size)
        return native.Priors(
            table=native.aligned(table).reshape(-1, native.LANES),
            row=channel * channels * len(self._lags) + time,
            column=channel * len(self._lags) + size - 1 - time,
            mean=np.zeros((channels * size, native.LANES)),
        )

    def evidence(self, spectra: np.ndarray) -> Evidence:
        """Scores every block under each of the spectra (spectra, bins), whose count is a multiple of `native.LANES`.

        Each block's gain is integrated out, under an inverse gamma prior.
        """
        groups = spectra.reshape(-1, native.LANES, self._bins)
        by_group = [native.evidence(self._blocks, self._priors(group)) for group in groups]
        quadratic_form, log_determinant = np.concatenate(by_group, axis=2)
        counts = self._sample_counts
        penalty = (counts / 2 + GAIN_SHAPE) * np.log1p(quadratic_form / (2 * GAIN_SHAPE))
        log_likelihood = -self.weight * (log_determinant / 2 + penalty)
        return Evidence(
            log_likelihood=log_likelihood - log_likelihood.max(axis=1, keepdims=True),
            mean_square=quadratic_form / counts,
            gain=(quadratic_form + 2 * GAIN_SHAPE) / (counts + 2 * GAIN_SHAPE),
        )

    def _audio_lag_sums(self, spectra: np.ndarray, memberships: np.ndarray, evidence: Evidence) -> np.ndarray:
        """Returns the gradient's two terms by lag, (2, spectra, lags from 0), for one channel."""
        spectrum_of_block = memberships.argmax(axis=0)
        variances = spectra.mean(axis=1, keepdims=True)
        autocorrelations = fft.ifft(spectra / variances).real[:, : self._blocks.size]
        weights = np.ones(len(spectrum_of_block))
        by_block = native.lag_sums(self._blocks, autocorrelations[spectrum_of_block], 0, weights)
        # The kernel divides by each block's own mean square, where its gain is wanted.
        by_block[0] *= np.take_along_axis(evidence.mean_square / evidence.gain, spectrum_of_block[:, None], axis=1)
        return memberships @ by_block / variances

    def _iq_lag_sums(self, spectra: np.ndarray, memberships: np.ndarray, evidence: Evidence) -> np.ndarray:
        """Returns the gradient's two terms by lag, (2, spectra, bins) with the negative lags last, for I and Q."""
        sums = np.zeros((2, *spectra.shape), complex)
        for first in range(0, len(spectra), native.LANES):
            group = slice(first, first + native.LANES)
            used = np.count_nonzero(memberships[group], axis=0) > 0
            if not used.any():
                continue
            priors = self._priors(spectra[group])
            weights = memberships[group, used].T
            terms = native.gradient(self._blocks.subset(used), priors, weights, evidence.gain[used, group])
            # From (term, pair of channels, lag, spectrum) to (term, spectrum, lag) for each pair.
            ii, iq, qi, qq = np.reshape(terms, (2, 4, -1, native.LANES)).transpose(1, 0, 3, 2)
            sums[:, group, self._lags] = ii + qq + 1j * (qi - iq)
        return sums

    def gradient_terms(self, spectra: np.ndarray, memberships: np.ndarray, evidence: Evidence) -> np.ndarray:
        """Returns the two terms of the log likelihood's gradient in the spectra.

        Parameters
        ----------
        spectra : (spectra, bins)
        memberships : (spectra, blocks)
            Each block's weight under its own spectrum, and 0 under the others.
        evidence : Evidence
            Of those spectra.

        Returns
        -------
        (2, spectra, bins)
            The observed term, from K^-1 y y' K^-1, and its expectation, from K^-1. The gradient is their difference.
        """
        if self._channels == 1:
            by_lag = self._audio_lag_sums(spectra, memberships, evidence)
        else:
            by_lag = self._iq_lag_sums(spectra, memberships, evidence)
        return self.weight * fft.fft(by_lag, self._bins).real / self._bins
