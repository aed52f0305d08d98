"""One event, and the table of several."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from subnyq.formats.tables.writer import write_table
from subnyq.model.description import Description
from subnyq.model.markers import Marker
from subnyq.support.outputs import Output

_FIRST_COLUMNS = ["start_s", "end_s", "marker"]  # which a table has even with no event
_LAST_COLUMNS = ["notes", "incomplete", "file"]


class Event(dict[str, Any]):
    """A burst that `events` found.

    Each figure has a 95% interval for the value that the full rate would give. What cannot be known is NaN, and `notes`
    says why.

    It is also a dict with the columns of the command's CSV file, such as "start_s" and "A-P rms (g)". So
    `pandas.DataFrame` makes a flat table of a list of events.

    Attributes
    ----------
    start, end : float
        Seconds from the first sample.
    marker : Marker or None
        Its cue: the last of the recording's own markers before its end.
    level_db : float
        The highest short-time energy of any channel, over that channel's background.
    rms, peak : numpy.ndarray, (channels,)
        About the event's mean, in each channel's unit. The peak is the largest sample.
    incomplete : bool
        Whether it meets an end of the recording, or a gap in a channel that shows it, so that part may be missing.
    start_low, start_high, end_low, end_high, level_db_low, level_db_high : float
    rms_low, rms_high, peak_low, peak_high : numpy.ndarray, (channels,)
        The ends of the intervals.
    notes : tuple of str

    Examples
    --------
    >>> first = subnyq.events("swallows.wav")[0]
    >>> first.marker.text, first.incomplete
    ('water', False)
    """

    start: float
    end: float
    marker: Marker | None
    level_db: float
    rms: np.ndarray
    peak: np.ndarray
    incomplete: bool
    start_low: float
    start_high: float
    end_low: float
    end_high: float
    level_db_low: float
    level_db_high: float
    rms_low: np.ndarray
    rms_high: np.ndarray
    peak_low: np.ndarray
    peak_high: np.ndarray
    notes: tuple[str, ...]

    def __init__(self, about: Description, **attributes: Any) -> None:
        """Takes every attribute by name, and makes the columns from them and the names of the recording's channels."""
        vars(self).update(attributes)
        self["start_s"] = self.start
        self["end_s"] = self.end
        self["marker"] = self.marker.text if self.marker else None
        self["marker_s"] = self.marker.time if self.marker else np.nan
        self["level_db"] = self.level_db
        self._add_channels(about, "rms", "peak")
        self["start_s_low"] = self.start_low
        self["start_s_high"] = self.start_high
        self["end_s_low"] = self.end_low
        self["end_s_high"] = self.end_high
        self["level_db_low"] = self.level_db_low
        self["level_db_high"] = self.level_db_high
        self._add_channels(about, "rms_low", "rms_high", "peak_low", "peak_high")
        self["notes"] = ". ".join(self.notes)
        self["incomplete"] = self.incomplete
        self["file"] = None  # set by the code that opened the source, if that was a file

    def _add_channels(self, about: Description, *figures: str) -> None:
        """Adds a column for each channel of each of the attributes with these names."""
        for channel, (name, unit) in enumerate(zip(about.names, about.units, strict=True)):
            for figure in figures:
                heading = f"{name} {figure} ({unit})" if unit else f"{name} {figure}"
                self[heading] = float(getattr(self, figure)[channel])


def write_events(table: Output, events: Sequence[Event]) -> None:
    """Writes a CSV file with a row for each event, and every column that any of them has."""
    figures = [key for event in events for key in event if key not in _LAST_COLUMNS]
    headings = list(dict.fromkeys(_FIRST_COLUMNS + figures + _LAST_COLUMNS))
    rows = ([event.get(heading) for heading in headings] for event in events)
    write_table(table, headings, rows)
