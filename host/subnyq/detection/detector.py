"""The events in a capture or any signal: swallows, impacts and other bursts."""

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from subnyq import condition, files, formats
from subnyq.detection import endpoints, event_levels, short_time_energy
from subnyq.detection.error_bounds import Evidence, evidence
from subnyq.detection.event import Event, describe, estimate_note
from subnyq.detection.short_time_energy import HOPS, hop_for
from subnyq.formats.descriptions import with_sidecar
from subnyq.formats.pictures import reserve_picture
from subnyq.formats.spool import Spool
from subnyq.model.description import Description
from subnyq.model.markers import Dead
from subnyq.model.recording import Recording, Streamed, points_a_piece, regrouped
from subnyq.model.signal import signal_of
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.recovery.result import Recovery
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Output, Outputs
from subnyq.support.progress import Progress, ignore

_FEWEST_SAMPLES = 16  # in a window, under which the corpus's captures lose events that its full-rate files have
_LEAST_WINDOWS = 8  # with fewer there is no background to tell an event from
_MOST_NAMED = 8  # dead channels that get a warning


class Detection(NamedTuple):
    about: Description
    events: list[Event]
    spans: endpoints.Spans
    hops: short_time_energy.Hops
    level_db: np.ndarray  # the highest channel's, at each hop
    threshold_db: float


