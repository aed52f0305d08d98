"""Recovery as the samples arrive, in memory that does not grow. Offline recovery is this, fed at once."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subnyq.recovery import inputs, methods, workers
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.memory import Memories
from subnyq.recovery.result import Recovery as Recovery
from subnyq.recovery.threads import cores, one_blas_thread
from subnyq.recovery.window import moments
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

STRETCH = 32768
_IN_PIECES = "stream it in shorter pieces, each pushed with its own `until`"
# Points. `auto` fits each stretch on its own, so after a brief fade a spectrogram's floor would show the edge.
_BRIEF_FADE, LONG_FADE = 128, 4096
_LEAST_CONTEXT = 4096  # a short stretch still learns from this many points, most of them past


def _positive(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or value < least:
        raise SubnyqError(f"{name} is {value}; use a whole number of at least {least}")
    return int(value)


def threads(jobs: int | None) -> int:
    return cores() if jobs is None else _positive("jobs", jobs)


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
        self._solve = methods.solver(method, profile, options)
        self._noise = None if noise is None else np.atleast_1d(np.asarray(noise, float))
        if self._noise is not None and not (
            self._noise.ndim == 1 and (np.isfinite(self._noise) & (self._noise >= 0)).all()
        ):
            raise SubnyqError("noise is negative or not finite; give a standard deviation, or one for each channel")
        self._offsets = None if offsets is None else np.atleast_1d(np.asarray(offsets, float))
        if self._offsets is not None and not (
            self._offsets.ndim == 1 and (np.abs(self._offsets) <= limits.LATEST_OFFSET).all()
        ):
            raise SubnyqError(f"offsets are misshapen or too large; give up to {limits.LATEST_OFFSET} points each")
        self._jobs = threads(jobs)
        self._stretch = _positive("stretch", stretch, 16)
        limits.check_size("a stretch has", self._stretch, 1, "stream in shorter stretches")
        # A caller shortens the stretch to cut the delay, so only a full one gets the remainder and the long fade.
        full_length = self._stretch >= STRETCH
        # Fitting costs as much for a few points as for a stretch, so a short remainder joins the last whole one.
        self._remainder = self._stretch // 2 if full_length else 0
        brief = min(self._stretch // 4, _BRIEF_FADE)
        self._fade = LONG_FADE if full_length and method == "auto" else brief  # points shared with the next stretch
        context = min(self._stretch // 2, max(_BRIEF_FADE, options.get("block") or 0))
        self._ahead = self._fade + context
        self._window = max(brief + context + self._stretch + self._ahead, _LEAST_CONTEXT)
        self._memories = Memories(overlap=self._window // 32 + self._fade - brief)
        self._pending: list[np.ndarray] = []  # (channels, points) each, from `_origin` to `_received`
        self._origin = self._received = self._done = 0
        self._tail: np.ndarray | None = None
        self._fallback: np.ndarray | None = None
        self._flat = self._finished = False

    @property
    def delay(self) -> int:
        """The most grid points by which the output trails the input, once each channel has a sample."""
        return self._stretch + max(self._ahead, self._remainder)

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
        kept = inputs.check(indices, values, self._received, math.inf if until is None else until)
        if kept.fractional:
            raise SubnyqError("a Stream takes whole indices; use subnyq.recover for times between grid points")
        ends = [int(positions[-1]) + 1 for positions in kept.positions if len(positions)]
        stop = max(ends, default=self._received) if until is None else _positive("until", until, self._received)
        limits.check_size("this push spans", stop - self._received, len(kept.values), _IN_PIECES)
        self._flat = kept.flat
        return self._feed(kept.on_grid(self._received, stop))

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
        if not self._pending:
            raise SubnyqError("there are no samples to recover; push some first")
        length = self._received if length is None else _positive("length", length, self._received)
        limits.check_size("the rest spans", length - self._received, len(self._pending[0]), _IN_PIECES)
        return self._feed(np.full((len(self._pending[0]), length - self._received), np.nan), last=True)

    def _feed(self, samples: np.ndarray, *, last: bool = False) -> Recovery:
        """Takes the next points of the grid: (channels, points), NaN where not kept."""
        if self._finished:
            raise SubnyqError("this Stream is finished; start another")
        if self._pending and len(samples) != len(self._pending[0]):
            raise SubnyqError(
                f"these samples have {len(samples)} channels but earlier ones had {len(self._pending[0])}; "
                "keep to one count"
            )
        if self._noise is not None and len(self._noise) not in (1, len(samples)):
            raise SubnyqError(f"noise has {len(self._noise)} values for {len(samples)} channels; give one, or one each")
        if self._offsets is not None and len(self._offsets) != len(samples):
            raise SubnyqError(f"offsets has {len(self._offsets)} values for {len(samples)} channels; give one each")
        self._pending.append(samples)
        self._received += samples.shape[1]
        start, result = self._done, np.empty((2, len(samples), 0))
        stop = self._received if last else ((self._received - self.delay) // self._stretch + 1) * self._stretch
        if stop > start:
            self._pending = [np.ascontiguousarray(np.concatenate(self._pending, axis=1))]
            if self._has_fallback(last):
                result = self._recover(stop, last)
        self._finished = last
        data, std = result[:, 0] if self._flat else result.transpose(0, 2, 1)
        return Recovery(np.ascontiguousarray(data), np.ascontiguousarray(std), start)

    def _has_fallback(self, last: bool) -> bool:
        """A channel that starts with a long gap waits for its first samples, which then stand in for it."""
        if self._fallback is None:
            seen = ~np.isnan(self._pending[0])
            if not seen.any(axis=1).all():
                if last:
                    raise SubnyqError(f"channel {np.argmin(seen.any(axis=1))} has no samples; leave it out")
                return False
            spans = [slice(first, first + self._ahead) for first in seen.argmax(axis=1)]
            if not last and any(span.start >= self._stretch and span.stop > self._received for span in spans):
                return False
            self._fallback = np.array([moments(c[span]) for c, span in zip(self._pending[0], spans, strict=True)])
        return True

    def _window_of(self, start: int, received: int) -> tuple[int, int]:
        """The first and the stop index of the samples that the stretch at `start` is recovered from."""
        end = min(start + self._stretch + self._ahead, received)
        return max(end - self._window, self._origin), end

    def _recover_stretches(
        self, rows: Callable[[int, int], np.ndarray], length: int, starts: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The data (channels, points) of the stretches at `starts` in a grid, with the others skipped."""
        for start in starts:
            begin, end = self._window_of(start, length)
            samples = np.ascontiguousarray(rows(begin, end).T)
            wanted, memories = slice(start - begin, None), self._memories.for_window(begin, end, len(samples))
            unknown = np.tile([np.nan, 0], (len(samples), 1))  # the level and spread of a channel with no samples
            with one_blas_thread():
                found = methods.solve_window(self._solve, samples, wanted, unknown, memories, None)
            yield found[0, :, : self._stretch]

    def _recover(self, stop: int, last: bool) -> np.ndarray:
        assert self._fallback is not None
        tasks, starts = [], list(range(self._done, stop, self._stretch))
        if last and len(starts) > 1 and stop - starts[-1] < self._remainder:
            starts.pop()
        spans = list(pairwise([*starts, stop]))
        for start, following in spans:
            begin, end = self._window_of(start, self._received)
            end = max(end, following)
            window = self._pending[0][:, begin - self._origin : end - self._origin]
            wanted = slice(start - begin, min(following + self._fade, end) - begin)
            memories = self._memories.for_window(begin, end, len(window))
            tasks.append((self._offsets, self._solve, window, wanted, self._fallback, memories, self._noise))
            found = zip(map(moments, window[:, -_LEAST_CONTEXT:]), self._fallback, strict=True)
            self._fallback = np.array([here if here and here[1] else last for here, last in found])
        with one_blas_thread():
            pieces = workers.run_all([partial(methods.solve_aligned, *task) for task in tasks], self._jobs)
        result = np.empty((2, len(self._pending[0]), stop - self._done))
        fading = np.cos(np.linspace(0, np.pi / 2, self._fade)) ** 2
        for piece, (start, following) in zip(pieces, spans, strict=True):
            if self._tail is not None:
                shared = self._tail.shape[2]
                piece[:, :, :shared] += (self._tail - piece[:, :, :shared]) * fading[:shared]
            result[:, :, start - self._done : following - self._done] = piece[:, :, : following - start]
            self._tail = piece[:, :, following - start :]
        self._done, origin = stop, max(stop - self._window, 0)
        self._pending, self._origin = [self._pending[0][:, origin - self._origin :].copy()], origin
        return result
