"""The spectrum of thinned Doppler audio over time, as a hidden Markov model that is fitted to the kept samples.

Each state's spectrum is a noise floor, which all share, plus an excess of its own. A phase of the heart's beat comes
back to the same state, so its spectrum is learnt from every beat, far under the aliases of any one. The fit alternates
between the blocks' states and a Fisher scoring step on the log spectra, as in expectation-maximisation.

Where aliases hide a band, the samples say little of it, and the prior decides. So there are two priors, and the draws
come from both: under one the flow fades slowly into the noise, and under the other it ends as soon as it may.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from subnyq.tcd.audio import hmm
from subnyq.tcd.audio.edge_path import WARP_HZ
from subnyq.tcd.audio.likelihood import Likelihood
from subnyq.tcd.audio.thinned import Thinned


class _Prior(NamedTuple):
    """A prior on a log spectrum, whose first and second differences between knots have Student's t densities."""

    slope_scale: float  # of the first differences, in nats
    curvature_scale: float  # of the second differences, in nats
    tails: float  # their degrees of freedom, plus 1; the fewer, the cheaper is a sharp edge
    mean_fall: float = 0.0  # the usual first difference, downwards
    sparsity: float = 0.0  # nats that a knot pays for each nat by which it stands over the noise


# These were tuned on the real and the simulated audio of docs/benchmarks.md.
_FADING_PRIOR = _Prior(slope_scale=1.0, curvature_scale=0.4, tails=2.0, mean_fall=0.1, sparsity=0.2)
_SHARP_PRIOR = _Prior(slope_scale=0.6, curvature_scale=0.3, tails=0.5, mean_fall=0.1, sparsity=2.5)
_NOISE_PRIOR = _Prior(slope_scale=0.09, curvature_scale=np.inf, tails=0.5)
_FADING_ROUNDS = 6
_SHARP_ROUNDS = 5
_STATES = 16
_KNOT_SPACING = 0.05  # in log(f + WARP_HZ), as the candidate edges are spaced
_LARGEST_STEP_NATS = 1.5
_DAMPING = 0.8  # the share of a scoring step that is taken
_RIDGE = 0.05  # is added to the Fisher information
_NUGGET = 1e-5  # white noise in every spectrum, as a share of the variance, which keeps the factorisation sound
_STAY_PSEUDOCOUNT = 2.0  # is added to the count of transitions from each state to itself
_MOVE_PSEUDOCOUNT = 0.05  # is added to the count of every transition


def _scoring_step(log_spectrum: np.ndarray, gradient: np.ndarray, information: np.ndarray, prior: _Prior) -> np.ndarray:
    """Returns a log spectrum after one Fisher scoring step, with the prior as iteratively reweighted least squares.

    `gradient` and `information` are the log likelihood's, and `information` is a diagonal. All three are (knots,).
    """
    slopes = np.diff(log_spectrum) + prior.mean_fall
    curvatures = np.diff(log_spectrum, 2)
    slope_weights = prior.tails / (slopes**2 + prior.slope_scale**2)
    curvature_weights = prior.tails / (curvatures**2 + prior.curvature_scale**2)

    # With D a difference and W its weights, the prior takes D' W D x from the gradient.
    gradient = gradient - np.convolve(slope_weights * slopes, [-1, 1])
    gradient -= np.convolve(curvature_weights * curvatures, [1, -2, 1])

    # It adds D' W D to the information, whose main diagonal and two lower ones are these.
    bands = np.zeros((3, len(log_spectrum)))
    bands[0] = information + _RIDGE + np.convolve(slope_weights, [1, 1]) + np.convolve(curvature_weights, [1, 4, 1])
    bands[1, :-1] = -slope_weights - np.convolve(curvature_weights, [2, 2])
    bands[2, :-2] = curvature_weights

    step = solveh_banded(bands, gradient, lower=True, check_finite=False)
    return log_spectrum + np.clip(step, -_LARGEST_STEP_NATS, _LARGEST_STEP_NATS)


def _two_sided(sides: np.ndarray) -> np.ndarray:
    """Joins (..., directions, side bins) into (..., bins). Audio's one direction is mirrored."""
    positive = sides[..., 0, :]
    negative = sides[..., -1, -2:0:-1]
    return np.concatenate([positive, negative], axis=-1)


