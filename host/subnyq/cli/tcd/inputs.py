"""The recording and its markers, as the tcd commands take them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from subnyq.cli import options

if TYPE_CHECKING:
    from subnyq.model.signal import Signal

Source = Annotated[Path, Argument(metavar="INPUT", help="A recording or a capture.")]
Trigger = Annotated[str | None, Option(help="A channel whose pulses, or whose codes, are the markers.")]
Events = Annotated[Path | None, Option(help="A file with a time in seconds and a name on each line.")]


def with_markers(
    source: Path, reading: options.Reading, trigger: str | None, events: Path | None, belt: str | None = None
) -> tuple["Signal", Any]:
    """The velocity channels with their markers, and the respiration belt's samples."""
    from subnyq import files
    from subnyq.condition import examined_signal
    from subnyq.files.events import load_events
    from subnyq.formats.triggers import line_markers
    from subnyq.model.description import find_channels
    from subnyq.model.signal import select, stated, without_gaps

    aside, wanted = [name for name in (trigger, belt) if name], reading.channels
    whole = files.load(source, replace(reading, channels=[*wanted, *aside] if wanted else None))
    places = list(range(len(wanted), len(whole.labels))) if wanted else find_channels(whole.labels, aside)
    markers, gaps = whole.markers, stated(whole).gaps
    if events:
        markers = load_events(events, [source]) + gaps
    elif trigger:
        markers = line_markers(whole.data[:, places[0]], whole.rate, trigger) + gaps
    marked = replace(whole, markers=markers)
    velocities = select(marked, [at for at in range(len(whole.labels)) if at not in places])
    return velocities, without_gaps(examined_signal(select(marked, places[-1:])))[:, 0] if belt else None
