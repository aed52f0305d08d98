"""The events in a capture or any signal, with their files and their picture."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from subnyq import condition, files, formats
from subnyq.detection.day_plot import draw_day
from subnyq.detection.detector import DetectorOptions
from subnyq.detection.endpoints import THRESHOLD_DB
from subnyq.detection.event import Event, as_marker
from subnyq.detection.event_assembly import estimate_note
from subnyq.detection.event_plot import draw_events
from subnyq.detection.hops import HOPS_PER_WINDOW
from subnyq.detection.outline import STEPS
from subnyq.detection.partial_recovery import PartlyRecovered
from subnyq.detection.search import Search, searched
from subnyq.files.events import load_events
from subnyq.files.folders import captures_in, is_folder
from subnyq.formats.descriptions import with_sidecar
from subnyq.formats.options import ReadOptions
from subnyq.formats.pictures import reserve_picture
from subnyq.formats.tables.provenance import NotInTable
from subnyq.model.description import Description
from subnyq.model.markers import Dead, Marker, annotations
from subnyq.model.signal import signal_of
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Name, Outputs
from subnyq.support.progress import Progress, ignore, in_stages

_MIN_SAMPLES = 16  # in a window, under which the corpus's captures lose events that its full-rate files have
_MAX_DEAD_WARNINGS = 8  # each is on one channel


def _numbered(pattern: Path, number: int) -> Path:
    return pattern.with_stem(f"{pattern.stem}-{number:03d}")


def _save(found: Search, source: PartlyRecovered, pattern: Path, outputs: Outputs) -> None:
    """Writes the recovery of each event to a file that is named `pattern` with a number."""
    locked = _numbered(pattern, 1)
    # Every name is checked before any file is written.
    numbers = range(1, len(found.events) + 1)
    event_files = [outputs.add(_numbered(pattern, number), under=locked) for number in numbers]
    event_files = [with_sidecar(outputs, file, under=locked) for file in event_files]
    for file, event, located in zip(event_files, found.events, found.detection.events, strict=True):
        first, stop = found.about.points_between(event.start, event.end)
        about = found.about.as_recovered(located.prdn).cropped(first, stop)
        data, _ = source.estimate(first, stop)
        formats.save(file, signal_of(about, data))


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


def _warn_of_missed_events(found: Search, options: DetectorOptions) -> None:
    """Warns if the points that were not kept may hide an event."""
    ratio = min((sampling.ratio for sampling in found.about.samplings if sampling.ratio), default=1)
    if ratio == 1 or options.given is not None:
        return
    samples_per_window = ratio * options.hop_size(found.about.rate) * HOPS_PER_WINDOW
    if samples_per_window < _MIN_SAMPLES:
        warn(
            f"a window holds {samples_per_window:.2g} kept samples on average, so short or faint events may be missed "
            "or joined; use a higher ratio"
        )
    elif found.detection.near_misses:
        warn(
            f"{found.detection.near_misses} more burst(s) come so near the threshold that they may be events at the "
            "full rate; use a higher ratio, or a lower threshold to list them"
        )
    elif not found.events:
        warn("no event was found, but one that fell wholly between two kept samples cannot be seen")


def events_in_table(table: Path, sources: Sequence[Path]) -> list[list[Marker]]:
    """Reads the user's events of each source. Of several sources, some may have none."""
    given = []
    absences = []
    for source in sources:
        try:
            markers = load_events(table, [source], spans=True, one_of_several=len(sources) > 1)
            given.append(annotations(markers))
        except NotInTable as absence:
            given.append([])
            absences.append(absence)
    if len(absences) == len(sources):
        raise absences[0]
    return given


