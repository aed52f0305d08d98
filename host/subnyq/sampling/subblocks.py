"""Sub-blocks whose sample times only the board knew: their fixed-point Fourier coefficients, and the way back.

A sub-block is a stream of Diracs, whose times are the zeros of the filter that annihilates its coefficients.
The times lie on the grid, so the filter is evaluated at the grid points instead of being factored,
and thousands of sub-blocks are solved in one batch.

A sub-block's `words` are X_0, then the real and the imaginary part of each harmonic, as the board sends them.
"""

from fractions import Fraction

import numpy as np

from subnyq.support.errors import SubnyqError

OFFSET = 2048  # added to each code, because a value of zero would hide its time
_HIGHEST_CODE = 4095
_ONE = 16384  # in the fixed-point table of cosines and sines
_DROPPED_BITS = 7  # of each coefficient, so that it fits 24 bits
_MOST_KEPT = 10
_LONGEST_PERIOD = 255
# A very short sub-block is repeated, up to this many samples or points.
_USUAL_KEPT = 8
_USUAL_PERIOD = 64
_SPARE = 2  # harmonics, and candidate times, beyond the count of samples


def shape(ratio: float) -> tuple[int, int, int]:
    """Gives the points, kept points and harmonics of a sub-block. Random times cluster, so it has to be short."""
    mean_step = 1 / ratio
    if mean_step > _LONGEST_PERIOD:
        raise SubnyqError(f"the ratio {ratio:g} is too low for `timestamps='none'`; use at least 1/{_LONGEST_PERIOD}")
    most_kept = int(min(_MOST_KEPT, _LONGEST_PERIOD / mean_step))
    step = Fraction(mean_step).limit_denominator(most_kept)
    repeats = max(min(_USUAL_KEPT // step.denominator, _USUAL_PERIOD // step.numerator), 1)
    period = step.numerator * repeats
    kept = step.denominator * repeats
    harmonics = max(kept, min(kept + _SPARE, period // 2))
    return period, kept, harmonics


def toeplitz(coefficients: np.ndarray, taps: int) -> np.ndarray:
    """Gives the matrix that convolves X_-K ... X_K with a filter of `taps` taps: (..., 2 K + 2 - taps, taps).

    `coefficients` is (..., K + 1), from X_0 to X_K of a real signal.
    """
    negative = coefficients[..., :0:-1].conj()
    two_sided = np.concatenate([negative, coefficients], axis=-1)
    return np.lib.stride_tricks.sliding_window_view(two_sided, taps, axis=-1)[..., ::-1]


def _twiddles(period: int) -> np.ndarray:
    """Gives cos and -sin of each point's angle, in fixed point: (period, 2)."""
    angles = 2 * np.pi * np.arange(period) / period
    return np.rint(_ONE * np.column_stack([np.cos(angles), -np.sin(angles)]))


def board_table(period: int) -> bytes:
    """Gives the twiddle factors that are uploaded to the firmware, whose own floating point might round otherwise."""
    return (_twiddles(period) + _ONE).astype("<u2").tobytes()


def _transform(period: int, harmonics: int) -> np.ndarray:
    """Gives the board's fixed-point DFT, from points to words: (period, 2 harmonics + 1)."""
    angles = np.outer(np.arange(period), np.arange(harmonics + 1)) % period
    real_and_imaginary = _twiddles(period)[angles].reshape(period, -1)
    return np.delete(real_and_imaginary, 1, axis=1)  # X_0 is real


def encode(codes: np.ndarray, harmonics: int) -> np.ndarray:
    """Gives the words (blocks, 2 harmonics + 1) that a board sends for `codes` (blocks, period), NaN where not kept."""
    sums = np.nan_to_num(codes + OFFSET) @ _transform(codes.shape[1], harmonics)  # exact: well under 2**53
    return np.floor(sums / (1 << _DROPPED_BITS))


def _candidate_points(sums: np.ndarray, period: int, kept: int) -> np.ndarray:
    """Gives the points at which each block's annihilating filter is nearest to zero: (blocks, kept and a few more).

    `sums` is (blocks, 2 harmonics + 1): the words at their full scale.
    """
    coefficients = np.insert(sums, 1, 0, axis=1).view(complex) / (_ONE * OFFSET)
    identity = np.eye(kept + 1)
    convolution = np.ascontiguousarray(toeplitz(coefficients, kept + 1))
    normal = convolution.conj().transpose(0, 2, 1) @ convolution + 1e-11 * identity
    # One step of inverse iteration finds the smallest singular vector: it is far below the rest.
    taps = np.linalg.solve(normal, identity[:, :1])[:, :, 0]
    phasors = np.exp(2j * np.pi * np.outer(np.arange(kept + 1), np.arange(period)) / period)
    response = np.abs(taps @ phasors)
    return np.argsort(response, axis=1)[:, : min(kept + _SPARE, period)]


def _amplitudes(points: np.ndarray, gram: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Fits Diracs at `points` (blocks, count) by least squares, and gives their amplitudes in the same shape.

    `gram` (period, period) is the transform's, and `correlations` (blocks, period) are its rows' with each block.
    """
    normal = gram[points[:, :, None], points[:, None, :]]
    right_sides = np.take_along_axis(correlations, points, axis=1)
    return np.linalg.solve(normal, right_sides[:, :, None])[:, :, 0]


def _verified_codes(points: np.ndarray, amplitudes: np.ndarray, words: np.ndarray, period: int) -> np.ndarray:
    """Rounds Diracs to codes (blocks, period). A block is all NaN unless it encodes to exactly its `words`."""
    codes = np.full((len(words), period), np.nan)
    np.put_along_axis(codes, points, np.clip(np.rint(amplitudes) - OFFSET, 0, _HIGHEST_CODE), axis=1)
    exact = (encode(codes, harmonics=words.shape[1] // 2) == words).all(axis=1)
    codes[~exact] = np.nan
    return codes


def decode(words: np.ndarray, period: int, kept: int) -> np.ndarray:
    """Gives the codes (blocks, period), NaN where not kept. A block is all NaN unless it encodes to exactly `words`."""
    sums = (words + 0.5) * (1 << _DROPPED_BITS)  # the middle of what the dropped bits may have been
    candidates = _candidate_points(sums, period, kept)

    transform = _transform(period, harmonics=words.shape[1] // 2)
    gram = transform @ transform.T + 1e-6 * np.eye(period)
    correlations = sums @ transform.T
    amplitudes = _amplitudes(candidates, gram, correlations)
    strongest = np.argsort(amplitudes, axis=1)[:, -kept:]
    points = np.take_along_axis(candidates, strongest, axis=1)
    codes = _verified_codes(points, np.take_along_axis(amplitudes, strongest, axis=1), words, period)

    # The spare candidates cost precision where times cluster, so a block that failed is fitted again without them.
    failed = np.isnan(codes).all(axis=1)
    amplitudes = _amplitudes(points[failed], gram, correlations[failed])
    codes[failed] = _verified_codes(points[failed], amplitudes, words[failed], period)
    return codes
