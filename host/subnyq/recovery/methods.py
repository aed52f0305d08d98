"""Every method behind one signature: a window of samples in, its mean and standard deviation out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from subnyq.recovery import alignment, blocks, combination, interpolation
from subnyq.recovery.gaussian import gaps
from subnyq.recovery.memory import Memory
from subnyq.recovery.noise import Noise, allow_for_noise
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pursuit import solvers
from subnyq.recovery.window import moments

# A solver is given samples (channels, length) at zero mean and unit variance, with NaN where none was kept, then the
# first point that is wanted, and each channel's memory. It returns a mean and a variance, (2, channels, points), from
# that point on.
Solver = Callable[[np.ndarray, int, list[Memory]], np.ndarray]
_CONTEXT = 32  # samples before the first point that is wanted, which a local method is given
_SHORTEST_GAP = 64  # points, or a quarter of a block if that is more
_EXACT_VARIANCE = 1e-28  # under this, a method has passed through a kept sample


def _solve_each_channel(
    samples: np.ndarray, start: int, memories: list[Memory], *, method: Callable[[np.ndarray], np.ndarray], block: int
) -> np.ndarray:
    """Makes a `Solver` of a `method` that fills one channel's grid, and has neither error bars nor a memory.

    `block` is the length of the method's half-overlapping blocks, or 0 if it interpolates.
    """
    first = blocks.context_start(samples, start - block, before=_CONTEXT)
    hop = max(block // 2, 1)
    first -= first % hop  # so that the blocks fall where they would in the whole window
    samples = samples[:, first:]
    result = np.empty((2, *samples.shape))
    means, variances = result
    for channel, mean, variance in zip(samples, means, variances, strict=True):
        mean[:] = method(channel)
        variance[:] = interpolation.rough_variance(channel, mean)
        if block:
            gaps.bridge(channel, mean, variance, reach=max(block // 4, _SHORTEST_GAP))
    return result[:, :, start - first :]


def solver(options: RecoveryOptions) -> Solver:
    """Returns the solver of the options' method."""
    if options.method == "auto":
        return partial(combination.recover, profile=options.profile)
    if options.method == "spline":
        return partial(_solve_each_channel, method=interpolation.spline, block=0)
    if options.method == "linear":
        return partial(_solve_each_channel, method=interpolation.linear, block=0)
    if options.method == "mp-adaptive" and options.tolerance is None:
        options = replace(options, tolerance=solvers.ADAPTIVE_TOLERANCE)
    pursuits = {
        "mp": partial(solvers.pursue, options=options, orthogonal=False),
        "omp": partial(solvers.pursue, options=options, orthogonal=True),
        "mp-adaptive": partial(solvers.pursue_adaptively, options=options),
        "dpss": partial(solvers.least_squares, options=options),
    }
    return partial(_solve_each_channel, method=pursuits[options.method], block=options.block)


def _levels_and_scales(samples: np.ndarray, fallback: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns each channel's mean and standard deviation, both (channels, 1), and whether its samples vary."""
    levels = np.empty((len(samples), 1))
    scales = np.empty((len(samples), 1))
    varies = np.zeros(len(samples), bool)
    for index, channel in enumerate(samples):
        measured = moments(channel)
        if measured is None:
            levels[index], scales[index] = fallback[index]
        else:
            levels[index], scales[index] = measured
            varies[index] = measured[1] > 0
    return levels, scales, varies


def solve_window(
    solve: Solver,
    samples: np.ndarray,
    *,
    wanted: slice,
    fallback: np.ndarray,
    memories: list[Memory],
    noise: Noise | None,
) -> np.ndarray:
    """Recovers the `wanted` points of a window (channels, length), which is NaN where no sample was kept.

    Returns data and std (2, channels, wanted points) in the samples' units. A channel with no samples in the window
    takes its row of `fallback`, a mean and a standard deviation.
    """
    levels, scales, varies = _levels_and_scales(samples, fallback)
    is_missing = np.isnan(samples[:, wanted])
    to_solve = np.flatnonzero(varies & is_missing.any(axis=1)).tolist()

    # These are in units of each channel's scale, about its level. A channel that is not solved keeps them.
    mean = np.zeros(is_missing.shape)
    variance = is_missing.astype(float)
    try:
        for index in to_solve:
            memories[index].unit = scales[index, 0]
        if to_solve:
            standardised = (samples[to_solve] - levels[to_solve]) / scales[to_solve]
            solved = solve(standardised, wanted.start, [memories[index] for index in to_solve])
            mean[to_solve], variance[to_solve] = solved[:, :, : is_missing.shape[1]]
    finally:
        for memory in memories:
            memory.close()  # even after an error, or later stretches would wait for ever

    # An exact sample is copied, since scaling it back would round it.
    is_exact = ~is_missing & (variance < _EXACT_VARIANCE)
    data = np.where(is_exact, samples[:, wanted], levels + scales * mean)
    std = scales * np.sqrt(variance)
    if noise is not None:
        for index in range(len(samples)):
            allow_for_noise(noise, index, ~is_missing[index], data[index], std[index])
    return np.array([data, std])


def solve_aligned(
    solve: Solver,
    samples: np.ndarray,
    *,
    wanted: slice,
    fallback: np.ndarray,
    memories: list[Memory],
    noise: Noise | None,
    offsets: np.ndarray | None,
) -> np.ndarray:
    """Does `solve_window` for channels whose samples were taken `offsets` grid points late, and takes that out."""
    if offsets is None:
        return solve_window(solve, samples, wanted=wanted, fallback=fallback, memories=memories, noise=noise)
    first = max(wanted.start - alignment.REACH, 0)
    wider = slice(first, wanted.stop + alignment.REACH)
    result = solve_window(solve, samples, wanted=wider, fallback=fallback, memories=memories, noise=noise)
    data, std = result
    for channel, offset in enumerate(offsets):
        alignment.align(offset, data[channel], std[channel])
    return result[:, :, wanted.start - first : wanted.stop - first]
