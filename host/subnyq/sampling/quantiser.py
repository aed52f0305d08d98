"""Quantises a segment's integer projections, and packs their bits. The firmware's `projection.py` gives the same.

A segment's fields, lowest bit first and padded to a byte: its sum as a 20-bit mantissa and a 4-bit
exponent, a 7-bit step, then each projection in its own width. The step is the finest at which every
projection fits, so the quantiser needs no calibration and never clips.

Throughout, `widths` is (rows,), in bits, and `fields` is (segments, 3 + rows), in the order above.
"""

import numpy as np

_LEADING_WIDTHS = (20, 4, 7)  # of the mantissa, the exponent and the step
_MANTISSA, _EXPONENT, _STEP, _FIRST_PROJECTION = range(4)  # columns of the fields
OVERHEAD_BITS = sum(_LEADING_WIDTHS)
WIDEST = 16  # bits of a projection
WIDEST_SWING = 1 << 18  # of the codes in a segment, for the coarsest step to hold them
MIDDLE = 2048  # of a board's codes
_COARSEST_STEP = 127
# Step s multiplies by _GAINS[s % 4] / 16 and divides by 2 ** (s // 4), so steps are a quarter of an octave apart.
_GAINS = np.array([16, 13, 11, 10])


def integer_rows(rows: np.ndarray) -> np.ndarray:
    """Rounds (rows, length) to 8-bit rows that each sum to exactly zero, so that no offset reaches the projections."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    scaled = centred * (126 / np.abs(centred).max())
    # Rounding the running sum carries each rounding error on to the next entry.
    running_sums = np.rint(np.cumsum(scaled, axis=1))
    return np.diff(running_sums, axis=1, prepend=0).astype(np.int8)


def _quantised(projections: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Scales (segments, rows) by each segment's step, and rounds to the nearest integer."""
    gains = _GAINS[steps[:, None] & 3]
    shifts = (steps[:, None] >> 2) + 4
    half = 1 << (shifts - 1)
    return (projections * gains + half) >> shifts


def _finest_steps(projections: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Finds by bisection, for each segment, the first step at which every projection fits its width."""
    limits = 1 << (widths.astype(np.int64) - 1)
    low = np.zeros(len(projections), np.int64)
    high = np.full(len(projections), _COARSEST_STEP)
    while (low < high).any():
        middle = (low + high) // 2
        values = _quantised(projections, middle)
        fits = ((-limits <= values) & (values < limits)).all(axis=1)
        low = np.where(fits, low, np.minimum(middle + 1, high))
        high = np.where(fits, middle, high)
    return low


def quantise(codes: np.ndarray, matrix: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Projects whole-number `codes` (segments, length) on `matrix` (rows, length), and gives the fields."""
    projections = np.rint(codes @ matrix.T.astype(float)).astype(np.int64)
    steps = _finest_steps(projections, widths)
    sums = np.rint(codes.sum(axis=1)).astype(np.int64)
    _, magnitude_bits = np.frexp(np.where(sums < 0, ~sums, sums))
    exponents = np.maximum(magnitude_bits - 19, 0)  # the mantissa has 19 bits and a sign
    return np.column_stack([sums >> exponents, exponents, steps, _quantised(projections, steps)])


def dequantise(fields: np.ndarray, length: int) -> np.ndarray:
    """Gives (segments, 1 + rows): the mean of each segment of `length` codes, then its projections."""
    scales = 2.0 ** fields[:, _EXPONENT]
    sums = fields[:, _MANTISSA] * scales + (scales - 1) / 2  # the middle of what the dropped bits may have been
    steps = fields[:, _STEP].astype(int)
    step_sizes = 2.0 ** ((steps >> 2) + 4) / _GAINS[steps & 3]
    return np.column_stack([sums / length, fields[:, _FIRST_PROJECTION:] * step_sizes[:, None]])


def segment_bytes(widths: np.ndarray) -> int:
    """Gives the size of one packed segment."""
    return (OVERHEAD_BITS + int(widths.sum()) + 7) // 8


def pack(fields: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Packs the fields into (segments, bytes)."""
    sizes = np.append(_LEADING_WIDTHS, widths)
    starts = np.cumsum(sizes) - sizes
    # For each bit of a segment: its field, and its place in that field.
    field = np.repeat(np.arange(len(sizes)), sizes)
    place = np.arange(len(field)) - starts[field]
    bits = ((fields[:, field] >> place) & 1).astype(np.uint8)
    return np.packbits(bits, axis=1, bitorder="little")


def unpack(data: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Unpacks (segments, bytes) into the fields."""
    sizes = np.append(_LEADING_WIDTHS, widths).astype(np.int32)
    starts = (np.cumsum(sizes) - sizes).astype(np.int32)
    # A view with an overlapping 32-bit word at every byte. Each field lies within the word at its first byte.
    padded = np.ascontiguousarray(np.pad(data, ((0, 0), (0, 3))))
    word_at_each_byte = np.ndarray(data.shape, "<i4", padded, strides=padded.strides)
    fields = word_at_each_byte[:, starts >> 3]
    # Shifting a field to the top of its word and back extends its sign.
    fields <<= 32 - sizes - (starts & 7)
    fields >>= 32 - sizes
    for unsigned in (_EXPONENT, _STEP):
        fields[:, unsigned] &= (1 << sizes[unsigned]) - 1
    return fields


def board_table(matrix: np.ndarray, widths: np.ndarray) -> bytes:
    """Gives what is uploaded to the firmware: the widths, then the matrix plus 128."""
    unsigned_matrix = (matrix.astype(int) + 128).astype(np.uint8)
    return widths.astype(np.uint8).tobytes() + unsigned_matrix.tobytes()
