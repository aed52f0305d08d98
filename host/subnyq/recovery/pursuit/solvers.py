"""The papers' methods: matching pursuit over an MDPSS dictionary, and least squares over the DPSS.

The swallowing paper is Sejdić, Can, Chaparro, Steele and Chau (2012). docs/benchmarks.md lists it and the Doppler
paper. Each method takes one channel's grid, with NaN where no sample was kept, and returns an estimate of every point.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from subnyq.recovery import native
from subnyq.recovery.blocks import freedom, overlap_add, starts_covering
from subnyq.recovery.native import Blocks
from subnyq.recovery.pursuit import dictionaries
from subnyq.recovery.pursuit.dictionaries import Band
from subnyq.support.errors import SubnyqError

ADAPTIVE_TOLERANCE = 1e-3
_MOST_STEPS_A_POINT = 8  # ends a matching pursuit whose tolerance is out of the dictionary's reach
_MOST_EDGES = 256
# The paper inverts U'U, so directions under the square root of the precision are lost there too.
_SMALLEST_SINGULAR_VALUE = 1e-7  # of the largest
_NARROWEST_HALF_BANDWIDTH = 0.005  # cycles a sample, to which a peak at the Nyquist frequency narrows the band
_NEARLY_THE_PEAK = 0.8  # of the highest power


def _check_count(name: str, value: object, low: int, high: int) -> None:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise SubnyqError(f"`{name}` is {value}; use a whole number from {low} to {high}")


def _check_edges(edges: np.ndarray) -> None:
    is_list = edges.ndim == 1 and 2 <= len(edges) <= _MOST_EDGES
    is_rising = is_list and (np.diff(edges) > 0).all()
    if not is_rising or edges[0] < 0 or edges[-1] > 0.5:
        raise SubnyqError(
            "band edges are out of order or range; give two or more, rising from 0 to 0.5 cycles a sample"
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class PursuitOptions:
    """The options of the papers' methods. The letters are those of the swallowing paper."""

    block: int = 256  # N, in points
    bands: int | Sequence[float] = 10  # K, or the bands' edges in cycles a sample
    half_bandwidth: float = 0.15  # W, in cycles a sample
    atoms: int | None = None  # the most that a block may use
    tolerance: float | None = None  # gamma: the share of the kept samples' energy that may be left

    def __post_init__(self) -> None:
        _check_count("block", self.block, 8, 2048)
        if self.atoms is not None:
            _check_count("atoms", self.atoms, 1, 1_000_000)
        if not (isinstance(self.half_bandwidth, Real) and 0 < self.half_bandwidth < 0.5):
            raise SubnyqError(f"`half_bandwidth` is {self.half_bandwidth}; use cycles a sample between 0 and 0.5")
        if self.tolerance is not None and not (isinstance(self.tolerance, Real) and 0 <= self.tolerance < 1):
            raise SubnyqError(f"`tolerance` is {self.tolerance}; use a share of the energy from 0 to under 1")
        if np.ndim(self.bands) == 0:
            _check_count("bands", self.bands, 1, 32)
        else:
            _check_edges(np.asarray(self.bands, float))

    def band_list(self) -> tuple[Band, ...]:
        """Returns the dictionary's bands, the widest first."""
        if np.ndim(self.bands) == 0:
            return dictionaries.equal_bands(self.half_bandwidth, int(np.asarray(self.bands)))
        edges = np.asarray(self.bands, float).tolist()
        return dictionaries.given_bands(tuple(edges))

    def step_limit(self, size: int, half_bandwidth: float) -> int:
        """Returns the most steps that a pursuit may take in a block of `size` points."""
        if self.atoms is not None:
            return int(self.atoms)
        if self.tolerance is not None:
            return _MOST_STEPS_A_POINT * size
        return dictionaries.sequence_count(size, half_bandwidth)


