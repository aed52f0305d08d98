"""Calls the C core's kernels. It checks every shape, since C cannot.

`csrc/subnyq.h` defines each structure and kernel. cffi releases the GIL for the length of each call.
"""

import os
from copy import copy
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from subnyq._native import ffi, lib
from subnyq.support.errors import SubnyqError

LANES: int = lib.SNQ_LANES  # the priors that a kernel evaluates at once
ONE: int = lib.SNQ_ONE  # 1 in the pursuit kernel's 16-bit fixed point
MAX_POINTS: int = lib.SNQ_MAX_POINTS  # in a block, over all its channels
STRIP: int = lib.SNQ_STRIP  # the atoms that the pursuit kernel screens at once
_CACHE_LINE = 64  # bytes
# The fastest comes first.
_INSTRUCTION_SET_CODES = {
    "avx512": lib.SNQ_ISA_AVX512,
    "avx2": lib.SNQ_ISA_AVX2,
    "neon": lib.SNQ_ISA_NEON,
    "portable": lib.SNQ_ISA_PORTABLE,
}
_C_TYPES: dict[np.dtype, str] = {
    np.dtype(np.float64): "double[]",
    np.dtype(np.float32): "float[]",
    np.dtype(np.int64): "int64_t[]",
    np.dtype(np.int32): "int32_t[]",
    np.dtype(np.int16): "int16_t[]",
    np.dtype(np.uint8): "uint8_t[]",
}
INSTRUCTION_SETS = tuple(name for name, code in _INSTRUCTION_SET_CODES.items() if lib.snq_supports(code))


class Skip(IntEnum):
    """The points at which a posterior is left as NaN, to save its cost."""

    NONE = lib.SNQ_SKIP_NONE
    KEPT = lib.SNQ_SKIP_KEPT
    MISSING = lib.SNQ_SKIP_MISSING


@dataclass
class Blocks:
    """Blocks of up to `size` points, cut from a signal. They may overlap."""

    samples: np.ndarray  # (channels, length), NaN where not kept
    size: int
    starts: np.ndarray  # (blocks,)
    centred: bool = True  # each block has an unknown level of its own
    spans: np.ndarray | None = None  # (blocks,): each block's own points, if they are not all `size`
    skip: Skip = Skip.NONE

    stops: np.ndarray = field(init=False)  # (blocks,)
    kept: list[np.ndarray] = field(init=False)  # the indices of each channel's samples
    # How many samples come before each block's start, and before its stop: (channels, 2, blocks).
    ranks: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.stops = self.starts + (self.size if self.spans is None else self.spans)
        self.kept = [np.flatnonzero(~np.isnan(channel)) for channel in self.samples]
        self.ranks = np.array([np.searchsorted(kept, [self.starts, self.stops]) for kept in self.kept])

    @property
    def points(self) -> int:
        """The points of a full block, over all its channels."""
        return len(self.samples) * self.size

    def subset(self, which: np.ndarray | slice) -> "Blocks":
        """Returns some of the blocks, chosen by their numbers or by a mask. The samples are not searched again."""
        chosen = copy(self)
        chosen.starts = self.starts[which]
        chosen.stops = self.stops[which]
        chosen.ranks = self.ranks[:, :, which]
        if self.spans is not None:
            chosen.spans = self.spans[which]
        return chosen


@dataclass(frozen=True)
class Priors:
    """Eight Gaussian priors: points i and j of a block have covariance table[row[i] + column[j]]."""

    table: np.ndarray  # (entries, LANES)
    row: np.ndarray  # (points,)
    column: np.ndarray  # (points,)
    mean: np.ndarray  # (points, LANES)


@dataclass(frozen=True)
class Mixture:
    """Student-t priors; `snq_mixture` in subnyq.h gives the meanings."""

    families: list[Priors]
    tails: int
    scales: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True)
class Update:
    """How spectra are smoothed as they are fitted; `snq_update` in subnyq.h gives the meanings."""

    shared: list[tuple[float, float, float]]  # each resolution's width, threshold and exponent
    local: list[tuple[float, float, float]]
    taps: np.ndarray
    largest: float


