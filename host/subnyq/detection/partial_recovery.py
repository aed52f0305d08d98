"""A recording of which only some spans are recovered."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from subnyq.detection.error_bounds import BoundedRecovery, bound_errors
from subnyq.detection.held_samples import held
from subnyq.detection.hops import Span
from subnyq.files.spooling import Spooled
from subnyq.formats.spool import Spool
from subnyq.model.recording import Cursor, Recording, points_a_piece
from subnyq.recovery.metrics import ErrorEstimate
from subnyq.recovery.options import STRETCH, RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.recovery.result import Recovery
from subnyq.recovery.workers import run_all
from subnyq.support.progress import Progress, ignore


def _in_batches(spans: list[Span], most: int) -> Iterator[list[Span]]:
    """Groups up to so many successive spans of about a stretch. A longer one comes alone."""
    for is_short, run in groupby(spans, lambda span: span[1] - span[0] <= 2 * STRETCH):
        members = list(run)
        size = most if is_short else 1
        yield from (members[first : first + size] for first in range(0, len(members), size))


class PartlyRecovered:
    """Gives any rows of a recording. Outside the recovered spans, each point holds the nearest sample's value.

    It is quickest to ask for rows in order of time. `spans` is (spans, 2), in grid points, in order and apart.
    `stored` has their recoveries, one after another.
    """

    def __init__(self, recording: Recording, spans: np.ndarray, stored: Spooled) -> None:
        self.about = recording.about
        self.spans = spans
        self.stored = stored
        self._cursor = Cursor(recording)
        self._places = np.append(0, np.cumsum(np.diff(spans)))  # of each span in `stored`

    def recover(self, options: RecoveryOptions, progress: Progress) -> None:
        """Recovers the spans into `stored`. Progress is counted in their points."""
        for batch in _in_batches(self.spans.tolist(), 2 * options.threads):
            for (start, _), pieces in zip(batch, self._recoveries(batch, options), strict=True):
                for piece in pieces:
                    self.stored.add(piece, ~self.about.in_gaps(start, start + len(piece.data)))
                    self.stored.std.append(piece.std)
                    start += len(piece.data)
                    progress(self.stored.data.length, int(self._places[-1]))

    def _recoveries(self, batch: list[Span], options: RecoveryOptions) -> Sequence[Iterable[Recovery]]:
        """Returns the pieces of each span's recovery. Several spans take a thread each, and one takes them all."""
        if len(batch) > 1:
            alone = replace(options, jobs=1)
            recoveries = [recover_pieces([self._cursor.rows(*span)], alone, is_excerpt=True) for span in batch]
            return run_all([partial(list, pieces) for pieces in recoveries], options.threads)
        [(first, stop)] = batch
        size = points_a_piece(len(self.about.channels))
        grid = (self._cursor.rows(start, min(start + size, stop)) for start in range(first, stop, size))
        return [recover_pieces(grid, options, is_excerpt=stop - first < self.about.length)]

    def covers(self, first: int, stop: int) -> bool:
        """Tells whether all those points are recovered."""
        span = np.searchsorted(self.spans[:, 0], first, "right") - 1
        return bool(span >= 0 and min(stop, self.about.length) <= self.spans[span, 1])

    def kept(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the samples, with NaN in gaps and dead spans too, and where those lie. Each is (points, channels)."""
        samples = self._cursor.rows(first, stop)
        is_lost = self.about.in_gaps(first, first + len(samples))
        return np.where(is_lost, np.nan, samples) if is_lost.any() else samples, is_lost

    def estimate(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the values and their error bars, each (points, channels). Those that are held have no error bars."""
        stop = min(stop, self.about.length)
        std = np.zeros((stop - first, len(self.about.channels)))
        data = np.empty(std.shape) if self.covers(first, stop) else held(self._cursor.rows(first, stop))
        overlapping = np.flatnonzero((self.spans[:, 0] < stop) & (self.spans[:, 1] > first))
        for span in overlapping:
            begin, end = np.clip(self.spans[span], first, stop)
            shift = self._places[span] - self.spans[span, 0]
            data[begin - first : end - first] = self.stored.data.rows(begin + shift, end + shift)
            std[begin - first : end - first] = self.stored.std.rows(begin + shift, end + shift)
        return data, std

    def bounded(self, first: int, stop: int) -> BoundedRecovery:
        """Returns those points with bounds on their errors, and NaN in the gaps and dead spans."""
        kept, is_lost = self.kept(first, stop)
        data, std = self.estimate(first, stop) if len(self.spans) else (kept, np.zeros(kept.shape))
        return bound_errors(kept, np.where(is_lost, np.nan, data), std)


@contextmanager
def partly_recovered(
    recording: Recording,
    spans: np.ndarray,
    options: RecoveryOptions,
    progress: Progress = ignore,
    folder: Path | None = None,
) -> Iterator[PartlyRecovered]:
    """Recovers the `spans` (spans, 2) of a recording into temporary files, which last as long as the block."""
    about = recording.about
    channels = len(about.channels)
    with closing(Spool(channels, folder)) as data, closing(Spool(channels, folder)) as std:
        stored = Spooled(data, std, estimate=ErrorEstimate(about.noise), between_gaps=ErrorEstimate(about.noise))
        result = PartlyRecovered(recording, spans, stored)
        result.recover(options.allowing_for(about.samplings), progress)
        yield result
