"""The annotations by which subnyq's own EDF files hold gaps, flaws, breaks, missing samples and padding.

A gap is `BAD_gap`, a dead span `BAD_dead` and a clipped one `BAD_clipped`, since MNE-Python leaves out whatever begins
with BAD. `@@` and a label follow if the span is of one channel, which is MNE's convention too. In version 1 a gap is
`gap`. A user's marker that would read as one of these is stored with one more space after it.
"""

import re
from collections.abc import Sequence

from subnyq.formats.edf import extras
from subnyq.model.description import Description, distinct
from subnyq.model.markers import BAD, BREAK, GAP, SPANS, Marker, Span, annotations, checked, from_stored

PADDING = "padding added by subnyq"
MISSING = "missing samples in channel "
_OF_SAMPLES = rf"{PADDING}|{MISSING}\d+"
_SPAN = re.compile(rf"{BAD}(?P<kind>{'|'.join(SPANS)})(?:@@(?P<label>(?:.*[^ ])?))?")


def _reserved(recording_field: str) -> re.Pattern[str]:
    """Returns the pattern of the annotations that are subnyq's, and not the user's, in a file with this field."""
    if extras.has_plain_markers(recording_field):
        return re.compile(rf"(?:{_OF_SAMPLES}) *")
    spans = _SPAN.pattern if extras.version(recording_field) >= 2 else GAP
    return re.compile(rf"(?:{spans}|{BREAK}|{_OF_SAMPLES}) *")


def can_be_plain(about: Description) -> bool:
    """Tells whether a user's marker reads like a span or a break, though the recording has no real one.

    The file can then say so, and other programs see the marker's text with no space added.
    """
    markers = about.markers_and_flaws
    has_lookalike = any(marker.text == BREAK or _SPAN.fullmatch(marker.text) for marker in markers)
    all_are_the_users = len(annotations(markers)) == len(markers)
    return has_lookalike and all_are_the_users


def texts(about: Description, header_labels: Sequence[str], recording_field: str) -> list[str]:
    """Returns the annotation of each of the markers and flaws."""
    reserved = _reserved(recording_field)
    owners = distinct(header_labels)
    found = []
    for marker in about.markers_and_flaws:
        if isinstance(marker, Span):
            position = about.position_of(marker)
            owner = "" if position is None else f"@@{owners[position]}"
            found.append(BAD + marker.text + owner)
        elif annotations([marker]) and reserved.fullmatch(marker.text):
            found.append(marker.text + " ")
        else:
            found.append(marker.text)
    return found


def markers_from(
    notes: Sequence[Marker], about: Description, header_labels: Sequence[str], recording_field: str
) -> list[Marker]:
    """Turns annotations back into markers, gaps, flaws and breaks. `about` has all the file's channels."""
    reserved = _reserved(recording_field)
    names = dict(zip(distinct(header_labels), about.names, strict=True))
    markers = []
    for time, text, duration in notes:
        span = _SPAN.fullmatch(text)
        if span and reserved.fullmatch(text):
            kind = span["kind"]
            channel = names.get(span["label"])
            markers.append(checked(SPANS[kind](time, kind, duration).of(channel)))
        elif re.fullmatch(_OF_SAMPLES, text):  # padding that is not at the end, since another program added records
            markers.append(checked((time, text, duration)))
        else:
            markers.append(from_stored(time, text, duration, reserved))
    return markers
