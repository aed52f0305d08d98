"""Recovery of a whole signal that is already in memory."""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subnyq import limits
from subnyq.errors import SubnyqError
from subnyq.recovery import inputs
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.stream import Recovery, Stream


def recover(
    indices: Any,
    values: Any,
    length: int,
    method: str = "auto",
    profile: Profile | None = None,
    *,
    jobs: int | None = None,
    noise: ArrayLike | None = None,
    **options: Any,
) -> Recovery:
    """Rebuilds all `length` points of a grid from `values` at `indices`.

    `values` is (kept,) or (kept, channels), and the result is (length,) or (length, channels).
    For channels sampled at different instants, give indices shaped like the values, or give both
    as lists with one array for each channel. Indices may be fractional.

    `method` is auto, mp, omp, mp-adaptive, dpss, spline or linear. The papers' methods take the
    options block=256, bands=10 (or band edges in cycles a sample), half_bandwidth=0.15, atoms
    and tolerance. `jobs` is the number of threads, by default one for each core. `noise` is the
    standard deviation of each channel's samples, such as `Kept.noise`; with it they are smoothed too.
    """
    if not isinstance(length, Integral) or length < 1:
        raise SubnyqError(f"length is {length}; give the number of grid points, at least 1")
    return recover_scattered(
        inputs.check(indices, values, 0, length),
        int(length),
        method=method,
        profile=profile,
        jobs=jobs,
        noise=noise,
        **options,
    )


def recover_scattered(kept: inputs.Scattered, length: int, **settings: Any) -> Recovery:
    limits.check_size("the grid has", length, len(kept.values), limits.STREAM_A_GRID)
    if not all(len(channel) for channel in kept.values):
        raise SubnyqError("there are no samples to recover from; give at least one for each channel")
    if kept.fractional:
        from subnyq.recovery.times import offgrid

        result = offgrid.recover(kept, length, settings["method"], partial(fill, **settings))
    else:
        result = fill(kept.on_grid(0, length).T, **settings)
    return Recovery(result.data[:, 0], result.std[:, 0]) if kept.flat else result


def fill(samples: np.ndarray, **settings: Any) -> Recovery:
    """Recovers the NaN points of (points, channels)."""
    stream = Stream(**settings)
    # One call, so that the last stretch shares the threads with the others.
    return stream._feed(np.ascontiguousarray(samples.T), last=True)


def fill_stretches(samples: np.ndarray, starts: np.ndarray, **settings: Any) -> list[np.ndarray]:
    """The data that `fill` gives for the stretches at `starts`, each alone and of the usual length."""
    stretches = Stream(**settings)._recover_stretches(np.ascontiguousarray(samples.T), starts)
    return [data.T for data in stretches]
