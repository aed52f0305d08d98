"""Events in a recording: the user's own markers, and the gaps and breaks that subnyq notes among them."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from subnyq.errors import SubnyqError
from subnyq.limits import LATEST_MARKER_S

GAP, BREAK = "gap", "break"
_RESERVED = re.compile(rf"({GAP}|{BREAK}) *")


class Marker(NamedTuple):
    """An event in a recording.

    Attributes
    ----------
    time : float
        Seconds from the first sample.
    text : str
    duration : float
        In seconds, or 0 for an instant.

    Examples
    --------
    >>> subnyq.Marker(1.5, "swallow", duration=0.8).time
    1.5
    """

    time: float
    text: str
    duration: float = 0.0


class Gap(Marker):
    """Samples that were lost, so that any values there are estimates. Its type tells it from a user's "gap"."""

    __slots__ = ()


class Break(Marker):
    """The board restarted here, so later times are the host's estimate."""

    __slots__ = ()


def gap_over(start: int, stop: int, rate: float) -> Gap:
    return Gap(start / rate, GAP, (stop - start) / rate)


def points_under(marker: Marker, rate: float) -> tuple[int, int]:
    """Start and stop on the grid."""
    return max(round(marker.time * rate), 0), max(round((marker.time + marker.duration) * rate), 0)


def annotations(markers: Iterable[Marker]) -> list[Marker]:
    """The user's own."""
    return [marker for marker in markers if not isinstance(marker, Gap | Break)]


def checked(given: Any) -> Marker:
    """From a Marker or a tuple like one, with plain floats and text."""
    try:
        time, text, duration = Marker(*given)
        marker = (type(given) if isinstance(given, Marker) else Marker)(float(time), str(text), float(duration))
    except (TypeError, ValueError):
        raise SubnyqError(f"{given!r:.80} is not a marker; give Marker(time, text, duration) in seconds") from None
    if not (abs(marker.time) <= LATEST_MARKER_S and 0 <= marker.duration <= LATEST_MARKER_S):
        raise SubnyqError(
            f"marker {marker.text!r:.40} is at {marker.time:g} s and lasts {marker.duration:g} s; "
            "give a finite time, and a duration of 0 or more"
        )
    return marker


def stored_text(marker: Marker, reserved: re.Pattern[str] = _RESERVED) -> str:
    """In subnyq's own files a gap is known by its text, so a user's marker that reads the same gains a space."""
    return marker.text + " " * (not isinstance(marker, Gap | Break) and bool(reserved.fullmatch(marker.text)))


def from_stored(time: float, text: str, duration: float = 0.0, reserved: re.Pattern[str] = _RESERVED) -> Marker:
    """The inverse of `stored_text`."""
    if not reserved.fullmatch(text := str(text)):
        return checked((time, text, duration))
    kind = Gap if text == GAP and duration else Break if text == BREAK else Marker
    return checked(kind(time, text.removesuffix(" "), duration))
