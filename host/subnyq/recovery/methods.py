"""Every method behind one signature: a window of samples in, its mean and standard deviation out."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from subnyq.recovery import alignment, blocks, combination, interpolation
from subnyq.recovery.gaussian import gaps
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.memory import Memory
from subnyq.recovery.noise import allow_for
from subnyq.recovery.pursuit import solvers
from subnyq.recovery.window import moments
from subnyq.support.errors import SubnyqError

METHODS = ("auto", "mp", "omp", "mp-adaptive", "dpss", "spline", "linear")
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


def solver(method: str, profile: Profile | None, options: dict[str, Any]) -> Solver:
    """Checks the settings. The solver takes channels at unit variance, and returns the wanted mean and variance."""
    if method not in METHODS:
        raise SubnyqError(f"there is no method {method!r}; use one of {', '.join(METHODS)}")
    if profile is not None and not isinstance(profile, Profile):
        raise SubnyqError("profile is not a Profile; get one from subnyq.learn or subnyq.read_profile")
    if profile is not None and method != "auto":
        raise SubnyqError(f"method {method} cannot use a profile; use method auto, or leave the profile out")
    known = [field.name for field in fields(solvers.Options)]
    if unknown := sorted(set(options) - set(known)):
        raise TypeError(f"unknown option {unknown[0]!r}; the options are {', '.join(known)}")
    given = {name: value for name, value in options.items() if value is not None}
    settings = solvers.Options(**given)
    if method in ("auto", "spline", "linear"):
        if changed := [name for name in given if not np.array_equal(given[name], getattr(solvers.Options, name))]:
            raise SubnyqError(f"method {method} has no option {changed[0]}; leave it out, or use method mp or omp")
        if method == "auto":
            return partial(combination.recover, profile=profile)
        return partial(_each_channel, getattr(interpolation, method), 0)
    if method == "mp-adaptive":
        if np.ndim(settings.bands):
            raise SubnyqError("mp-adaptive moves its own bands; give bands as a count, not as edges")
        if settings.tolerance is None:
            settings = replace(settings, tolerance=solvers.ADAPTIVE_TOLERANCE)
    run = {
        "mp": partial(solvers.pursue, options=settings, orthogonal=False),
        "omp": partial(solvers.pursue, options=settings, orthogonal=True),
        "mp-adaptive": partial(solvers.pursue_adaptively, options=settings),
        "dpss": partial(solvers.least_squares, options=settings),
    }[method]
    return partial(_each_channel, run, settings.block)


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
    offsets: np.ndarray | None, solve: Solver, samples: np.ndarray, wanted: slice, *rest: Any
) -> np.ndarray:
    """As `solve_window`, for channels whose samples were taken `offsets` grid points late."""
    if offsets is None:
        return solve_window(solve, samples, wanted, *rest)
    first = max(wanted.start - alignment.REACH, 0)
    result = solve_window(solve, samples, slice(first, wanted.stop + alignment.REACH), *rest)
    for c, offset in enumerate(offsets):
        alignment.align(offset, *result[:, c])
    return result[:, :, wanted.start - first : wanted.stop - first]
