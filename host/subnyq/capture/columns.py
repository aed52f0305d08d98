"""Lossless coding of each channel's samples, for a compact record. docs/internals/capture-format.md gives the layout.

Most sources are whole numbers times a scale. Those numbers are found again, and predicted by finite differences as
in Shorten (Robinson 1994). Whatever the scale fails to reproduce is stored as a correction to the float's bits.
Both are split into byte planes, as HDF5's shuffle filter does, and deflated.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

_WIDTHS_BYTES = 2  # the widths of the residuals and of the corrections, with which the data begins
_COLUMN_HEADER = struct.Struct("<IB3d")  # a column's count, its order of difference and its quantiser
_HIGHEST_ORDER = 3
_MOST_DECIMALS = 12
_MANTISSA_BITS = 52
_LARGEST_WHOLE = 2.0**_MANTISSA_BITS  # a float holds every whole number up to this, and any difference of two
_LARGEST_EXPONENT = 1000  # of a scale, which keeps it finite
_WIDEST_SPAN = 2.0**32  # in steps; a finer quantiser saves nothing
_FEWEST_VALUES = 16  # that are worth a quantiser's three floats
_STEP_TOLERANCE = 1e-3  # of a step, by which a level may miss an inexact quantiser
_WORD_BYTES = 8
_RAW_DEFLATE = -15  # zlib's `wbits` for a stream with no header or checksum


class Scale(NamedTuple):
    """A uniform quantiser, whose levels are (origin + step * n) / divisor for whole n.

    The default has no step. It gives every value n = 0 and the level 0, so that the corrections hold the floats.
    """

    origin: float = 0.0
    step: float = 0.0
    divisor: float = 1.0

    def quantise(self, values: np.ndarray) -> np.ndarray:
        """Gives the n of the level nearest to each value, or 0 for a value that is far away or not finite."""
        numbers = np.rint((values * self.divisor - self.origin) / self.step)
        return np.where(np.abs(numbers) <= _WIDEST_SPAN, numbers, 0).astype(np.int64)

    def levels(self, numbers: np.ndarray) -> np.ndarray:
        return (self.origin + self.step * numbers.astype(float)) / self.divisor

    def level_bits(self, numbers: np.ndarray) -> np.ndarray:
        """Gives the level of each n, as the 64-bit integer that has the float's bits."""
        return self.levels(numbers).view(np.int64)


def _divisors(levels: np.ndarray) -> Iterator[float]:
    """Yields factors that may turn the levels into whole numbers: a power of two for PCM, then of ten for text."""
    _, exponent = np.frexp(np.abs(levels).max())
    yield 2.0 ** min(_MANTISSA_BITS - int(exponent), _LARGEST_EXPONENT)
    for decimals in range(_MOST_DECIMALS + 1):
        yield 10.0**decimals


def _candidate_scales(levels: np.ndarray) -> Iterator[Scale]:
    """Yields quantisers that have all these levels, which are sorted and distinct. The exact ones come first."""
    middle = len(levels) // 2
    for scale in _divisors(levels):
        whole = np.rint(levels * scale)
        if np.abs(whole).max() <= _LARGEST_WHOLE and np.array_equal(whole / scale, levels):
            step = np.gcd.reduce(np.diff(whole).astype(np.int64), initial=0)
            yield Scale(origin=whole[middle], step=float(step or 1), divisor=scale)
    if len(levels) > 1:  # any gain and offset, as in EDF
        intervals = np.diff(levels)
        total_steps = np.rint(intervals / intervals.min()).sum()
        step = np.ptp(levels) / total_steps
        in_steps = intervals / step
        if np.abs(in_steps - np.rint(in_steps)).max() < _STEP_TOLERANCE:
            yield Scale(origin=levels[middle], step=step)


@np.errstate(all="ignore")
def find_scale(values: np.ndarray) -> Scale:
    """Finds the quantiser that the values came from, or else gives the one with no step."""
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) == 0 or len(values) < _FEWEST_VALUES:
        return Scale()
    for scale in _candidate_scales(levels):
        span_in_steps = np.ptp(levels) * scale.divisor / scale.step
        if span_in_steps <= _WIDEST_SPAN:
            return scale
    return Scale()


def _best_differences(numbers: np.ndarray) -> tuple[int, np.ndarray]:
    """Gives the order of finite difference that is cheapest to code, and the differences of that order."""
    differences = [numbers]
    for _ in range(_HIGHEST_ORDER):
        differences.append(np.diff(differences[-1], prepend=0))
    costs = np.log1p(np.abs(differences)).sum(axis=1)
    order = int(np.argmin(costs))
    return order, differences[order]


def _to_byte_planes(numbers: np.ndarray) -> np.ndarray:
    """Splits signed integers into bytes: (planes, numbers), the lowest plane first and no more than are needed.

    They are put in zigzag form first (0, -1, 1, -2 become 0, 1, 2, 3), so that small ones have no high bytes.
    """
    zigzag = ((numbers << 1) ^ (numbers >> 63)).view(np.uint64)
    width = (int(zigzag.max(initial=0)).bit_length() + 7) // 8
    bytes_by_number = zigzag.astype("<u8").view(np.uint8).reshape(-1, _WORD_BYTES)
    return bytes_by_number.T[:width]


