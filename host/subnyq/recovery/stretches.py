"""Cuts a grid into stretches as it arrives, recovers each, and joins them, in memory that does not grow.

A stretch is recovered from a window of samples that starts before it and ends after it. Its recovery runs on into the
next stretch, and the two are cross-faded there. Offline recovery is the same, fed at once.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from subnyq.recovery import methods, workers
from subnyq.recovery.memory import Memories
from subnyq.recovery.noise import Noise
from subnyq.recovery.options import STRETCH, RecoveryOptions
from subnyq.recovery.result import Recovery
from subnyq.recovery.threads import one_blas_thread
from subnyq.recovery.window import moments
from subnyq.support.errors import SubnyqError

# Lengths of a cross-fade, in points. `auto` fits each stretch on its own, so after a brief fade a spectrogram's floor
# would show the edge.
_BRIEF_FADE = 128
LONG_FADE = 4096
_SHORTEST_WINDOW = 4096  # a short stretch still learns from this many points, most of them past
_UNKNOWN_MOMENTS = (np.nan, 0.0)  # of a channel that has no sample, which leave its points NaN


def _per_channel(values: object) -> np.ndarray | None:
    return None if values is None else np.atleast_1d(np.asarray(values, float))


class Stretches:
    """The state of one recovery. Inside it, samples are (channels, points), with NaN where none was kept."""

    def __init__(self, options: RecoveryOptions, *, is_excerpt: bool = False) -> None:
        self._solve = methods.solver(options)
        self._is_excerpt = is_excerpt
        noise_std = _per_channel(options.noise)
        self._noise = None if noise_std is None else Noise(noise_std, np.array(options.rounded or [False]))
        self._offsets = _per_channel(options.offsets)
        self._threads = options.threads

        self._stretch = int(options.stretch or STRETCH)
        # A caller shortens the stretch to cut the delay, so only a full one gets the remainder and the long fade.
        is_full_length = self._stretch >= STRETCH
        # Fitting costs as much for a few points as for a stretch, so a short remainder joins the last whole one.
        self._longest_remainder = self._stretch // 2 if is_full_length else 0
        brief_fade = min(self._stretch // 4, _BRIEF_FADE)
        self._fade = LONG_FADE if is_full_length and options.method == "auto" else brief_fade
        # The window reaches past the stretch by the fade and the context, which together hold a pursuit's block.
        context = options.block if options.block > 2 * _BRIEF_FADE else _BRIEF_FADE
        context = min(context, self._stretch // 2)
        self._look_ahead = self._fade + context
        self._window = max(brief_fade + context + self._stretch + self._look_ahead, _SHORTEST_WINDOW)
        self._memories = Memories(overlap=self._window // 32 + self._fade - brief_fade)

        self.channels = 0  # until the first samples come
        self.received = 0  # the grid points that have been fed
        self._done = 0  # the grid points that have been returned
        self._pending: list[np.ndarray] = []  # the samples from `_origin` to `received`
        self._origin = 0
        self._tail: np.ndarray | None = None  # the last stretch's recovery under the next fade: (2, channels, points)
        self._fallback: np.ndarray | None = None  # each channel's latest mean and standard deviation: (channels, 2)
        self._finished = False

    @property
    def delay(self) -> int:
        """The most grid points by which the output trails the input, once each channel has a sample."""
        return self._stretch + max(self._look_ahead, self._longest_remainder)

    def feed(self, samples: np.ndarray, *, last: bool = False) -> Recovery:
        """Takes the grid's next (channels, points), and returns the (points, channels) that are now finished."""
        self._check(len(samples))
        self.channels = len(samples)
        self._pending.append(samples)
        self.received += samples.shape[1]

        start = self._done
        ready_stretches = (self.received - self.delay) // self._stretch + 1
        stop = self.received if last else ready_stretches * self._stretch
        result = np.empty((2, self.channels, 0))
        if stop > start:
            self._pending = [np.ascontiguousarray(np.concatenate(self._pending, axis=1))]
            if self._fallback is None:
                self._fallback = self._first_moments(last)
            if self._fallback is not None:
                result = self._recover_until(stop, last)
        self._finished = last
        data, std = result
        return Recovery(np.ascontiguousarray(data.T), np.ascontiguousarray(std.T), start)

    def recover_alone(
        self, rows: Callable[[int, int], np.ndarray], length: int, starts: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Yields the data (points, channels) of the stretches at `starts`, and skips the others.

        `rows` gives (points, channels) of a grid of `length` points, from a start to a stop.
        """
        for start in starts:
            begin, end = self._window_of(start, length)
            samples = np.ascontiguousarray(rows(begin, end).T)
            wanted = slice(start - begin, None)
            memories = self._memories.for_window(begin, end, len(samples))
            unknown_moments = np.tile(_UNKNOWN_MOMENTS, (len(samples), 1))
            with one_blas_thread():
                data, _ = methods.solve_window(
                    self._solve, samples, wanted=wanted, fallback=unknown_moments, memories=memories, noise=None
                )
            yield data[:, : self._stretch].T

    def _check(self, channels: int) -> None:
        if self._finished:
            raise SubnyqError("this Stream is finished; start another")
        if self.channels and channels != self.channels:
            raise SubnyqError(
                f"these samples have {channels} channels but earlier ones had {self.channels}; keep to one count"
            )
        if self._noise is not None and len(self._noise.std) not in (1, channels):
            raise SubnyqError(f"noise has {len(self._noise.std)} values for {channels} channels; give one, or one each")
        if self._offsets is not None and len(self._offsets) != channels:
            raise SubnyqError(f"offsets has {len(self._offsets)} values for {channels} channels; give one each")

    def _first_moments(self, last: bool) -> np.ndarray | None:
        """Returns the mean and standard deviation of each channel's first samples, or None to wait for more.

        They stand in for a channel that starts with a long gap.
        """
        if self._is_excerpt:
            return np.tile(_UNKNOWN_MOMENTS, (self.channels, 1))
        (samples,) = self._pending
        is_kept = ~np.isnan(samples)
        has_samples = is_kept.any(axis=1)
        if not has_samples.all():
            if last:
                raise SubnyqError(f"channel {np.argmin(has_samples)} has no samples; leave it out")
            return None
        found = []
        for channel, first in zip(samples, is_kept.argmax(axis=1), strict=True):
            stop = first + self._look_ahead
            if not last and first >= self._stretch and stop > self.received:
                return None
            found.append(moments(channel[first:stop]))
        return np.array(found)

    def _window_of(self, start: int, received: int) -> tuple[int, int]:
        """Returns the first and the stop index of the samples that the stretch at `start` is recovered from."""
        end = min(start + self._stretch + self._look_ahead, received)
        begin = max(end - self._window, self._origin)
        return begin, end

    def _recover_until(self, stop: int, last: bool) -> np.ndarray:
        """Returns data and std (2, channels, points) up to `stop`, and drops the samples that are no longer needed."""
        starts = list(range(self._done, stop, self._stretch))
        if last and len(starts) > 1 and stop - starts[-1] < self._longest_remainder:
            starts.pop()
        spans = list(pairwise([*starts, stop]))
        tasks = [self._task(*span) for span in spans]
        with one_blas_thread():
            pieces = workers.run_all(tasks, self._threads)
        result = self._cross_faded(pieces, spans)

        origin = max(stop - self._window, 0)
        self._pending = [self._pending[0][:, origin - self._origin :].copy()]
        self._origin = origin
        self._done = stop
        return result

    def _task(self, start: int, stop: int) -> Callable[[], np.ndarray]:
        """Returns the work of recovering one stretch and the fade after it. Call it for each stretch in turn."""
        assert self._fallback is not None
        begin, end = self._window_of(start, self.received)
        end = max(end, stop)
        window = self._pending[0][:, begin - self._origin : end - self._origin]
        task = partial(
            methods.solve_aligned,
            self._solve,
            window,
            wanted=slice(start - begin, min(stop + self._fade, end) - begin),
            fallback=self._fallback,
            memories=self._memories.for_window(begin, end, self.channels),
            noise=self._noise,
            offsets=self._offsets,
        )
        self._fallback = self._fallback.copy()
        for position, channel in enumerate(window[:, -_SHORTEST_WINDOW:]):
            latest = moments(channel)
            varies = latest is not None and latest[1] > 0
            if varies:
                self._fallback[position] = latest
        return task

    def _cross_faded(self, pieces: list[np.ndarray], spans: list[tuple[int, int]]) -> np.ndarray:
        """Joins the stretches' recoveries, (2, channels, points) each, with a raised cosine."""
        first = spans[0][0]
        result = np.empty((2, self.channels, spans[-1][1] - first))
        tail_weights = np.cos(np.linspace(0, np.pi / 2, self._fade)) ** 2
        for piece, (start, stop) in zip(pieces, spans, strict=True):
            if self._tail is not None:
                shared = self._tail.shape[2]
                head = piece[:, :, :shared]
                head += (self._tail - head) * tail_weights[:shared]
            result[:, :, start - first : stop - first] = piece[:, :, : stop - start]
            self._tail = piece[:, :, stop - start :]
        return result
