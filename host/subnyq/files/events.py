"""Events that the user gives in a file of their own."""

from collections.abc import Sequence
from pathlib import Path

from subnyq import files, formats
from subnyq.model.markers import Marker


def load_events(path: Path, recordings: Sequence[Path], *, spans: bool = False) -> list[Marker]:
    """Reads a table of times and names, or any other file's own markers.

    `recordings` are the files that the events are wanted for: one recording, in one form or more.
    """
    if path.suffix.lower() in formats.TEXT + formats.WORKBOOKS:
        from subnyq.formats.tables.events import read_events

        return read_events(path, recordings, spans=spans)
    try:
        return list(files.open(path, files.ReadOptions(channels=[0])).about.markers)
    except formats.AnnotationsOnly as found:
        return found.markers
