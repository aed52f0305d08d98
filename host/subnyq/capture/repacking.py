"""The strong lossless code of a finished capture's levels. `csrc/repacking/repack.c` codes them, and this fits filters.

Each block gets a linear predictor by the covariance method (Makhoul 1975). Its rows are weighted by the inverse of the
local error, since bits grow with the logarithm of an error: a quiet rest counts as much as a loud event.
Only the encoder uses floats. A decoder reads the filters as whole numbers, so it is the same on every machine.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subnyq._native import ffi, lib
from subnyq.capture.layout import MalformedRecordError, pack_varints, unpack_varints
from subnyq.sampling.coder import Quantiser, as_bytes

LARGEST_LEVEL: int = lib.SNQ_LARGEST_LEVEL
LARGEST_STEP: int = lib.SNQ_LARGEST_STEP
_MOST_TAPS: int = lib.SNQ_MOST_TAPS
_FILTER_WORDS = 3 + _MOST_TAPS  # of an `snq_filter`: its order, shift and mean, then its taps
_LARGEST_TAP = 256
_LARGEST_SHIFT = 15
_TAP_BITS = 8  # about what a tap costs, which a higher order must earn back
_LOCAL_SAMPLES = 16  # over which the error is averaged for a row's weight
_LEAST_ERROR = 0.15  # in weighted steps; a smaller error saves no more bits
_MOST_BYTES_A_LEVEL = 7  # an escape, and a number of the greatest length


def _row_weights(errors: np.ndarray, step: int) -> np.ndarray:
    """Gives the inverse of the mean error around each sample, which is taken to be at least a step."""
    padded = np.pad(np.abs(errors), _LOCAL_SAMPLES // 2, "edge")
    sums = np.cumsum(padded)
    local_error = (sums[_LOCAL_SAMPLES:] - sums[:-_LOCAL_SAMPLES]) / _LOCAL_SAMPLES
    return 1 / (local_error + step)


def _best_taps(rows: np.ndarray, samples: int) -> tuple[np.ndarray, float]:
    """Fits the last column of `rows` from the others, at the order that codes `samples` like them in the fewest bits.

    Returns the taps, and the power of the levels over that of the errors. One Cholesky factor serves every order.
    """
    covariance = rows.T @ rows
    covariance += np.eye(len(covariance)) * (1e-13 * covariance.trace() + 1e-6)  # so that a constant block has a factor
    factor = np.linalg.cholesky(covariance)
    unexplained = np.cumsum(factor[-1, ::-1] ** 2)[::-1]  # by each order from 0 up
    error_power = unexplained / len(rows) + _LEAST_ERROR**2
    bits = samples / 2 * np.log2(error_power) + _TAP_BITS * np.arange(len(error_power))
    order = int(np.argmin(bits))
    taps = np.linalg.solve(factor[:order, :order].T, factor[-1, :order])
    return taps, float(error_power[0] / error_power[order])


def _fit_filter(levels: np.ndarray, step: int) -> list[int]:
    """Gives the words of the `snq_filter` for the levels after the first `_MOST_TAPS`, which are their history."""
    mean = round(float(levels.mean()))
    centred = levels - float(mean)
    # Each row is the earlier levels, the latest first, and then the level to predict.
    windows = sliding_window_view(centred, _MOST_TAPS + 1)
    rows = np.concatenate([windows[:, -2::-1], windows[:, -1:]], axis=1)

    # A first fit on some of the rows gives the errors that weight the second.
    weights = _row_weights(rows[:, -1] - rows[:, 0], step)
    stride = max(len(rows) // 1024, 1) | 1
    taps, _ = _best_taps(rows[::stride] * weights[::stride, None], len(rows))
    weights = _row_weights(rows[:, -1] - rows[:, : len(taps)] @ taps, step)
    rows *= weights[:, None]
    taps, gain = _best_taps(rows, len(rows))

    # The better the prediction, the finer its taps must be. Rounding their running sum keeps the gain at 0 Hz.
    shift = min(round(math.log2(gain * len(rows)) / 2), _LARGEST_SHIFT)
    running_sums = np.rint(np.cumsum(np.clip(taps, -_LARGEST_TAP, _LARGEST_TAP)) * 2**shift)
    whole_taps = np.diff(running_sums, prepend=0).astype(int).tolist()
    return [len(taps), shift, mean, *whole_taps]


def _filters(levels: np.ndarray, step: int) -> np.ndarray:
    """Fits a filter to each block of the levels: (blocks, words)."""
    count = math.ceil(len(levels) / lib.SNQ_FILTER_SPAN)
    span = math.ceil(len(levels) / max(count, 1))
    filters = np.zeros((count, _FILTER_WORDS), np.int32)
    for block, words in enumerate(filters):
        with_history = levels[max(block * span - _MOST_TAPS, 0) : (block + 1) * span]
        # Too few levels for a fit are each predicted by the one before.
        fitted = _fit_filter(with_history, step) if len(with_history) > 2 * _MOST_TAPS else [1, 0, 0, 1]
        words[: len(fitted)] = fitted
    return filters


def pack(levels: np.ndarray, quantiser: Quantiser) -> bytes | None:
    """Codes the levels (samples,) that a quantiser rebuilt from this state on. Gives None if it cannot have."""
    if np.abs(levels).max(initial=0) > LARGEST_LEVEL:
        return None
    levels = np.ascontiguousarray(levels, np.int32)
    filters = _filters(levels, quantiser.step)
    room = bytearray(_MOST_BYTES_A_LEVEL * (len(levels) + filters.size) + 32)
    with as_bytes(room) as written:
        status = lib.snq_repack(
            ffi.new("snq_quantiser *", quantiser),
            ffi.from_buffer("snq_filter[]", filters),
            ffi.from_buffer("int32_t[]", levels),
            len(levels),
            written,
        )
    return bytes(room[: written.used]) if status == lib.SNQ_OK else None


def lossless_quantiser(levels: np.ndarray) -> Quantiser:
    """Gives a quantiser that can have rebuilt any levels, for `pack`."""
    return Quantiser.starting_at(int(levels[0]) if len(levels) else 0, step=1)


def unpack(data: bytes, count: int, step: int) -> np.ndarray | None:
    """Gives the `count` levels that `pack` coded, as int32, or None unless the data is exactly those."""
    levels = np.empty(count, np.int32)
    with as_bytes(data) as given:
        status = lib.snq_unrepack(step, ffi.from_buffer("int32_t[]", levels), count, given)
    return levels if status == lib.SNQ_OK else None


def pack_channels(channels: Sequence[np.ndarray], quantisers: Sequence[Quantiser]) -> bytes | None:
    """Codes each channel's levels, after their count, spacing, remainder, step and size. Gives None if `pack` does.

    Levels that were not rounded are first divided by their spacing, which is over 1 if a coarser converter made them.
    """
    data = b""
    for levels, quantiser in zip(channels, quantisers, strict=True):
        if np.abs(levels).max(initial=0) > LARGEST_LEVEL:  # which dividing by the spacing would hide
            return None
        spacing = 1
        if quantiser.step == 1:
            spacing = max(int(np.gcd.reduce(np.diff(levels).astype(np.int64))), 1)
        if spacing == 1:
            remainder = 0
            packed = pack(levels, quantiser)
        else:
            remainder = int(levels[0] % spacing)
            packed = pack(levels // spacing, lossless_quantiser(levels // spacing))
        if packed is None:
            return None
        data += pack_varints(len(levels), spacing, remainder, quantiser.step, len(packed)) + packed
    return data


def unpack_channels(data: bytes, count: int, most_levels: int) -> tuple[list[np.ndarray], bytes] | None:
    """Gives the `count` channels with which the data starts, and the rest of it, or None if it does not hold them."""
    channels = []
    for _ in range(count):
        try:
            (length, spacing, remainder, step, size), data = unpack_varints(data, 5)
        except MalformedRecordError:
            return None
        if (
            length > most_levels
            or step > LARGEST_STEP
            or size > len(data)
            or not remainder < spacing <= 2 * LARGEST_LEVEL
        ):
            return None
        levels = unpack(data[:size], length, step)
        if levels is None or spacing * (int(np.abs(levels).max(initial=0)) - 1) > LARGEST_LEVEL:
            return None
        channels.append(levels * spacing + remainder)
        data = data[size:]
    return channels, data