@dataclass(frozen=True)
class Dictionary:
    """Atoms laid out for the pursuit kernel; `snq_pursuit` in subnyq.h gives the shapes."""

    atoms: np.ndarray
    squares: np.ndarray
    basis: np.ndarray
    coordinates: np.ndarray
    used: int
    slack: float


def instruction_set() -> str:
    """Returns the fastest instruction set that this machine has, unless SUBNYQ_ISA names another."""
    name = os.environ.get("SUBNYQ_ISA") or INSTRUCTION_SETS[0]
    if name not in INSTRUCTION_SETS:
        raise SubnyqError(f"SUBNYQ_ISA={name} cannot run here; use one of {', '.join(INSTRUCTION_SETS)}")
    return name


def aligned(array: np.ndarray) -> np.ndarray:
    """Returns a copy that starts on a cache line, so that no vector load straddles two."""
    memory = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    result = memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    result[...] = array
    return result


def check(status: int) -> None:
    if status == lib.SNQ_NO_MEMORY:
        raise MemoryError("the C core could not allocate its work space")
    if status != lib.SNQ_OK:
        raise SubnyqError("the C core refused a size or an index that is out of range")


class Call:
    """Converts the arguments of one call to C, and keeps their buffers alive until it has returned."""

    def __init__(self) -> None:
        self._buffers: list[Any] = []

    def array(self, values: ArrayLike, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Any:
        """Returns a pointer to the values, which must have this shape. They are copied only if C cannot read them."""
        array = np.ascontiguousarray(values, dtype)
        if not array.flags.aligned:
            array = array.copy()
        if array.shape != shape:
            raise SubnyqError(f"the C core needs an array of shape {shape}, and was given {array.shape}")
        buffer = ffi.from_buffer(_C_TYPES[array.dtype], array)
        self._buffers.append(buffer)
        return buffer

    def samples(self, points: np.ndarray, values: np.ndarray) -> Any:
        count = len(points)
        fields = {"points": self.array(points, (count,), np.int64), "values": self.array(values, (count,))}
        return ffi.new("snq_samples *", fields | {"count": count})

    def blocks(self, blocks: Blocks) -> Any:
        channels, length = blocks.samples.shape
        count = len(blocks.starts)
        fields = {
            "samples": self.array(blocks.samples, (channels, length)),
            "length": length,
            "channels": channels,
            "size": blocks.size,
            "starts": self.array(blocks.starts, (count,), np.int64),
            "spans": self.array(blocks.stops - blocks.starts, (count,), np.int32),
            "count": count,
            "centred": blocks.centred,
            "skip": blocks.skip,
        }
        return ffi.new("snq_blocks *", fields)

    def autocovariances(self, by_lag: np.ndarray, size: int, level: float) -> Any:
        rows = len(by_lag)
        fields = {"by_lag": self.array(by_lag, (rows, size)), "rows": rows, "level": level}
        return ffi.new("snq_autocovariances *", fields)

    def priors(self, priors: Priors, points: int) -> Any:
        entries = len(priors.table)
        fields = {
            "table": self.array(priors.table, (entries, LANES)),
            "entries": entries,
            "row": self.array(priors.row, (points,), np.int32),
            "column": self.array(priors.column, (points,), np.int32),
            "mean": self.array(priors.mean, (points, LANES)),
        }
        return ffi.new("snq_priors *", fields)

    def run(self, kernel: Any, *arguments: Any, results: tuple[np.ndarray, ...]) -> None:
        """Calls a kernel with the instruction set, the arguments, and the contiguous arrays that it writes to."""
        outputs = [self.array(result, result.shape, result.dtype) for result in results]
        code = _INSTRUCTION_SET_CODES[instruction_set()]
        check(kernel(code, *arguments, *outputs))


def evidence(blocks: Blocks, priors: Priors) -> tuple[np.ndarray, np.ndarray]:
    """Returns the misfit y' K^-1 y and log det K of each block under each prior, both (blocks, LANES).

    y is the block's kept samples less the prior's mean, and K is their covariance.
    """
    call = Call()
    c_blocks = call.blocks(blocks)
    c_priors = call.priors(priors, blocks.points)
    misfit, log_determinant = np.empty((2, len(blocks.starts), LANES))
    call.run(lib.snq_evidence, c_blocks, c_priors, results=(misfit, log_determinant))
    return misfit, log_determinant


def _mean_and_variance(sums: np.ndarray) -> np.ndarray:
    """Turns a weight and the weighted first and second moments (3, ...) into a mean and a variance (2, ...).

    It overwrites `sums`. The result is NaN where there is no weight.
    """
    with np.errstate(invalid="ignore"):
        sums[1:] /= sums[0]
    np.maximum(sums[2] - sums[1] ** 2, 0, out=sums[2])
    return sums[1:]


def posterior(blocks: Blocks, mixture: Mixture) -> np.ndarray:
    """Returns the posterior mean and variance under a mixture, (2, channels, length).

    At a kept point they are the leave-one-out prediction. They are NaN where no block reaches.
    """
    call = Call()
    c_families = [call.priors(family, blocks.points) for family in mixture.families]
    c_family_array = ffi.new("snq_priors[]", [pointer[0] for pointer in c_families])
    prior_count = LANES * len(c_families)
    fields = {
        "families": c_family_array,
        "count": len(c_families),
        "tails": mixture.tails,
        "scales": call.array(mixture.scales, (prior_count,)),
        "shares": call.array(mixture.shares, (prior_count,)),
    }
    c_mixture = ffi.new("snq_mixture *", fields)
    sums = np.zeros((3, *blocks.samples.shape))
    call.run(lib.snq_posterior, call.blocks(blocks), c_mixture, results=(sums,))
    return _mean_and_variance(sums)


def krige(blocks: Blocks, autocovariances: np.ndarray, level: float) -> np.ndarray:
    """Returns the posterior mean and variance of one channel under stationary Gaussian priors, (2, 1, length).

    `autocovariances` is (1, size) for all the blocks, or (blocks, size). `level` is the variance of a block's own
    level. At a kept point the result is the leave-one-out prediction. It is NaN where no block reaches.
    """
    call = Call()
    c_priors = call.autocovariances(autocovariances, blocks.size, level)
    sums = np.zeros((3, *blocks.samples.shape))
    call.run(lib.snq_krige, call.blocks(blocks), c_priors, results=(sums,))
    return _mean_and_variance(sums)


def lag_sums(blocks: Blocks, autocovariances: np.ndarray, level: float, weights: np.ndarray) -> np.ndarray:
    """Returns the two halves of the log likelihood's gradient in the autocovariances, (2, *autocovariances.shape).

    The priors are those of `krige`, and `weights` is (blocks,). `snq_lag_sums` in subnyq.h defines the halves.
    """
    call = Call()
    c_blocks = call.blocks(blocks)
    c_priors = call.autocovariances(autocovariances, blocks.size, level)
    c_weights = call.array(weights, blocks.starts.shape)
    sums = np.zeros((2, *autocovariances.shape))
    call.run(lib.snq_lag_sums, c_blocks, c_priors, c_weights, results=(sums,))
    return sums


def update_spectra(spectra: np.ndarray, gradient: np.ndarray, update: Update) -> np.ndarray:
    """Makes one multiplicative update of contiguous `spectra` (count, bins), in place.

    `gradient` is the two halves of the log likelihood's, (2, count, bins). Returns each spectrum's rise in
    log likelihood for one sample, to first order.
    """
    if spectra.dtype != np.float64 or not spectra.flags.c_contiguous:
        raise SubnyqError("the C core updates contiguous doubles in place")
    call = Call()
    count, bins = spectra.shape
    reach = len(update.taps) // 2
    c_resolutions = ffi.new("snq_resolution[]", [*update.shared, *update.local])
    fields = {
        "count": count,
        "bins": bins,
        "resolutions": c_resolutions,
        "shared": len(update.shared),
        "local": len(update.local),
        "taps": call.array(update.taps, (2 * reach + 1,), np.float32),
        "reach": reach,
        "largest": update.largest,
    }
    c_update = ffi.new("snq_update *", fields)
    c_gradient = call.array(gradient, (2, count, bins))
    gains = np.empty(count)
    call.run(lib.snq_update_spectra, c_update, c_gradient, results=(spectra, gains))
    return gains


def gradient(blocks: Blocks, priors: Priors, weight: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the two halves of the evidence's gradient in the priors' table, each shaped like that table.

    `weight` and `scale` are (blocks, LANES). `snq_gradient` in subnyq.h defines the halves.
    """
    call = Call()
    shape = (len(blocks.starts), LANES)
    c_blocks = call.blocks(blocks)
    c_priors = call.priors(priors, blocks.points)
    c_weight = call.array(weight, shape)
    c_scale = call.array(scale, shape)
    outer = np.zeros(priors.table.shape)
    inverse = np.zeros(priors.table.shape)
    call.run(lib.snq_gradient, c_blocks, c_priors, c_weight, c_scale, results=(outer, inverse))
    return outer, inverse


def pursue(
    blocks: Blocks, dictionary: Dictionary, *, limit: int, tolerance: float, orthogonal: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Runs a matching pursuit on each block of one channel. Returns the estimates (blocks, size) and each one's steps.

    A pursuit stops after `limit` steps, or once the residual has at most `tolerance` of the kept samples' energy.
    """
    call = Call()
    size = blocks.size
    half = (size + 1) // 2
    family = len(dictionary.atoms) // 2  # the even atoms, and as many odd ones
    strips = 2 * family // STRIP
    rank = dictionary.basis.shape[2]
    fields = {
        "atoms": call.array(dictionary.atoms, (2 * family, half)),
        "squares": call.array(dictionary.squares, (strips, half, STRIP), np.float32),
        "basis": call.array(dictionary.basis, (2, (size + 3) // 4, rank, 2), np.int16),
        "coordinates": call.array(dictionary.coordinates, (strips, rank // 2, STRIP, 2), np.int16),
        "family": family,
        "rank": rank,
        "used": dictionary.used,
        "slack": dictionary.slack,
        "limit": limit,
        "tolerance": tolerance,
        "orthogonal": orthogonal,
    }
    c_pursuit = ffi.new("snq_pursuit *", fields)
    estimates = np.empty((len(blocks.starts), size))
    steps = np.empty(len(blocks.starts), np.int32)
    call.run(lib.snq_pursue, call.blocks(blocks), c_pursuit, results=(estimates, steps))
    return estimates, steps


def track_beats(samples: np.ndarray, shape: np.ndarray, scatter: float, hazard: np.ndarray) -> np.ndarray:
    """Returns the probability of each state of a beat at each point of `samples`, (length, states).

    The state is the number of points since the beat began. In each one, `shape` is a sample's expected value and
    `hazard` is the chance that the next point begins a beat. `scatter` is the scale of a sample's noise.
    """
    call = Call()
    length = len(samples)
    states = len(shape)
    fields = {
        "states": states,
        "shape": call.array(shape, (states,), np.float32),
        "hazard": call.array(hazard, (states,), np.float32),
        "scatter": scatter,
    }
    c_beat = ffi.new("snq_beat *", fields)
    c_samples = call.array(samples, (length,), np.float32)
    chances = np.empty((length, states), np.float32)
    call.run(lib.snq_track_beats, c_beat, c_samples, length, results=(chances,))
    return chances


def walk_variance(points: np.ndarray, strengths: np.ndarray, length: int) -> np.ndarray:
    """Returns the variance (length,) of a random walk that is known at `points`: a Brownian bridge in each step.

    `strengths` is the variance that the walk gains in one grid point, near each of the `points`.
    """
    call = Call()
    variance = np.empty(length)
    check(lib.snq_walk_variance(call.samples(points, strengths), length, call.array(variance, (length,))))
    return variance
