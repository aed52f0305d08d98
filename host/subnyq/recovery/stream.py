"""`subnyq.Stream`, which checks the samples that a user pushes and hands them to `Stretches`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subnyq.recovery import inputs
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.options import STRETCH, RecoveryOptions, check_at_least
from subnyq.recovery.result import Recovery
from subnyq.recovery.stretches import Stretches
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_IN_PIECES = "stream it in shorter pieces, each pushed with its own `until`"


class Stream:
    """Recovers samples as they arrive, in memory that does not grow.

    The result does not depend on `jobs`, or on how the samples are split among calls.

    Parameters
    ----------
    method, profile, jobs, noise, offsets, **options
        As for `recover`, but the profile cannot be a path.
    stretch : int
        The grid points that are recovered at once. A shorter one shortens the `delay`, and costs time and
        the resolution of spectral lines.

    Examples
    --------
    >>> stream = subnyq.Stream(method="linear")
    >>> first = stream.push([0, 2, 4], [0.0, 1.0, 2.0])
    >>> stream.finish().data.round(6).tolist()
    [0.0, 0.5, 1.0, 1.5, 2.0]
    """

    def __init__(
        self,
        *,
        method: str = "auto",
        profile: Profile | None = None,
        jobs: int | None = None,
        stretch: int = STRETCH,
        noise: ArrayLike | None = None,
        offsets: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        chosen = RecoveryOptions(
            method=method, profile=profile, jobs=jobs, stretch=stretch, noise=noise, offsets=offsets, **options
        )
        self._stretches = Stretches(chosen)
        self._flat = False  # whether the values came as a vector, so that the result is one too

    @property
    def delay(self) -> int:
        """The most grid points by which the output trails the input, once each channel has a sample."""
        return self._stretches.delay

    def push(self, indices: Any, values: Any, *, until: int | None = None) -> Recovery:
        """Adds samples that come after all earlier ones.

        Parameters
        ----------
        indices, values : array_like
            As for `recover`, but the indices are whole.
        until : int, optional
            Says that no more samples come before this index.

        Returns
        -------
        Recovery
            The points that are now finished, which may be none.
        """
        start = self._stretches.received
        kept = inputs.check(indices, values, start, math.inf if until is None else until)
        if kept.fractional:
            raise SubnyqError("a Stream takes whole indices; use subnyq.recover for times between grid points")
        if until is None:
            ends = [int(positions[-1]) + 1 for positions in kept.positions if len(positions)]
            until = max(ends, default=start)
        check_at_least("until", until, start)
        limits.check_size("this push spans", until - start, len(kept.values), _IN_PIECES)
        self._flat = kept.flat
        return self._feed(kept.on_grid(start, int(until)))

    def push_grid(self, samples: np.ndarray) -> Recovery:
        """Adds the next points of the grid.

        Parameters
        ----------
        samples : array_like, (points, channels)
            NaN where there is no sample.

        Returns
        -------
        Recovery
            The points that are now finished, which may be none.
        """
        samples = np.array(samples, float)
        if samples.ndim != 2 or not samples.shape[1] or np.isinf(samples).any():
            raise SubnyqError("grid samples are infinite or misshapen; give (points, channels), NaN where missing")
        limits.check_size("this push has", len(samples), samples.shape[1], _IN_PIECES)
        return self._feed(samples.T)

    def finish(self, length: int | None = None) -> Recovery:
        """Ends the stream.

        Parameters
        ----------
        length : int, optional
            The points in the whole grid. Without it the grid ends with the last push.

        Returns
        -------
        Recovery
            The rest of the points.
        """
        channels = self._stretches.channels
        received = self._stretches.received
        if not channels:
            raise SubnyqError("there are no samples to recover; push some first")
        if length is None:
            length = received
        check_at_least("length", length, received)
        limits.check_size("the rest spans", length - received, channels, _IN_PIECES)
        return self._feed(np.full((channels, length - received), np.nan), last=True)

    def _feed(self, samples: np.ndarray, *, last: bool = False) -> Recovery:
        """Recovers the grid's next (channels, points), and shapes the result like the values that were pushed."""
        result = self._stretches.feed(samples, last=last)
        if self._flat:
            return Recovery(result.data[:, 0], result.std[:, 0], result.start)
        return result
