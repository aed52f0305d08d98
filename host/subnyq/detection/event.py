"""One event, and the table of several."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from subnyq.detection.event_features import FEATURES
from subnyq.formats.tables.writer import write_table
from subnyq.model.description import Description
from subnyq.model.markers import UNNAMED, Marker, checked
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
    duration : float
    marker : Marker or None
        Its cue: the last of the recording's own markers before its end.
    level_db : float
        The highest short-time energy of any channel, over that channel's background.
    rms, peak : numpy.ndarray, (channels,)
        About the event's mean, in each channel's unit. The peak is the largest sample.
    centroid_hz, bandwidth_hz : numpy.ndarray, (channels,)
        The mean and the standard deviation of frequency, weighted by the event's power.
    entropy : numpy.ndarray, (channels,)
        Of the energies of ten wavelet levels and their remainder, in bits.
    incomplete : bool
        Whether it meets an end of the recording, or a gap in a channel that shows it, so that part may be missing.
    start_low, start_high, end_low, end_high, duration_low, duration_high, level_db_low, level_db_high : float
    rms_low, rms_high, peak_low, peak_high, centroid_hz_low, centroid_hz_high : numpy.ndarray, (channels,)
    bandwidth_hz_low, bandwidth_hz_high, entropy_low, entropy_high : numpy.ndarray, (channels,)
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
    duration: float
    marker: Marker | None
    level_db: float
    rms: np.ndarray
    peak: np.ndarray
    centroid_hz: np.ndarray
    bandwidth_hz: np.ndarray
    entropy: np.ndarray
    incomplete: bool
    start_low: float
    start_high: float
    end_low: float
    end_high: float
    duration_low: float
    duration_high: float
    level_db_low: float
    level_db_high: float
    rms_low: np.ndarray
    rms_high: np.ndarray
    peak_low: np.ndarray
    peak_high: np.ndarray
    centroid_hz_low: np.ndarray
    centroid_hz_high: np.ndarray
    bandwidth_hz_low: np.ndarray
    bandwidth_hz_high: np.ndarray
    entropy_low: np.ndarray
    entropy_high: np.ndarray
    notes: tuple[str, ...]

    def __init__(self, about: Description, **attributes: Any) -> None:
        """Takes every attribute by name, and makes the columns from them and the names of the recording's channels."""
        vars(self).update(attributes)
        self.duration = round(self.end - self.start, 12)  # so that equal durations tie in a rank test
        self.duration_low = float(np.maximum(self.end_low - self.start_high, 0))
        self.duration_high = self.end_high - self.start_low
        self["start_s"] = self.start
        self["end_s"] = self.end
        self["marker"] = self.marker.text if self.marker else None
        self["marker_s"] = self.marker.time if self.marker else np.nan
        self["level_db"] = self.level_db
        self._add_channels(about, "rms", "peak")
        self["duration_s"] = self.duration
        self._add_channels(about, *FEATURES, has_unit=False)
        self["start_s_low"] = self.start_low
        self["start_s_high"] = self.start_high
        self["end_s_low"] = self.end_low
        self["end_s_high"] = self.end_high
        self["level_db_low"] = self.level_db_low
        self["level_db_high"] = self.level_db_high
        self._add_channels(about, "rms_low", "rms_high", "peak_low", "peak_high")
        self["duration_s_low"] = self.duration_low
        self["duration_s_high"] = self.duration_high
        for feature in FEATURES:
            self._add_channels(about, f"{feature}_low", f"{feature}_high", has_unit=False)
        self["notes"] = ". ".join(self.notes)
        self["incomplete"] = self.incomplete
        self["file"] = None  # set by the code that opened the source, if that was a file

    def _add_channels(self, about: Description, *figures: str, has_unit: bool = True) -> None:
        """Adds a column for each channel of each of the attributes with these names, which may be in its unit."""
        for channel, (name, unit) in enumerate(zip(about.names, about.units, strict=True)):
            for figure in figures:
                heading = f"{name} {figure} ({unit})" if unit and has_unit else f"{name} {figure}"
                self[heading] = float(getattr(self, figure)[channel])


def as_marker(given: Marker | Event) -> Marker:
    """Checks a marker, or makes one of an event, which takes the label of its cue."""
    if not isinstance(given, Event):
        return checked(given)
    label = given.marker.text if given.marker else UNNAMED
    return Marker(given.start, label, given.end - given.start)


def write_events(table: Output, events: Sequence[Event]) -> None:
    """Writes a CSV file with a row for each event, and every column that any of them has."""
    figures = [key for event in events for key in event if key not in _LAST_COLUMNS]
    headings = list(dict.fromkeys(_FIRST_COLUMNS + figures + _LAST_COLUMNS))
    rows = ([event.get(heading) for heading in headings] for event in events)
    write_table(table, headings, rows)
