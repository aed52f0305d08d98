"""Trains a codec: the learned default, or one of the EEG paper's three."""

from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz
from scipy.signal import detrend

from subnyq.codec.codec import Codec, check_segments
from subnyq.sampling import quantiser
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

PAPER_METHODS = ("bernoulli", "gaussian", "optimised")
METHODS = ("learned", *PAPER_METHODS)
SEGMENT = 240
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 16, 1500
_ORDER, _MOST_ROWS = 32, 128
_FEWEST_BITS, _TREND_BITS = 3, 3


def _autocovariance(segments: np.ndarray) -> np.ndarray:
    """Over three segments, from an autoregressive fit: a window would blur a steep spectrum."""
    length, segments = segments.shape[1], segments[:: -(-len(segments) // _MOST_SEGMENTS)]
    order = min(_ORDER, length // 4)
    past = np.lib.stride_tricks.sliding_window_view(segments, order + 1, axis=1).reshape(-1, order + 1)
    moments = past.T @ past / len(past)
    taps = np.linalg.solve(moments + (1e-9 * moments[0, 0] + 1e-300) * np.eye(order + 1), np.eye(order + 1)[-1])
    shape = np.fft.irfft(np.abs(np.fft.rfft(taps / taps[-1], 64 * length)) ** -2)[: 3 * length]
    return shape / shape[0] * moments[0, 0]


def _principal_rows(autocovariance: np.ndarray, length: int) -> np.ndarray:
    """A ramp, which takes the drift, then the principal components of what is left."""
    ramp = np.linspace(-1, 1, length)
    fixed = np.array([np.ones(length) / np.sqrt(length), ramp / np.linalg.norm(ramp)])
    rest = np.eye(length) - fixed.T @ fixed
    components = np.linalg.eigh(rest @ toeplitz(autocovariance[:length]) @ rest)[1].T[::-1]
    return np.vstack([fixed[1], components[: length - 2]])


def _allocate(spread: np.ndarray, bits: int, rows: int | None) -> np.ndarray:
    """Reverse water-filling: each bit goes to the row with the coarsest quantiser. Unused rows get none."""
    need, widths = np.log2(spread[: rows or _MOST_ROWS] + 1e-300), np.zeros(min(len(spread), rows or _MOST_ROWS), int)
    if rows:
        widths[:] = min(_FEWEST_BITS, bits // rows)
    while (left := bits - widths.sum()) > 0:
        cost = np.where(widths == 0, _FEWEST_BITS, 1)
        claim = np.where((widths < quantiser.WIDEST) & (cost <= left), need - widths - (cost - 1), -np.inf)
        if claim.max() == -np.inf:
            break
        widths[claim.argmax()] += cost[claim.argmax()]
    return widths


def _mega_dictionary(segments: np.ndarray, atoms: int, random: np.random.Generator) -> np.ndarray:
    """Segments drawn evenly from every channel, each less its mean and at unit norm."""
    centred = segments - segments.mean(axis=2, keepdims=True)
    pool = np.stack([random.permutation(channel) for channel in centred.transpose(1, 0, 2)], axis=1).reshape(
        -1, segments.shape[2]
    )
    pool = pool[pool.any(axis=1)]
    if len(pool) < atoms:
        raise SubnyqError(
            f"there is too little training data: {len(pool)} segments for {atoms} atoms; give more, or fewer --atoms"
        )
    return pool[:atoms] / np.linalg.norm(pool[:atoms], axis=1, keepdims=True)


def _paper_rows(method: str, rows: int, dictionary: np.ndarray, random: np.random.Generator) -> np.ndarray:
    if method == "bernoulli":
        return random.integers(-1, 2, (rows, dictionary.shape[1])).astype(float)
    if method == "gaussian":
        return random.normal(size=(rows, dictionary.shape[1]))
    return random.normal(size=(rows, len(dictionary))) @ dictionary


def _budget(length: int, measurements: int | None, ratio: float | None, sample_bits: int) -> int:
    """Bits for a segment's projections, once its own fields and whole bytes are counted."""
    if measurements is not None and not (isinstance(measurements, Integral) and 4 <= measurements < length):
        raise SubnyqError(f"measurements is {measurements}; use a whole number from 4 to {length - 1}")
    if not (ratio is None or 1 < ratio <= length / 4) or not 8 <= sample_bits <= 32:
        raise SubnyqError(
            f"the ratio or the bits are out of range; use a ratio over 1 and up to {length / 4:g}, and 8 to 32 bits"
        )
    words = measurements if ratio is None and measurements else length / (ratio or 5)
    bits = int(words * sample_bits + 1e-9) // 8 * 8 - quantiser.OVERHEAD_BITS
    if bits < 2 * (measurements or _FEWEST_BITS):
        raise SubnyqError("that ratio leaves too few bits for the measurements; lower the one or the other")
    return bits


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
        Of compression, 5 by default. It fixes the bits alone, and the learned method then spends them on more
        and coarser measurements.
    method : {"learned", "bernoulli", "gaussian", "optimised"}
        The last three are the EEG paper's.
    sample_bits : int
        Of the original, against which the ratio is counted.
    atoms : int
        In the dictionary of the paper's methods.
    rate : float, optional
        Of the segments, in Hz, so that a recording at another rate is refused.
    seed : int

    Returns
    -------
    Codec

    Examples
    --------
    >>> subnyq.eeg.train(subnyq.read("p300.edf").data[:24_000, 0].reshape(-1, 240), measurements=24)
    <Codec: 240 samples to 24 measurements, 10:1>
    """
    given = check_segments(segments)
    array, length = given.reshape(len(given), -1, given.shape[-1]), given.shape[-1]
    if method not in METHODS:
        raise SubnyqError(f"there is no method {method!r}; use one of {', '.join(METHODS)}")
    if not 16 <= length <= 1024 or atoms < 1:
        raise SubnyqError(
            f"segments of {length} samples, or {atoms} atoms, are out of range; use 16 to 1024 samples and some atoms"
        )
    limits.check_size("the segments have", 0, array.shape[1], "")
    limits.check_size("the dictionary has", atoms * length, 1, "use fewer atoms")
    if len(array) < _FEWEST_SEGMENTS:
        raise SubnyqError(f"there is too little training data: {len(array)} segments; give at least {_FEWEST_SEGMENTS}")
    shapes = detrend(array, axis=2)
    if not shapes.std() > 1e-12 * np.abs(array).max():
        raise SubnyqError("the training data is flat; give a recording with EEG in it")
    bits, flat, random = (
        _budget(length, measurements, ratio, sample_bits),
        shapes.reshape(-1, length),
        np.random.default_rng(seed),
    )
    pooled, dictionary = _autocovariance(flat), np.empty((0, length))

    if method == "learned":
        rows = _principal_rows(pooled, length)
    else:
        dictionary = _mega_dictionary(array, atoms, random)
        measurements = measurements or round(length / (ratio or 5))
        rows = _paper_rows(method, measurements - 1, dictionary, random)
    matrix = quantiser.integer_rows(rows[: measurements - 1 if measurements else _MOST_ROWS])
    # Each segment is scaled to fit as a whole, so a row needs its share of the segment, not its size.
    relative = flat[flat.any(axis=1)] @ matrix.T
    spread = np.sqrt(np.mean(relative**2 / np.mean(relative**2, axis=1, keepdims=True), axis=0))
    if method == "learned":
        spread[0] = spread[1:4].max() * 2**_TREND_BITS
    widths = _allocate(spread, bits, measurements - 1 if measurements else None)
    matrix, widths = matrix[widths > 0], widths[widths > 0]

    channels = array.shape[1] if given.ndim == 3 else 0
    mixing = np.linalg.eigh(np.einsum("nct,ndt->cd", shapes, shapes, optimize=True))[1][:channels, :channels]
    components = np.einsum("cd,nct->dnt", mixing, shapes[:, :channels], optimize=True)
    autocovariances = np.array([*map(_autocovariance, components), pooled])
    codec = Codec(matrix, widths, flat.std() / 4096, sample_bits, rate, mixing, autocovariances, dictionary)
    sample = array.reshape(-1, length)[:: -(-len(flat) // _MOST_SEGMENTS)]
    noise = np.mean((codec.encode(sample)[:, 1:] - sample @ matrix.T) ** 2)
    floor = 1e-9 * pooled[0] * np.mean(np.sum(matrix.astype(float) ** 2, axis=1))  # keeps the decoder's solve sound
    return replace(codec, autocovariances=autocovariances / max(noise, floor))
