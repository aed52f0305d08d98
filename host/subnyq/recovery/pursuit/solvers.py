"""The papers' methods: pursuit over an MDPSS dictionary, and least squares over the DPSS."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real

import numpy as np
from scipy import fft

from subnyq.recovery import blocks as cutting
from subnyq.recovery import native
from subnyq.recovery.native import Blocks
from subnyq.recovery.pursuit import dictionaries
from subnyq.recovery.pursuit.dictionaries import Band
from subnyq.support.errors import SubnyqError

ADAPTIVE_TOLERANCE = 1e-3
_MOST_STEPS_A_POINT = 8  # ends a matching pursuit whose tolerance is out of the dictionary's reach


def _check_count(name: str, value: object, low: int, high: int) -> None:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise SubnyqError(f"{name} is {value}; use a whole number from {low} to {high}")


@dataclass(frozen=True, kw_only=True, eq=False)
class PursuitOptions:
    """The paper's N, K (or band edges, in cycles a sample), W, atom limit and gamma."""

    block: int = 256
    bands: int | Sequence[float] = 10
    half_bandwidth: float = 0.15
    atoms: int | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        _check_count("block", self.block, 8, 2048)
        if self.atoms is not None:
            _check_count("atoms", self.atoms, 1, 1_000_000)
        if not (isinstance(self.half_bandwidth, Real) and 0 < self.half_bandwidth < 0.5):
            raise SubnyqError(f"half_bandwidth is {self.half_bandwidth}; use cycles a sample between 0 and 0.5")
        if self.tolerance is not None and not (isinstance(self.tolerance, Real) and 0 <= self.tolerance < 1):
            raise SubnyqError(f"tolerance is {self.tolerance}; use a share of the energy from 0 to under 1")
        if np.ndim(self.bands) == 0:
            _check_count("bands", self.bands, 1, 32)
            return
        edges = np.asarray(self.bands, float)
        if not (
            edges.ndim == 1
            and 2 <= len(edges) <= 256
            and (np.diff(edges) > 0).all()
            and edges[0] >= 0
            and edges[-1] <= 0.5
        ):
            raise SubnyqError(
                "band edges are out of order or range; give two or more, rising from 0 to 0.5 cycles a sample"
            )

    def band_list(self) -> tuple[Band, ...]:
        if np.ndim(self.bands):
            return dictionaries.given_bands(tuple(np.asarray(self.bands, float).tolist()))
        return dictionaries.equal_bands(self.half_bandwidth, int(np.asarray(self.bands)))

    def step_limit(self, size: int, half_bandwidth: float) -> int:
        if self.atoms is not None:
            return int(self.atoms)
        if self.tolerance is not None:
            return _MOST_STEPS_A_POINT * size
        return dictionaries.sequence_count(size, half_bandwidth)


def _in_blocks(samples: np.ndarray, size: int, solve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Solves half-overlapping blocks, each less its mean, and cross-fades them. NaN where all are empty."""
    length = len(samples)
    size = min(size, length)
    starts = cutting.starts_covering(length, size, max(size // 2, 1))
    starts = starts[cutting.freedom(Blocks(samples[None], size, starts, centred=False))[:, 0] > 0]
    pieces = np.lib.stride_tricks.sliding_window_view(samples, size)[starts]
    level = np.nanmean(pieces, axis=1, keepdims=True)
    hann = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    total = cutting.overlap_add(np.broadcast_to(hann, pieces.shape), starts, length)
    with np.errstate(invalid="ignore"):
        return cutting.overlap_add((solve(pieces - level) + level) * hann, starts, length) / total


def _pursue(pieces: np.ndarray, bands: tuple[Band, ...], options: PursuitOptions, orthogonal: bool) -> np.ndarray:
    count, size = pieces.shape
    estimates, _ = native.pursue(
        Blocks(pieces.reshape(1, -1), size, np.arange(count) * size),
        dictionaries.prepared(size, bands),
        limit=options.step_limit(size, (bands[0][1] - bands[0][0]) / 2),
        tolerance=options.tolerance or 0.0,
        orthogonal=orthogonal,
    )
    return estimates


def pursue(samples: np.ndarray, options: PursuitOptions, *, orthogonal: bool) -> np.ndarray:
    solve = partial(_pursue, bands=options.band_list(), options=options, orthogonal=orthogonal)
    return _in_blocks(samples, options.block, solve)


def least_squares(samples: np.ndarray, options: PursuitOptions) -> np.ndarray:
    """Equation 31 of the swallowing paper."""

    def solve(pieces: np.ndarray) -> np.ndarray:
        basis = dictionaries.dpss(pieces.shape[1], options.half_bandwidth)[: options.atoms].T
        kept = ~np.isnan(pieces)
        # The paper inverts U'U, so directions under the square root of the precision are lost there too.
        fits = (np.linalg.lstsq(basis[k], piece[k], rcond=1e-7)[0] for piece, k in zip(pieces, kept, strict=True))
        return np.array(list(fits)) @ basis.T

    return _in_blocks(samples, options.block, solve)


def adaptive_band(peak: float, half_bandwidth: float) -> tuple[float, float]:
    """The Doppler paper's centre W / 2 + peak, and its W, clamped to end at the Nyquist frequency.

    The paper clamps W but keeps the old centre, which moves a high peak out of the band.
    """
    half_bandwidth = max(min(half_bandwidth, (0.5 - peak) / 1.5), 0.005)
    return min(half_bandwidth / 2 + peak, 0.5 - half_bandwidth), half_bandwidth


def peak_frequencies(pieces: np.ndarray) -> np.ndarray:
    """Of each block's kept samples. An alias as strong as its source loses to the lower frequency."""
    power = np.abs(fft.rfft(np.nan_to_num(pieces), axis=1)) ** 2
    return np.argmax(power >= 0.8 * power.max(axis=1, keepdims=True), axis=1) / pieces.shape[1]


def pursue_adaptively(samples: np.ndarray, options: PursuitOptions) -> np.ndarray:
    """Matching pursuit whose dictionary follows each block's peak frequency."""

    def solve(pieces: np.ndarray) -> np.ndarray:
        peaks, estimates = peak_frequencies(pieces), np.empty_like(pieces)
        for peak in np.unique(peaks):
            centre, half_bandwidth = adaptive_band(peak, options.half_bandwidth)
            bands = dictionaries.equal_bands(half_bandwidth, int(np.asarray(options.bands)), centre)
            estimates[peaks == peak] = _pursue(pieces[peaks == peak], bands, options, orthogonal=False)
        return estimates

    return _in_blocks(samples, options.block, solve)