def _evidence(source: Recording, pieces: Iterable[Recovery], size: int) -> Iterator[Evidence]:
    """In pieces of whole hops of `size` points, without the gaps and dead spans."""
    length = max(points_a_piece(len(source.about.channels)) // size, 1) * size
    estimates = regrouped((np.hstack([piece.data, piece.std]) for piece in pieces), length)
    start = 0
    for both, kept in zip(estimates, regrouped(source.grid(), length), strict=True):
        lost = source.about.in_gaps(start, start + len(kept))
        start += len(kept)
        data, std = np.hsplit(both, 2)
        yield evidence(np.where(lost, np.nan, kept), np.where(lost, np.nan, data), std)


def detect(
    source: Recording,
    pieces: Iterable[Recovery],
    threshold_db: float = endpoints.THRESHOLD_DB,
    window_s: float | None = None,
    pause_s: float | None = None,
) -> Detection:
    """Finds the events of an examined recording. `pieces` are its recovery."""
    size = hop_for(source.about.rate, window_s)
    hops = short_time_energy.summarise(_evidence(source, pieces, size), size)
    about = source.about  # which now has every gap
    levels = short_time_energy.levels(hops)
    pause = None if pause_s is None else pause_s * about.rate / size
    spans = endpoints.detect(levels, threshold_db, pause)
    found = describe(about, hops, levels, spans, threshold_db)
    return Detection(about, found, spans, hops, np.fmax.reduce(levels.window, axis=1), threshold_db)


def long_enough(about: Description) -> bool:
    return about.length >= _LEAST_WINDOWS * HOPS * hop_for(about.rate, None)


def _check(about: Description, threshold_db: float, window_s: float | None, pause_s: float | None) -> None:
    if not 0 < threshold_db < 200:
        raise SubnyqError(f"the threshold is {threshold_db:g} dB; give decibels over the background, such as 12")
    if pause_s is not None and not 0 <= pause_s < math.inf:
        raise SubnyqError(f"the pause is {pause_s:g} s; give seconds from 0 up")
    if window_s is not None and not HOPS <= window_s * about.rate < math.inf:
        raise SubnyqError(f"the window is {window_s:g} s; at this rate give at least {HOPS / about.rate:.3g} s")
    if about.length < (least := _LEAST_WINDOWS * HOPS * hop_for(about.rate, window_s)):
        raise SubnyqError(
            f"{about.duration:.3g} s is too short to tell events from rest; give {least / about.rate:.3g} s, "
            "or a shorter --window"
        )


def _with_recovery(source: Recording, spool: Spool | None, progress: Progress) -> tuple[Recording, Iterator[Recovery]]:
    """The recording and its recovery, from one reading. The first gives only the points that the second has passed."""
    about = source.about
    passed: deque[np.ndarray] = deque()

    def read() -> Iterator[np.ndarray]:
        for rows in source.grid():
            passed.append(rows)
            yield rows

    def read_again() -> Iterator[np.ndarray]:
        while passed:
            yield passed.popleft()

    def recovery() -> Iterator[Recovery]:
        pieces: Iterable[Recovery] = (Recovery(rows, np.zeros(rows.shape)) for rows in read())
        if any(0 < how.ratio < 1 and not how.recovered for how in about.samplings):
            pieces = recover_pieces(read(), RecoveryOptions().allowing_for(about.samplings))
        done = 0
        for piece in pieces:
            if spool is not None:
                spool.append(piece.data)
            done += len(piece.data)
            progress(done, about.length)
            yield piece

    return Streamed(lambda: source.about, read_again), recovery()


def _numbered(pattern: Path, number: int) -> Path:
    return pattern.with_stem(f"{pattern.stem}-{number:03d}")


def _save(pattern: Path, outputs: Outputs, found: Detection, spool: Spool) -> None:
    """There may be more events than a program can hold locks, so all share the first one's."""
    locked = _numbered(pattern, 1)
    files = [outputs.add(_numbered(pattern, number), under=locked) for number in range(1, len(found.events) + 1)]
    files = [with_sidecar(outputs, file, under=locked) for file in files]
    for file, event, span in zip(files, found.events, found.spans.best, strict=True):
        first = round(event.start * found.about.rate)
        stop = round(event.end * found.about.rate)
        prdn = event_levels.of_span(found.hops, span).prdn
        about = found.about.as_recovered(prdn).cropped(first, stop)
        formats.save(file, signal_of(about, spool.rows(first, stop)))


def _warn_of_what_may_be_missing(found: Detection) -> None:
    about = found.about
    estimated = [channel for channel in about.channels if channel.sampling.estimated]
    if estimated:
        worst = max(estimated, key=lambda channel: channel.sampling.prdn or 0)
        others = f", like {len(estimated) - 1} more channel(s)," if len(estimated) > 1 else ""
        warn(f"{worst.label}{others} {estimate_note(worst.sampling)}")
    dead = [position for position in range(len(about.channels)) if len(about.spans(Dead, position))]
    for position in dead[:_MOST_NAMED]:
        warn("; ".join(condition.channel_notes(about, position)))
    ratio = min((how.ratio for how in about.samplings if how.ratio), default=1)
    if ratio == 1:
        return
    held = ratio * found.hops.size * HOPS
    if held < _FEWEST_SAMPLES:
        warn(
            f"a window holds {held:.2g} kept samples on average, so short or faint events may be missed or joined; "
            "use a higher ratio"
        )
    elif found.spans.may_miss:
        warn(
            f"{found.spans.may_miss} more burst(s) come so near the threshold that they may be events at the full "
            "rate; use a higher ratio, or a lower threshold to list them"
        )
    elif not found.events:
        warn("no event was found, but one that fell wholly between two kept samples cannot be seen")


def find(
    source: Recording,
    threshold_db: float,
    window_s: float | None,
    pause_s: float | None,
    save: Path | None,
    progress: Progress,
    outputs: Outputs,
) -> Detection:
    """`save` is the pattern of the events' own files, which join `outputs`."""
    _check(source.about, threshold_db, window_s, pause_s)
    with ExitStack() as stack:
        spool = None
        if save:
            formats.check_writable(save)
            outputs.lock(_numbered(save, 1))
            spool = stack.enter_context(closing(Spool(len(source.about.channels), save.parent)))
        samples, recovery = _with_recovery(condition.examined(source), spool, progress)
        found = detect(samples, recovery, threshold_db, window_s, pause_s)
        if save and spool is not None:
            _save(save, outputs, found, spool)
    _warn_of_what_may_be_missing(found)
    return found


def events(
    source: files.Source,
    *,
    threshold_db: float = endpoints.THRESHOLD_DB,
    window_s: float | None = None,
    pause_s: float | None = None,
    save: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    force: bool = False,
) -> list[Event]:
    """Finds swallows, impacts and other bursts, over all channels. It is not clinically validated.

    Parameters
    ----------
    source : path, Kept or Signal
        Kept samples are recovered first. Each channel's gaps and dead spans are left out. A signal that is already
        a recovery gives times, but no levels.
    threshold_db : float
        How far a channel's short-time energy must rise over its background.
    window_s : float, optional
        Over which that energy is measured: by default 0.05 s, but from 24 to 512 points.
    pause_s : float, optional
        Bursts that are closer than this are one event. By default that is 14 windows, except in a
        train of bursts that goes on for over 50.
    save : path, optional
        A name such as "swallow.wav". The events are written to swallow-001.wav, swallow-002.wav and so on.
    plot : path, optional
        A PNG, SVG or PDF file to draw into.
    progress : callable, optional
        Called with the points done and the total.
    force : bool
        Whether a file that exists may be replaced. An input never is.

    Returns
    -------
    list of Event
        In order of time. `pandas.DataFrame` makes of them the table that the command writes.

    Examples
    --------
    >>> len(subnyq.events("swallows.wav"))
    6
    """
    pattern = Path(save) if save else None
    with Outputs(force, [source]) as outputs:
        picture = reserve_picture(outputs, plot)
        found = find(files.open(source), threshold_db, window_s, pause_s, pattern, progress or ignore, outputs)
        if picture:
            draw(picture, Path(source).name if isinstance(source, str | os.PathLike) else "", found)
    if isinstance(source, str | os.PathLike):
        for event in found.events:
            event["file"] = os.fspath(source)
    return found.events


def draw(output: Output, title: str, found: Detection) -> None:
    from subnyq.detection.event_plot import draw_events

    spans = [(event.start, event.end) for event in found.events]
    draw_events(output, title, found.about, found.hops, found.level_db, found.threshold_db, spans)
