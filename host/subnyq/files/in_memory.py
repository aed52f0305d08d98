"""`subnyq.recover`: the recovery of samples that are in memory, as a Kept or as bare arrays."""

import os
from dataclasses import replace
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from subnyq.capture.kept import Kept
from subnyq.files.profiles import profile_for
from subnyq.recovery import inputs
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.metrics import ErrorEstimate
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.result import Recovery
from subnyq.recovery.whole import recover_scattered
from subnyq.support.errors import SubnyqError


def recover(
    indices: Any,
    values: Any = None,
    length: int | None = None,
    method: str = "auto",
    profile: Profile | str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    noise: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
    **options: Any,
) -> Recovery:
    """Rebuilds every point of a grid from its kept samples: `recover(kept)`, or `recover(indices, values, length)`.

    Parameters
    ----------
    indices : Kept, or array_like (kept,)
        What `read_kept` returns, or the sorted grid points of the samples, which may be fractional. For
        channels that were sampled at different instants, give indices shaped like the values, or give
        both as lists with one array for each channel.
    values : array_like, (kept,) or (kept, channels)
    length : int
        The points in the grid.
    method : {"auto", "mp", "omp", "mp-adaptive", "dpss", "spline", "linear"}
    profile : Profile or path, optional
        From `learn`, for "auto". Its rate is checked against a Kept's.
    jobs : int, optional
        Threads; by default one for each core. The result is the same.
    noise : float or array_like (channels,), optional
        The standard deviation of the samples, in their unit. With it they are smoothed too. It is by
        default a Kept's own.
    offsets : array_like (channels,), optional
        The grid points, or the fraction of one, by which each channel was sampled after its indices. The result is
        moved back onto the grid. They are by default a Kept's own.
    **options
        For the papers' methods: block=256, bands=10 (or band edges in cycles a sample),
        half_bandwidth=0.15, atoms and tolerance.

    Returns
    -------
    Recovery
        Its `data` and `std` are (length,) if `values` was a vector, and otherwise (length, channels).
        Evenly spaced samples cannot show an alias, so for them `std` holds only if the signal has nothing above half
        their rate.

    Examples
    --------
    >>> subnyq.recover(subnyq.read_kept("x.snq"))
    <Recovery: 0.6 s at 10000 Hz; A-P (g), S-I (g); 1 marker(s)>
    >>> subnyq.recover([0, 2, 4], [0.0, 1.0, 2.0], 5, "linear").data.round(6).tolist()
    [0.0, 0.5, 1.0, 1.5, 2.0]
    """
    chosen = RecoveryOptions(method=method, jobs=jobs, noise=noise, offsets=offsets, **options)
    if isinstance(indices, Kept):
        if values is not None or length is not None:
            raise TypeError("a Kept has its own values and length; give the rest by name, such as method='mp'")
        return _recover_kept(indices, replace(chosen, profile=profile_for(profile, indices.rate)))
    if values is None or length is None:
        raise TypeError("recover takes what read_kept returns, or indices, values and a length; give one or the other")
    return _recover_arrays(indices, values, length, replace(chosen, profile=profile_for(profile)))


def _recover_arrays(indices: Any, values: Any, length: int, options: RecoveryOptions) -> Recovery:
    if not isinstance(length, Integral) or length < 1:
        raise SubnyqError(f"length is {length}; give the number of grid points, at least 1")
    samples = inputs.check(indices, values, 0, length)
    return recover_scattered(samples, int(length), options)


def _recover_kept(kept: Kept, options: RecoveryOptions) -> Recovery:
    """Recovers a Kept, and gives the result its description and estimated error."""
    about = kept.about
    result = _recover_arrays(kept.indices, kept.values, kept.length, options.allowing_for(about.samplings))
    estimate = ErrorEstimate(about.noise)
    estimate.add(result.data, result.std)
    return replace(result, _about=about.as_recovered(estimate.prdn))
