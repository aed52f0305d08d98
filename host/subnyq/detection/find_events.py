"""The events in a capture or any signal, with their files and their picture."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from subnyq import condition, files, formats
from subnyq.detection.detector import Detection, DetectorOptions, detect
from subnyq.detection.endpoints import THRESHOLD_DB
from subnyq.detection.event import Event
from subnyq.detection.event_assembly import estimate_note
from subnyq.detection.event_levels import span_levels
from subnyq.detection.event_plot import draw_events
from subnyq.detection.hops import HOPS_PER_WINDOW
from subnyq.formats.descriptions import with_sidecar
from subnyq.formats.options import ReadOptions
from subnyq.formats.pictures import reserve_picture
from subnyq.formats.spool import Spool
from subnyq.model.description import Description
from subnyq.model.markers import Dead
from subnyq.model.recording import Recording, Streamed
from subnyq.model.signal import signal_of
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.recovery.result import Recovery
from subnyq.support.errors import warn
from subnyq.support.outputs import Name, Outputs
from subnyq.support.progress import Progress, ignore

_MIN_SAMPLES = 16  # in a window, under which the corpus's captures lose events that its full-rate files have
_MAX_DEAD_WARNINGS = 8  # each is on one channel


def _recovered(grid: Iterable[np.ndarray], about: Description) -> Iterable[Recovery]:
    """Returns the recovery of the pieces (points, channels), which is themselves if no channel was thinned."""
    if any(0 < sampling.ratio < 1 and not sampling.recovered for sampling in about.samplings):
        return recover_pieces(grid, RecoveryOptions().allowing_for(about.samplings))
    return (Recovery(piece, np.zeros(piece.shape)) for piece in grid)


def _recover_and_detect(
    recording: Recording, options: DetectorOptions, progress: Progress, spool: Spool | None = None
) -> Detection:
    """Finds the events, and appends the recovery to the `spool`.

    The recovery and the detector both need the samples, so the pieces that the first has read wait for the second.
    """
    examined = condition.examined(recording)
    about = examined.about
    waiting: deque[np.ndarray] = deque()

    def read() -> Iterator[np.ndarray]:
        for piece in examined.grid():
            waiting.append(piece)
            yield piece

    def read_again() -> Iterator[np.ndarray]:
        while waiting:
            yield waiting.popleft()

    def recovery() -> Iterator[Recovery]:
        done = 0
        for piece in _recovered(read(), about):
            if spool is not None:
                spool.append(piece.data)
            done += len(piece.data)
            progress(done, about.length)
            yield piece

    return detect(Streamed(lambda: examined.about, read_again), recovery(), options)


def _numbered(pattern: Path, number: int) -> Path:
    return pattern.with_stem(f"{pattern.stem}-{number:03d}")


def _detect_and_save(
    recording: Recording, options: DetectorOptions, progress: Progress, pattern: Path, outputs: Outputs
) -> Detection:
    """Finds the events, and writes the recovery of each to a file that is named `pattern` with a number."""
    formats.check_writable(pattern)
    # There may be more events than a program can hold locks, so all share the first one's.
    locked = _numbered(pattern, 1)
    outputs.lock(locked)
    with closing(Spool(len(recording.about.channels), pattern.parent)) as spool:
        found = _recover_and_detect(recording, options, progress, spool)
        # Every name is checked before any file is written.
        numbers = range(1, len(found.events) + 1)
        event_files = [outputs.add(_numbered(pattern, number), under=locked) for number in numbers]
        event_files = [with_sidecar(outputs, file, under=locked) for file in event_files]
        for file, event, span in zip(event_files, found.events, found.spans, strict=True):
            first = round(event.start * found.about.rate)
            stop = round(event.end * found.about.rate)
            prdn = span_levels(found.hops, span.best).prdn
            about = found.about.as_recovered(prdn).cropped(first, stop)
            formats.save(file, signal_of(about, spool.rows(first, stop)))
    return found


def _warn_of_channels(about: Description) -> None:
    """Warns of the channels that are estimates, and of those that have a dead span."""
    estimated = [channel for channel in about.channels if channel.sampling.estimated]
    if estimated:
        worst = max(estimated, key=lambda channel: channel.sampling.prdn or 0)
        others = f", like {len(estimated) - 1} more channel(s)," if len(estimated) > 1 else ""
        warn(f"{worst.label}{others} {estimate_note(worst.sampling)}")
    dead = [channel for channel in range(len(about.channels)) if len(about.spans(Dead, channel))]
    for channel in dead[:_MAX_DEAD_WARNINGS]:
        warn("; ".join(condition.channel_notes(about, channel)))


def _warn_of_missed_events(found: Detection) -> None:
    """Warns if the points that were not kept may hide an event."""
    ratio = min((sampling.ratio for sampling in found.about.samplings if sampling.ratio), default=1)
    if ratio == 1:
        return
    samples_per_window = ratio * found.hops.size * HOPS_PER_WINDOW
    if samples_per_window < _MIN_SAMPLES:
        warn(
            f"a window holds {samples_per_window:.2g} kept samples on average, so short or faint events may be missed "
            "or joined; use a higher ratio"
        )
    elif found.near_misses:
        warn(
            f"{found.near_misses} more burst(s) come so near the threshold that they may be events at the full "
            "rate; use a higher ratio, or a lower threshold to list them"
        )
    elif not found.events:
        warn("no event was found, but one that fell wholly between two kept samples cannot be seen")


def find_and_write(
    source: files.Source,
    options: DetectorOptions,
    outputs: Outputs,
    progress: Progress,
    *,
    reading: ReadOptions | None = None,
    save: Name | None = None,
    plot: Name | None = None,
) -> Detection:
    """Opens a source, finds its events, and warns of what may be missing.

    `save` is the pattern of the events' own files, and `plot` names a picture. They join `outputs`.
    """
    picture = reserve_picture(outputs, plot)
    recording = files.open(source, reading)
    options.check(recording.about)
    if save:
        found = _detect_and_save(recording, options, progress, Path(save), outputs)
    else:
        found = _recover_and_detect(recording, options, progress)
    _warn_of_channels(found.about)
    _warn_of_missed_events(found)

    name = ""
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        for event in found.events:
            event["file"] = os.fspath(source)
    if picture:
        draw_events(picture, name, found, options.threshold_db)
    return found


def events(
    source: files.Source,
    *,
    threshold_db: float = THRESHOLD_DB,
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
        Bursts that are closer than this are one event. By default that is 14 windows, unless the series of
        bursts lasts for over 50 windows, as taps or heartbeats do: then each burst is an event.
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
    options = DetectorOptions(threshold_db=threshold_db, window_s=window_s, pause_s=pause_s)
    with Outputs(force, [source]) as outputs:
        return find_and_write(source, options, outputs, progress or ignore, save=save, plot=plot).events
