"""Lossless coding of each channel's samples, for a compact record. docs/capture-format.md gives the layout.

Most sources are whole numbers times a scale. Those numbers are found again, and predicted by finite differences as
in Shorten (Robinson 1994). Whatever the scale fails to reproduce is stored as a correction to the float's bits.
Both are split into byte planes, as HDF5's shuffle filter does, and deflated.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

_HEAD = struct.Struct("<IB3d")  # a channel's count, order of difference and lattice
_ORDERS, _MOST_DECIMALS = 4, 12
_LARGEST_WHOLE = 2.0**52  # a float holds every whole number up to this, and any difference of two
_WIDEST_SPAN = 2.0**32  # in steps; a finer lattice saves nothing
_FEWEST = 16  # values that are worth a lattice's three floats
_RAW_DEFLATE = -15


class Lattice(NamedTuple):
    """The values (origin + step * n) / divisor, for whole n."""

    origin: float = 0.0
    step: float = 0.0
    divisor: float = 1.0

    def bits(self, numbers: np.ndarray) -> np.ndarray:
        return ((self.origin + self.step * numbers) / self.divisor).view(np.int64)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        numbers = np.rint((values * self.divisor - self.origin) / self.step)
        return np.where(np.abs(numbers) <= _WIDEST_SPAN, numbers, 0).astype(np.int64)


def _scales(levels: np.ndarray) -> Iterator[float]:
    """What may turn the levels into whole numbers: a power of two for PCM, or of ten for text."""
    yield 2.0 ** min(52 - int(np.frexp(np.abs(levels).max())[1]), 1000)
    yield from (10.0**decimals for decimals in range(_MOST_DECIMALS + 1))


def _lattices(levels: np.ndarray) -> Iterator[Lattice]:
    """Those that pass through all the levels, which are sorted and distinct. The exact ones come first."""
    for scale in _scales(levels):
        whole = np.rint(levels * scale)
        if np.abs(whole).max() <= _LARGEST_WHOLE and np.array_equal(whole / scale, levels):
            step = np.gcd.reduce(np.diff(whole).astype(np.int64), initial=0)
            yield Lattice(whole[len(whole) // 2], float(step or 1), scale)
    if len(levels) > 1:  # any gain and offset, as in EDF
        gaps = np.diff(levels)
        step = np.ptp(levels) / np.rint(gaps / gaps.min()).sum()
        if np.abs(gaps / step - np.rint(gaps / step)).max() < 1e-3:
            yield Lattice(levels[len(levels) // 2], step)


def _lattice_of(values: np.ndarray) -> Lattice:
    """With none, every number is 0 and the corrections hold the floats."""
    levels = np.unique(values[np.isfinite(values)])
    found = _lattices(levels) if len(levels) and len(values) >= _FEWEST else ()
    return next((own for own in found if np.ptp(levels) * own.divisor / own.step <= _WIDEST_SPAN), Lattice())


def _differences(numbers: np.ndarray) -> tuple[int, np.ndarray]:
    """The order of difference that is cheapest to code, and those differences."""
    orders = [numbers]
    while len(orders) < _ORDERS:
        orders.append(np.diff(orders[-1], prepend=0))
    order = int(np.argmin(np.log1p(np.abs(orders)).sum(axis=1)))
    return order, orders[order]


def _planes(numbers: np.ndarray) -> np.ndarray:
    """The bytes of the numbers in zigzag form, (planes, numbers), the lowest first and no more than they need."""
    folded = (numbers << 1 ^ numbers >> 63).view(np.uint64)
    width = (int(folded.max(initial=0)).bit_length() + 7) // 8
    return folded.astype("<u8").view(np.uint8).reshape(-1, 8).T[:width]


def _numbers(planes: np.ndarray) -> np.ndarray:
    folded = np.zeros((planes.shape[1], 8), np.uint8)
    folded[:, : len(planes)] = planes.T
    whole = folded.view("<u8")[:, 0]
    return (whole >> np.uint64(1)).view(np.int64) ^ -(whole & np.uint64(1)).view(np.int64)


@np.errstate(all="ignore")
def pack(channels: Sequence[np.ndarray]) -> bytes:
    heads, residuals, corrections = [], [], []
    for channel in channels:
        values = np.ascontiguousarray(channel, float)
        lattice = _lattice_of(values)
        order, residual = _differences(numbers := lattice.nearest(values))
        heads.append(_HEAD.pack(len(values), order, *lattice))
        residuals.append(residual)
        corrections.append(values.view(np.int64) - lattice.bits(numbers))
    first, second = _planes(np.concatenate(residuals)), _planes(np.concatenate(corrections))
    parts = [bytes([len(first), len(second)]) + b"".join(heads), *(plane.tobytes() for plane in (*first, *second))]
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE, memLevel=9, strategy=zlib.Z_RLE)
    # A block for each plane gives each its own Huffman code.
    return b"".join(deflater.compress(part) + deflater.flush(zlib.Z_BLOCK) for part in parts) + deflater.flush()


@np.errstate(all="ignore")
def unpack(payload: bytes, channels: int, most: int) -> list[np.ndarray] | None:
    """Each channel's samples. None unless the payload is exactly that many channels, of `most` samples or fewer."""
    inflater, start = zlib.decompressobj(_RAW_DEFLATE), 2 + channels * _HEAD.size
    try:
        data = inflater.decompress(payload, start + 16 * most * channels + 1)
    except zlib.error:
        return None
    if len(data) < start or not inflater.eof or inflater.unused_data:
        return None
    heads, (first, second) = list(_HEAD.iter_unpack(data[2:start])), data[:2]
    ends = np.cumsum([head[0] for head in heads])
    sound = max(first, second) <= 8 and all(count <= most and order < _ORDERS for count, order, *_ in heads)
    if not sound or len(data) != start + (first + second) * ends[-1]:
        return None
    planes = np.frombuffer(data, np.uint8)[start:].reshape(first + second, ends[-1])
    residuals, corrections = (np.split(_numbers(part), ends[:-1]) for part in (planes[:first], planes[first:]))
    found = []
    for (_, order, *lattice), numbers, correction in zip(heads, residuals, corrections, strict=True):
        for _ in range(order):
            np.cumsum(numbers, out=numbers)
        found.append((Lattice(*lattice).bits(numbers) + correction).view(float))
    return found