def find_and_write(
    source: files.Source,
    options: DetectorOptions,
    outputs: Outputs,
    progress: Progress,
    *,
    reading: ReadOptions | None = None,
    save: Name | None = None,
    plot: Name | None = None,
    one_of: int = 1,
) -> Search:
    """Opens a source, finds its events, and warns of what may be missing.

    `save` is the pattern of the events' own files, and `plot` names a picture. They join `outputs`. Without a picture
    of its own, the result is fit to be drawn as `one_of` so many.
    """
    picture = reserve_picture(outputs, plot)
    recording = files.open(source, reading)
    pattern = Path(save) if save else None
    if pattern:
        formats.check_writable(pattern)
        # There may be more events than a program can hold locks, so all share the first one's.
        outputs.lock(_numbered(pattern, 1))
    steps = STEPS if picture else max(STEPS // one_of, 4)
    with searched(recording, options, progress, pattern.parent if pattern else None, steps) as (found, recovery):
        if pattern:
            _save(found, recovery, pattern, outputs)
    _warn_of_channels(found.about)
    _warn_of_missed_events(found, options)

    name = ""
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        for event in found.events:
            event["file"] = os.fspath(source)
    if picture:
        draw_events(picture, name, found, options.threshold_db)
    return found


def search_each(
    captures: Sequence[Path],
    options_of_each: Sequence[DetectorOptions],
    outputs: Outputs,
    progress: Progress,
    save: Name | None = None,
) -> dict[Path, Search]:
    """Searches a folder's captures. One that cannot be searched gives a warning. Progress is counted in their bytes."""
    sizes = [capture.stat().st_size + 1 for capture in captures]
    searches = {}
    for capture, options, stage in zip(captures, options_of_each, in_stages(progress, sum(sizes), *sizes), strict=True):
        pattern = Path(save).with_name(f"{capture.stem}-{Path(save).name}") if save else None
        try:
            with outputs.part() as own:
                searches[capture] = find_and_write(capture, options, own, stage, save=pattern, one_of=len(captures))
        except SubnyqError as error:
            warn(f"{capture} is left out: {error}")
    if not searches:
        raise SubnyqError(f"no capture in {captures[0].parent} could be searched; the warnings say why")
    return searches


def _given_of(
    sources: Sequence[files.Source], given: Name | Sequence[Marker | Event] | None
) -> Sequence[list[Marker] | None]:
    """Returns the events that the caller gave for each source, or None where they are to be found."""
    if given is None:
        return [None] * len(sources)
    if isinstance(given, str | os.PathLike):
        paths = [Path(source if isinstance(source, str | os.PathLike) else "the signal") for source in sources]
        return events_in_table(Path(given), paths)
    if len(sources) > 1:
        raise SubnyqError(
            "a list of events is of one recording; for a folder, give `events` a table with a file column"
        )
    return [[as_marker(event) for event in given]]


def events(
    source: files.Source,
    *,
    threshold_db: float = THRESHOLD_DB,
    window_s: float | None = None,
    pause_s: float | None = None,
    events: str | os.PathLike[str] | Sequence[Marker | Event] | None = None,
    save: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    force: bool = False,
) -> list[Event]:
    """Finds swallows, impacts and other bursts, over all channels. It is not clinically validated.

    Parameters
    ----------
    source : path, Kept or Signal
        Kept samples are recovered where there may be an event. Each channel's gaps and dead spans are left out.
        A signal that is already a recovery gives times, but no levels. A folder stands for all its captures.
    threshold_db : float
        How far a channel's short-time energy must rise over its background.
    window_s : float, optional
        Over which that energy is measured: by default 0.05 s, but from 24 to 512 points.
    pause_s : float, optional
        Bursts that are closer than this are one event. By default that is 14 windows, unless the series of
        bursts lasts for over 50 windows, as taps or heartbeats do: then each burst is an event.
    events : path, or list of Marker or Event, optional
        The events to measure, instead of any that would be found: a table that you have corrected, or its like.
    save : path, optional
        A name such as "swallow.wav". The events are written to swallow-001.wav, swallow-002.wav and so on.
        For a folder, each capture's name goes before that.
    plot : path, optional
        A PNG, SVG or PDF file to draw into.
    progress : callable, optional
        Called with the points done and the total.
    force : bool
        Whether a file that exists may be replaced. An input never is.

    Returns
    -------
    list of Event
        By capture and then by time. `pandas.DataFrame` makes of them the table that the command writes.

    Examples
    --------
    >>> len(subnyq.events("swallows.wav"))
    6
    """
    options = DetectorOptions(threshold_db=threshold_db, window_s=window_s, pause_s=pause_s)
    captures = captures_in(source) if is_folder(source) else []
    sources: Sequence[files.Source] = captures if is_folder(source) else [source]
    table = events if isinstance(events, str | os.PathLike) else None
    with Outputs(force, [*sources, table]) as outputs:
        options_of_each = [replace(options, given=given) for given in _given_of(sources, events)]
        if not is_folder(source):
            return find_and_write(source, options_of_each[0], outputs, progress or ignore, save=save, plot=plot).events
        picture = reserve_picture(outputs, plot)
        searches = search_each(captures, options_of_each, outputs, progress or ignore, save)
        if picture:
            draw_day(picture, Path(source).name, list(searches.values()))
        return [event for found in searches.values() for event in found.events]
