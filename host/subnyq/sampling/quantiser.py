"""A segment's integer projections, and their bits. The firmware's `projection.py` gives the same.

A segment's fields, lowest bit first and padded to a byte: its sum as a 20-bit mantissa and a 4-bit
exponent, a 7-bit step, then each projection in its own width. The step is the finest at which every
projection fits, so the quantiser needs no calibration and never clips.
"""

import numpy as np

OVERHEAD_BITS, WIDEST = 31, 16
WIDEST_SWING = 1 << 18  # of the codes in a segment, for the coarsest step to hold them
MIDDLE = 2048  # of a board's codes
_LEADING_WIDTHS, _COARSEST = (20, 4, 7), 127
_GAINS = np.array([16, 13, 11, 10])  # sixteenths: steps are a quarter of an octave apart


def integer_rows(rows: np.ndarray) -> np.ndarray:
    """8-bit rows that each sum to exactly zero, so that an offset cannot reach the projections."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    running = np.rint(np.cumsum(centred * (126 / np.abs(centred).max()), axis=1))
    return np.diff(running, axis=1, prepend=0).astype(np.int8)


def _scaled(projections: np.ndarray, steps: np.ndarray) -> np.ndarray:
    shift = (steps[:, None] >> 2) + 4
    return (projections * _GAINS[steps[:, None] & 3] + (1 << shift - 1)) >> shift


def quantise(codes: np.ndarray, matrix: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Fields (segments, 3 + rows) of whole-number segments."""
    projections = np.rint(codes @ matrix.T.astype(float)).astype(np.int64)
    half = 1 << widths.astype(np.int64) - 1
    low, high = np.zeros(len(codes), np.int64), np.full(len(codes), _COARSEST)
    while (low < high).any():
        middle = (low + high) // 2
        scaled = _scaled(projections, middle)
        fits = ((-half <= scaled) & (scaled < half)).all(axis=1)
        low, high = np.where(fits, low, np.minimum(middle + 1, high)), np.where(fits, middle, high)
    sums = np.rint(codes.sum(axis=1)).astype(np.int64)
    exponents = np.maximum(np.frexp(np.where(sums < 0, ~sums, sums))[1] - 19, 0)
    return np.column_stack([sums >> exponents, exponents, low, _scaled(projections, low)])


def dequantise(fields: np.ndarray, length: int) -> np.ndarray:
    """(segments, 1 + rows): each segment's mean, then its projections."""
    scale, steps = 2.0 ** fields[:, 1], fields[:, 2].astype(int)
    means = (fields[:, 0] * scale + (scale - 1) / 2) / length
    return np.column_stack([means, fields[:, 3:] * (2.0 ** ((steps >> 2) + 4) / _GAINS[steps & 3])[:, None]])


def segment_bytes(widths: np.ndarray) -> int:
    return (OVERHEAD_BITS + int(widths.sum()) + 7) // 8


def pack(fields: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """(segments, bytes)"""
    sizes = np.append(_LEADING_WIDTHS, widths)
    field = np.repeat(np.arange(len(sizes)), sizes)
    place = np.arange(len(field)) - (np.cumsum(sizes) - sizes)[field]
    return np.packbits((fields[:, field] >> place & 1).astype(np.uint8), axis=1, bitorder="little")


def unpack(data: np.ndarray, widths: np.ndarray) -> np.ndarray:
    sizes = np.append(_LEADING_WIDTHS, widths).astype(np.int32)
    starts = (np.cumsum(sizes) - sizes).astype(np.int32)
    padded = np.ascontiguousarray(np.pad(data, ((0, 0), (0, 3))))
    words = np.ndarray(data.shape, "<i4", padded, strides=padded.strides)[:, starts >> 3]  # one at every byte
    fields = words << (32 - sizes - (starts & 7)) >> (32 - sizes)
    fields[:, 1:3] &= (1 << sizes[1:3]) - 1  # the exponent and the step have no sign
    return fields


def board_table(matrix: np.ndarray, widths: np.ndarray) -> bytes:
    return widths.astype(np.uint8).tobytes() + (matrix.astype(int) + 128).astype(np.uint8).tobytes()