def _by_direction(spectra: np.ndarray, directions: int) -> np.ndarray:
    """Splits (..., bins) into (..., directions, side bins). For audio's one direction, the two sides are added."""
    bins = np.arange(spectra.shape[-1] // 2 + 1)
    sides = np.stack([spectra[..., bins], spectra[..., -bins]], axis=-2)
    if directions == 1:
        return sides.sum(axis=-2, keepdims=True)
    return sides


def _half_resolution(spectra: np.ndarray) -> np.ndarray:
    """Returns every other bin of two-sided spectra (spectra, bins), smoothed by 1/4, 1/2 and 1/4."""
    above = spectra[:, 1::2]
    below = np.roll(spectra, 1, axis=1)[:, ::2]
    return (spectra[:, ::2] + (above + below) / 2) / 2


class SpectrumModel:
    """The hidden Markov model of one window. `draw_spectra` fits it and draws from it.

    Here the side bins run from 0 to the Nyquist frequency, and include both. The log of the noise has a value for each
    of them. The log of each state's excess has one for each knot, and is interpolated linearly between.
    """

    def __init__(self, thinned: Thinned) -> None:
        self._bins = thinned.power.shape[1]
        self._directions = len(thinned.samples)
        self._likelihood = Likelihood(thinned.samples, thinned.rate, self._bins)

        hz = np.linspace(0, thinned.rate / 2, self._bins // 2 + 1)
        knot_of_bin = np.log1p(hz / WARP_HZ) / _KNOT_SPACING
        knots = np.arange(np.ceil(knot_of_bin[-1]) + 1)
        # Both are (knots, side bins). The hat functions interpolate from knots, and their normalised rows average.
        self._hats = np.maximum(1 - np.abs(knot_of_bin - knots[:, None]), 0)
        self._averaging = self._hats / np.maximum(self._hats.sum(axis=1, keepdims=True), 1e-9)

        frame_of_block = np.searchsorted(thinned.centres, self._likelihood.centres)
        frame_of_block = np.minimum(frame_of_block, len(thinned.centres) - 1)
        power = _by_direction(thinned.power, self._directions)
        self._states = self._clusters(power)[frame_of_block]  # (blocks,)
        self._log_noise, self._log_excess = self._initial_spectra(power[frame_of_block])
        self._evidence = self._likelihood.evidence(self._spectra())

    def _clusters(self, power: np.ndarray) -> np.ndarray:
        """Gives each frame a first state, by clustering the periodograms (frames, directions, side bins)."""
        bands = np.add.reduceat(self._hats, np.arange(0, len(self._hats) - 3, 4))  # of four knots each
        band_power = gaussian_filter1d(power @ bands.T, 1.5, axis=0)
        features = np.log(band_power + 1e-12).reshape(len(power), -1)
        # One round, since a later one could leave a cluster empty.
        _, clusters = kmeans2(features, _STATES, iter=1, minit="++", seed=0)
        return clusters

    def _initial_spectra(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Takes each state's spectrum from the mean of its blocks' periodograms, aliases and all.

        `power` is (blocks, directions, side bins). Returns the log of the noise (directions, side bins), and the log
        of the excess (states, directions, knots).
        """
        memberships = self._memberships() + 1e-9
        state_power = np.tensordot(memberships / memberships.sum(axis=1, keepdims=True), power, 1)
        state_power = state_power / power.mean() + _NUGGET
        floor = np.quantile(state_power, 0.15, axis=0)
        excess = np.maximum(state_power - 0.7 * floor, 0.1 * state_power)
        return np.log(0.5 * floor), np.log(excess @ self._averaging.T + _NUGGET)

    def _memberships(self, block_weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Returns (states, blocks): each block's weight in the row of its state, and 0 in the others."""
        return (self._states == np.arange(_STATES)[:, None]) * block_weights

    def _spectra(self) -> np.ndarray:
        """Returns each state's two-sided spectrum: (states, bins)."""
        noise = np.exp(self._log_noise)
        excess = np.exp(self._log_excess @ self._hats)
        return _two_sided(noise + excess) + _NUGGET

    def _transitions(self) -> np.ndarray:
        """Estimates the transition matrix (states, states) from the blocks' present states."""
        memberships = self._memberships()
        counts = memberships[:, :-1] @ memberships[:, 1:].T
        counts = counts + _MOVE_PSEUDOCOUNT + _STAY_PSEUDOCOUNT * np.eye(_STATES)
        return counts / counts.sum(axis=1, keepdims=True)

    def _update_spectra(self, prior: _Prior, block_weights: np.ndarray | float = 1.0) -> None:
        """Takes one scoring step on every state's excess and on the noise."""
        memberships = self._memberships(block_weights)
        terms = self._likelihood.gradient_terms(self._spectra(), memberships, self._evidence)

        # Each of these is (states, directions, side bins), or broadcasts to that.
        observed, expected = _by_direction(terms, self._directions)
        gradient = observed - expected
        noise = np.exp(self._log_noise)
        excess = np.exp(self._log_excess @ self._hats)
        total = noise + excess + _NUGGET
        points = (memberships @ self._likelihood.spans)[:, None, None]
        points_a_bin = self._likelihood.weight * points / self._bins + 1e-9
        # The noise and the excess move at once, so each takes only its share of a bin's misfit.
        information = total * expected * np.maximum(expected, (observed + expected) / 2) / points_a_bin / _DAMPING
        # The sparsity prior is a penalty on log(total / noise). These are its derivatives in the log of the excess.
        penalty_slope = prior.sparsity * self._averaging.sum(axis=0) * excess / total
        penalty_curvature = penalty_slope * noise / total

        excess_gradient = (excess * gradient - penalty_slope) @ self._hats.T
        excess_information = (excess * information + penalty_curvature) @ self._hats.T
        for index in np.ndindex(_STATES, self._directions):
            self._log_excess[index] = _scoring_step(
                self._log_excess[index], excess_gradient[index], excess_information[index], prior
            )

        occupied = memberships.any(axis=1)
        noise_gradient = (noise * gradient + penalty_slope)[occupied].sum(axis=0)
        noise_information = (noise * information + penalty_curvature)[occupied].sum(axis=0)
        for direction in range(self._directions):
            self._log_noise[direction] = _scoring_step(
                self._log_noise[direction], noise_gradient[direction], noise_information[direction], _NOISE_PRIOR
            )

    def _split_busy_states(self) -> None:
        """Gives each idle state half of a busy state's blocks, and that state's excess a knot lower in frequency."""
        block_counts = np.bincount(self._states, minlength=_STATES)
        snr = np.exp(self._log_excess @ self._hats - self._log_noise)
        nats_over_noise = block_counts * np.log1p(snr).mean(axis=(1, 2))
        order = np.argsort(nats_over_noise)
        for rank in range(_STATES // 4):
            idle = order[rank]
            busy = order[-1 - rank]
            explains_little = nats_over_noise[idle] < 0.15 * nats_over_noise[busy]
            is_rare = block_counts[idle] < 0.3 * block_counts.mean()
            if explains_little and is_rare:
                self._log_excess[idle, :, :-1] = self._log_excess[busy, :, 1:]
                blocks = np.flatnonzero(self._states == busy)
                alternate_fours = np.arange(len(blocks)) % 8 < 4
                self._states[blocks[alternate_fours]] = idle

    def _fit(self, prior: _Prior, rounds: int) -> None:
        """Alternates between the spectra and each block's likeliest state."""
        for number in range(rounds):
            self._update_spectra(prior)
            is_last = number == rounds - 1
            if number % 2 == 1 and not is_last:
                self._split_busy_states()
            self._evidence = self._likelihood.evidence(self._spectra())
            if number > 0:
                posterior = hmm.forward_backward(self._evidence.log_likelihood, self._transitions())
                self._states = posterior.argmax(axis=1)

    def _draw(self, prior: _Prior, blocks_of_frames: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Moves the spectra by the weighted likelihood bootstrap (Newton and Raftery 1994), and then draws a path."""
        self._update_spectra(prior, block_weights=random.exponential(size=len(self._states)))
        spectra = self._spectra()
        self._evidence = self._likelihood.evidence(spectra)
        self._states = hmm.sample_path(self._evidence.log_likelihood, self._transitions(), random)
        block_gains = self._memberships().T * self._evidence.gain  # (blocks, states)
        frame_gains = block_gains[blocks_of_frames].mean(axis=1)
        return (frame_gains @ _half_resolution(spectra)).astype(np.float32)

    def draw_spectra(self, count: int, points: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
        """Yields `count` draws of the spectrum over time, each (frames, bins / 2).

        `points` is (frames, n), and a frame's spectrum is the mean of the model's at those n points.
        """
        centres = self._likelihood.centres
        blocks_of_frames = np.interp(points, centres, np.arange(len(centres))).round().astype(int)
        fading_count = count // 2

        self._fit(_FADING_PRIOR, _FADING_ROUNDS)
        for _ in range(fading_count):
            yield self._draw(_FADING_PRIOR, blocks_of_frames, random)
        self._fit(_SHARP_PRIOR, _SHARP_ROUNDS)
        for _ in range(count - fading_count):
            yield self._draw(_SHARP_PRIOR, blocks_of_frames, random)
