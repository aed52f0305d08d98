"""Events that the user gives in a file of their own."""

from collections.abc import Sequence
from pathlib import Path

from subnyq import files, formats
from subnyq.model.markers import Marker
from subnyq.support.errors import SubnyqError


def load_events(
    path: Path, recordings: Sequence[Path], *, spans: bool = False, one_of_several: bool = False
) -> list[Marker]:
    """Reads a table of times and names, or any other file's own markers.

    `recordings` are the files that the events are wanted for: one recording, in one form or more.
    If it is `one_of_several` that the events are for, they must say which are its own.
    """
    if path.suffix.lower() in formats.TEXT + formats.WORKBOOKS:
        from subnyq.formats.tables.events import read_events

        return read_events(path, recordings, spans=spans, one_of_several=one_of_several)
    if one_of_several:
        raise SubnyqError(f"{path} does not say which recording each event is of; give a table with a file column")
    try:
        return list(files.open(path, files.ReadOptions(channels=[0])).about.markers)
    except formats.AnnotationsOnly as found:
        return found.markers