def _solve_in_blocks(samples: np.ndarray, size: int, solve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Solves half-overlapping blocks, each less its mean, and cross-fades them under a Hann window.

    `solve` turns (blocks, size) with NaN points into estimates. The result is NaN where every block is empty.
    """
    length = len(samples)
    size = min(size, length)
    starts = starts_covering(length, size, hop=max(size // 2, 1))
    sample_counts = freedom(Blocks(samples[None], size=size, starts=starts, centred=False))[:, 0]
    starts = starts[sample_counts > 0]

    blocks = sliding_window_view(samples, size)[starts]
    levels = np.nanmean(blocks, axis=1, keepdims=True)
    hann = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    total_weight = overlap_add(np.broadcast_to(hann, blocks.shape), starts, length)
    with np.errstate(invalid="ignore"):
        tapered = (solve(blocks - levels) + levels) * hann
        return overlap_add(tapered, starts, length) / total_weight


def _pursue_blocks(
    blocks: np.ndarray, *, bands: tuple[Band, ...], options: PursuitOptions, orthogonal: bool
) -> np.ndarray:
    """Returns the estimates of (blocks, size) from a pursuit over the dictionary of these bands."""
    count, size = blocks.shape
    low, high = bands[0]
    estimates, _ = native.pursue(
        Blocks(blocks.reshape(1, -1), size=size, starts=np.arange(count) * size),
        dictionaries.prepared(size, bands),
        limit=options.step_limit(size, half_bandwidth=(high - low) / 2),
        tolerance=options.tolerance or 0.0,
        orthogonal=orthogonal,
    )
    return estimates


def pursue(samples: np.ndarray, options: PursuitOptions, *, orthogonal: bool) -> np.ndarray:
    """Estimates a channel by matching pursuit. An `orthogonal` one refits all its chosen atoms at each step."""
    solve = partial(_pursue_blocks, bands=options.band_list(), options=options, orthogonal=orthogonal)
    return _solve_in_blocks(samples, options.block, solve)


def least_squares(samples: np.ndarray, options: PursuitOptions) -> np.ndarray:
    """Estimates a channel by least squares over the DPSS, which is equation 31 of the swallowing paper."""

    def solve(blocks: np.ndarray) -> np.ndarray:
        sequences = dictionaries.dpss(blocks.shape[1], options.half_bandwidth)[: options.atoms]
        coefficients = np.empty((len(blocks), len(sequences)))
        for row, block in zip(coefficients, blocks, strict=True):
            is_kept = ~np.isnan(block)
            row[:] = np.linalg.lstsq(sequences.T[is_kept], block[is_kept], rcond=_SMALLEST_SINGULAR_VALUE)[0]
        return coefficients @ sequences

    return _solve_in_blocks(samples, options.block, solve)


def adaptive_band(peak: float, half_bandwidth: float) -> tuple[float, float]:
    """Returns the Doppler paper's centre W / 2 + peak, and its W, clamped to end at the Nyquist frequency.

    The paper clamps W but keeps the old centre, which moves a high peak out of the band.
    """
    widest = (0.5 - peak) / 1.5  # the band reaches 1.5 W above the peak
    half_bandwidth = max(min(half_bandwidth, widest), _NARROWEST_HALF_BANDWIDTH)
    centre = min(half_bandwidth / 2 + peak, 0.5 - half_bandwidth)
    return centre, half_bandwidth


def _peak_frequencies(blocks: np.ndarray) -> np.ndarray:
    """Returns the peak of each block's periodogram, in cycles a sample.

    An alias may be as strong as its source, so this is the lowest frequency that is nearly the strongest.
    """
    power = np.abs(fft.rfft(np.nan_to_num(blocks), axis=1)) ** 2
    is_strong = power >= _NEARLY_THE_PEAK * power.max(axis=1, keepdims=True)
    return np.argmax(is_strong, axis=1) / blocks.shape[1]


def pursue_adaptively(samples: np.ndarray, options: PursuitOptions) -> np.ndarray:
    """Estimates a channel by matching pursuit, over a dictionary that follows each block's peak frequency."""
    levels = int(np.asarray(options.bands))

    def solve(blocks: np.ndarray) -> np.ndarray:
        peaks = _peak_frequencies(blocks)
        estimates = np.empty_like(blocks)
        for peak in np.unique(peaks):
            centre, half_bandwidth = adaptive_band(peak, options.half_bandwidth)
            bands = dictionaries.equal_bands(half_bandwidth, levels, centre)
            alike = peaks == peak
            estimates[alike] = _pursue_blocks(blocks[alike], bands=bands, options=options, orthogonal=False)
        return estimates

    return _solve_in_blocks(samples, options.block, solve)
