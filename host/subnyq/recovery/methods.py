"""Every method behind one signature: a window of samples in, its mean and standard deviation out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from subnyq.recovery import alignment, blocks, combination, interpolation
from subnyq.recovery.gaussian import gaps
from subnyq.recovery.memory import Memory
from subnyq.recovery.noise import allow_for
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pursuit import solvers
from subnyq.recovery.window import moments

# Given samples (channels, length), the first point that is wanted, and each channel's memory.
Solver = Callable[[np.ndarray, int, list[Memory]], np.ndarray]
_CONTEXT = 32  # samples before the first point that is wanted, which a local method is given
_SHORTEST_GAP = 64  # points, or a quarter of a block if that is more


def _each_channel(
    method: Callable[[np.ndarray], np.ndarray], block: int, samples: np.ndarray, start: int, _: object
) -> np.ndarray:
    """`block` is the length of the method's half-overlapping blocks, or 0 if it interpolates."""
    first = blocks.context_start(samples, start - block, before=_CONTEXT)
    first -= first % max(block // 2, 1)  # so that the blocks fall where they would in the whole window
    result = np.empty((2, *samples[:, first:].shape))
    for channel, mean, variance in zip(samples[:, first:], *result, strict=True):
        mean[:] = method(channel)
        variance[:] = interpolation.rough_variance(channel, mean)
        if block:
            gaps.bridge(channel, mean, variance, max(block // 4, _SHORTEST_GAP))
    return result[:, :, start - first :]


def solver(options: RecoveryOptions) -> Solver:
    """Returns the solver of the options' method."""
    if options.method == "auto":
        return partial(combination.recover, profile=options.profile)
    if options.method == "spline":
        return partial(_each_channel, interpolation.spline, 0)
    if options.method == "linear":
        return partial(_each_channel, interpolation.linear, 0)
    if options.method == "mp-adaptive" and options.tolerance is None:
        options = replace(options, tolerance=solvers.ADAPTIVE_TOLERANCE)
    pursuits = {
        "mp": partial(solvers.pursue, options=options, orthogonal=False),
        "omp": partial(solvers.pursue, options=options, orthogonal=True),
        "mp-adaptive": partial(solvers.pursue_adaptively, options=options),
        "dpss": partial(solvers.least_squares, options=options),
    }
    return partial(_each_channel, pursuits[options.method], options.block)


def solve_window(
    solve: Solver,
    samples: np.ndarray,
    wanted: slice,
    fallback: np.ndarray,
    memories: list[Memory],
    noise: np.ndarray | None,
) -> np.ndarray:
    """Data and std (2, channels, wanted points) in the samples' units.

    A channel with no samples in the window takes its `fallback`: a mean and a standard deviation.
    """
    found = [moments(channel) for channel in samples]
    level, spread = np.array([here or tuple(last) for here, last in zip(found, fallback, strict=True)]).T[:, :, None]
    missing = np.isnan(samples[:, wanted])
    moving = [c for c, here in enumerate(found) if here and here[1] > 0 and missing[c].any()]
    mean, variance = np.zeros(missing.shape), missing.astype(float)
    try:
        for c in moving:
            memories[c].unit = spread[c, 0]
        if moving:
            scaled = (samples[moving] - level[moving]) / spread[moving]
            solved = solve(scaled, wanted.start, [memories[c] for c in moving])
            mean[moving], variance[moving] = solved[:, :, : missing.shape[1]]
    finally:
        for memory in memories:
            memory.close()
    data = np.where(~missing & (variance < 1e-28), samples[:, wanted], level + spread * mean)
    result = np.array([data, spread * np.sqrt(variance)])
    for c, own in enumerate(() if noise is None else np.broadcast_to(noise, len(samples))):
        allow_for(own, ~missing[c], *result[:, c])
    return result


def solve_aligned(
    solve: Solver,
    samples: np.ndarray,
    *,
    wanted: slice,
    fallback: np.ndarray,
    memories: list[Memory],
    noise: np.ndarray | None,
    offsets: np.ndarray | None,
) -> np.ndarray:
    """Does `solve_window` for channels whose samples were taken `offsets` grid points late, and takes that out."""
    if offsets is None:
        return solve_window(solve, samples, wanted, fallback, memories, noise)
    first = max(wanted.start - alignment.REACH, 0)
    wider = slice(first, wanted.stop + alignment.REACH)
    data, std = result = solve_window(solve, samples, wider, fallback, memories, noise)
    for channel, offset in enumerate(offsets):
        alignment.align(offset, data[channel], std[channel])
    return result[:, :, wanted.start - first : wanted.stop - first]