def _from_byte_planes(planes: np.ndarray) -> np.ndarray:
    """Joins byte planes (planes, numbers) of integers in zigzag form into signed integers: (numbers,)."""
    width, count = planes.shape
    bytes_by_number = np.zeros((count, _WORD_BYTES), np.uint8)
    bytes_by_number[:, :width] = planes.T
    zigzag = bytes_by_number.view("<u8")[:, 0]
    halves = (zigzag >> np.uint64(1)).view(np.int64)
    signs = -(zigzag & np.uint64(1)).view(np.int64)
    return halves ^ signs


def _deflate_in_blocks(parts: Sequence[bytes]) -> bytes:
    """Deflates the parts as one stream. Each ends a block, and so has a Huffman code of its own."""
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE, memLevel=9, strategy=zlib.Z_RLE)
    blocks = [deflater.compress(part) + deflater.flush(zlib.Z_BLOCK) for part in parts]
    return b"".join(blocks) + deflater.flush()


def _inflate(payload: bytes, most_bytes: int) -> bytes | None:
    """Inflates a payload, or gives None unless it is exactly one stream, of `most_bytes` or fewer."""
    inflater = zlib.decompressobj(_RAW_DEFLATE)
    try:
        data = inflater.decompress(payload, most_bytes + 1)
    except zlib.error:
        return None
    if not inflater.eof or inflater.unused_data:
        return None
    return data


@np.errstate(all="ignore")
def pack_apart(columns: Sequence[np.ndarray], scales: Sequence[Scale], numbers: Sequence[np.ndarray]) -> bytes:
    """Codes all but the columns' `numbers` on those scales, which the caller stores and gives back to `unpack`."""
    headers = []
    corrections = []
    for values, scale, own_numbers in zip(columns, scales, numbers, strict=True):
        headers.append(_COLUMN_HEADER.pack(len(values), 0, *scale))
        corrections.append(np.ascontiguousarray(values, float).view(np.int64) - scale.level_bits(own_numbers))
    planes = [plane.tobytes() for plane in _to_byte_planes(np.concatenate(corrections))]
    return _deflate_in_blocks([bytes([0, len(planes)]) + b"".join(headers), *planes])


@np.errstate(all="ignore")
def pack(columns: Sequence[np.ndarray]) -> bytes:
    """Codes one-dimensional arrays of floats, which may differ in length, so that every bit comes back."""
    headers = []
    residuals = []
    corrections = []
    for column in columns:
        values = np.ascontiguousarray(column, float)
        scale = find_scale(values)
        numbers = scale.quantise(values)
        order, differences = _best_differences(numbers)
        headers.append(_COLUMN_HEADER.pack(len(values), order, *scale))
        residuals.append(differences)
        corrections.append(values.view(np.int64) - scale.level_bits(numbers))
    residual_planes = _to_byte_planes(np.concatenate(residuals))
    correction_planes = _to_byte_planes(np.concatenate(corrections))
    widths = bytes([len(residual_planes), len(correction_planes)])
    planes = [plane.tobytes() for plane in (*residual_planes, *correction_planes)]
    return _deflate_in_blocks([widths + b"".join(headers), *planes])


@np.errstate(all="ignore")
def unpack(payload: bytes, columns: int, most_values: int, apart: Sequence[np.ndarray] = ()) -> list[np.ndarray] | None:
    """Decodes what `pack` made, or `pack_apart` with the numbers `apart`.

    Gives None unless it is exactly that many columns, each of `most_values` or fewer.
    """
    planes_start = _WIDTHS_BYTES + columns * _COLUMN_HEADER.size
    most_plane_bytes = 2 * _WORD_BYTES * most_values * columns  # a residual and a correction for each value
    data = _inflate(payload, planes_start + most_plane_bytes)
    if data is None or len(data) < planes_start:
        return None

    residual_width, correction_width = data[:_WIDTHS_BYTES]
    headers = list(_COLUMN_HEADER.iter_unpack(data[_WIDTHS_BYTES:planes_start]))
    if max(residual_width, correction_width) > _WORD_BYTES:
        return None
    if any(count > most_values or order > _HIGHEST_ORDER for count, order, *_ in headers):
        return None
    column_ends = np.cumsum([count for count, *_ in headers])
    total_values = column_ends[-1]
    total_width = residual_width + correction_width
    if len(data) != planes_start + total_width * total_values:
        return None

    planes = np.frombuffer(data, np.uint8)[planes_start:].reshape(total_width, total_values)
    residuals = np.split(_from_byte_planes(planes[:residual_width]), column_ends[:-1])
    corrections = np.split(_from_byte_planes(planes[residual_width:]), column_ends[:-1])
    if apart:
        if list(map(len, apart)) != list(map(len, residuals)):
            return None
        residuals = [numbers.astype(np.int64) for numbers in apart]
    decoded = []
    for (_, order, *scale), numbers, correction in zip(headers, residuals, corrections, strict=True):
        for _ in range(order):
            np.cumsum(numbers, out=numbers)
        bits = Scale(*scale).level_bits(numbers) + correction
        decoded.append(bits.view(float))
    return decoded
