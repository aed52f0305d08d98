"""Trains a codec: the learned default, or one of the EEG paper's three."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import detrend

from subnyq.codec.codec import Codec, check_segments
from subnyq.eeg.bit_allocation import DEFAULT_RATIO, allocate_bits, bit_budget, relative_spreads
from subnyq.eeg.learned_matrix import evenly_chosen, fit_autocovariance, principal_rows
from subnyq.eeg.paper_matrices import PAPER_METHODS, mega_dictionary, paper_rows
from subnyq.sampling import quantiser
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

METHODS = ("learned", *PAPER_METHODS)
_FEWEST_SEGMENTS = 16
_MOST_ROWS = 128  # that the learned method chooses among, if the number of measurements is not given
_CODES_PER_DEVIATION = 4096  # when floats are encoded


def _check_training(segments: np.ndarray, method: str, atoms: int) -> None:
    """Refuses a method, or a size of `segments` (count, channels, length) or of the dictionary, that cannot be used."""
    count, channels, length = segments.shape
    if method not in METHODS:
        raise SubnyqError(f"there is no method {method!r}; use one of {', '.join(METHODS)}")
    if not 16 <= length <= 1024:
        raise SubnyqError(f"the segments have {length} samples; use 16 to 1024")
    if atoms < 1:
        raise SubnyqError(f"`atoms` is {atoms}; use at least 1")
    limits.check_size("the segments have", points=0, channels=channels, remedy="")  # only the channels are limited
    limits.check_size("the dictionary has", points=atoms * length, channels=1, remedy="use fewer atoms")
    if count < _FEWEST_SEGMENTS:
        raise SubnyqError(f"there is too little training data: {count} segments; give at least {_FEWEST_SEGMENTS}")


def _channel_components(detrended: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Finds the principal components of the channels of (count, channels, length).

    Returns their directions (channels, components), and the autocovariance of each.
    """
    channel_covariance = np.einsum("nct,ndt->cd", detrended, detrended, optimize=True)
    _, mixing = np.linalg.eigh(channel_covariance)
    components = np.einsum("cd,nct->dnt", mixing, detrended, optimize=True)
    return mixing, [fit_autocovariance(component) for component in components]


def _noise_variance(codec: Codec, segments: np.ndarray, signal_variance: float) -> float:
    """Measures the variance of a projection's quantisation error, on `segments` (count, length)."""
    sample = evenly_chosen(segments)
    errors = codec.encode(sample)[:, 1:] - sample @ codec.matrix.T
    mean_row_energy = np.mean(np.sum(codec.matrix.astype(float) ** 2, axis=1))
    floor = 1e-9 * signal_variance * mean_row_energy  # keeps the decoder's solve well conditioned
    return float(max(np.mean(errors**2), floor))


def train(
    segments: ArrayLike,
    measurements: int | None = None,
    *,
    ratio: float | None = None,
    method: str = "learned",
    sample_bits: int = 12,
    atoms: int = 192,
    rate: float | None = None,
    seed: int = 0,
) -> Codec:
    """Learns a codec from segments of EEG.

    Parameters
    ----------
    segments : array_like, (count, 240), or (count, channels, 240) to use the channels together
    measurements : int, optional
        How many numbers a segment becomes. They get as many bits as that many samples had.
    ratio : float, optional
        The compression ratio, 5 by default. It fixes the bits alone, and the learned method then spends them on more
        and coarser measurements.
    method : {"learned", "bernoulli", "gaussian", "optimised"}
        The last three are the EEG paper's.
    sample_bits : int
        The bits of an original sample, against which the ratio is counted.
    atoms : int
        The size of the dictionary, for the paper's methods.
    rate : float, optional
        The segments' sampling rate in Hz, so that a recording at another rate is refused.
    seed : int
        For the random dictionary and matrices of the paper's methods.

    Returns
    -------
    Codec

    Examples
    --------
    >>> subnyq.eeg.train(subnyq.read("p300.edf").data[:24_000, 0].reshape(-1, 240), measurements=24)
    <Codec: 240 samples to 24 measurements, 10:1>
    """
    given = check_segments(segments)
    length = given.shape[-1]
    by_channel = given.reshape(len(given), -1, length)
    _check_training(by_channel, method, atoms)
    detrended = detrend(by_channel, axis=2)
    if not detrended.std() > 1e-12 * np.abs(by_channel).max():
        raise SubnyqError("the training data is flat; give a recording with EEG in it")
    bits = bit_budget(length, measurements, ratio, sample_bits)
    pooled = detrended.reshape(-1, length)
    pooled_autocovariance = fit_autocovariance(pooled)

    # The projections. One of the measurements is the mean, which needs no row.
    if method == "learned":
        dictionary = np.empty((0, length))
        row_count = measurements - 1 if measurements else _MOST_ROWS
        rows = principal_rows(pooled_autocovariance, length)[:row_count]
    else:
        random = np.random.default_rng(seed)
        dictionary = mega_dictionary(by_channel, atoms, random)
        measurements = measurements or round(length / (ratio or DEFAULT_RATIO))
        rows = paper_rows(method, measurements - 1, dictionary, random)
    matrix = quantiser.integer_rows(rows)
    spreads = relative_spreads(pooled, matrix, first_is_drift=method == "learned")
    widths = allocate_bits(spreads, bits, use_every_row=measurements is not None)
    is_used = widths > 0

    # The decoder's model of the signal.
    mixing = np.empty((0, 0))
    component_autocovariances: list[np.ndarray] = []
    if given.ndim == 3:
        mixing, component_autocovariances = _channel_components(detrended)
    codec = Codec(
        matrix=matrix[is_used],
        widths=widths[is_used],
        step=pooled.std() / _CODES_PER_DEVIATION,
        sample_bits=sample_bits,
        rate=rate,
        mixing=mixing,
        autocovariances=np.array([*component_autocovariances, pooled_autocovariance]),
        dictionary=dictionary,
    )
    noise_variance = _noise_variance(codec, by_channel.reshape(-1, length), signal_variance=pooled_autocovariance[0])
    return replace(codec, autocovariances=codec.autocovariances / noise_variance)
