"""Events in a recording: the user's own markers, and the gaps, flaws and breaks that subnyq notes among them."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from subnyq.support.errors import SubnyqError
from subnyq.support.limits import LATEST_MARKER_S

GAP = "gap"
BREAK = "break"
DEAD = "dead"
CLIPPED = "clipped"
PIN = "pin"  # the text of a press of the marker button
UNNAMED = "event"  # the text of an event that has no name
BAD = "BAD_"  # MNE-Python leaves out a span whose text begins so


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


class Break(Marker):
    """The board restarted here, so later times are the host's estimate."""

    __slots__ = ()


class Span(Marker):
    """A time for which one channel, or every channel, was not measured properly.

    `channel` is a name from `Description.names`, or None for every channel. It is no field of the tuple, so a span
    unpacks as any marker does.
    """

    channel: str | None = None

    def of(self, channel: str | None) -> Self:
        """Returns a copy of the span that belongs to that channel."""
        span = type(self)(*self)
        span.channel = channel
        return span

    def _replace(self, **changes: Any) -> Self:
        return super()._replace(**changes).of(self.channel)

    def __repr__(self) -> str:
        plain = super().__repr__()
        if self.channel is None:
            return plain
        return f"{plain[:-1]}, channel={self.channel!r})"


class Gap(Span):
    """Samples that were lost, so that any values there are estimates. Its type tells it from a user's "gap"."""


class Flaw(Span):
    """Samples that were taken, but do not follow the signal. They are not listed among a Signal's markers."""


class Dead(Flaw):
    """The sensor gave no signal."""


class Clipped(Flaw):
    """The signal went past the range of the sensor or of the ADC, once or again and again."""


SPANS: dict[str, type[Span]] = {GAP: Gap, DEAD: Dead, CLIPPED: Clipped}


def span_over(text: str, start: int, stop: int, rate: float, channel: str | None = None) -> Span:
    """Makes a gap or a flaw over those grid points. `text` is a key of SPANS."""
    return SPANS[text](start / rate, text, (stop - start) / rate).of(channel)


def points_under(marker: Marker, rate: float) -> tuple[int, int]:
    """Returns a marker's start and stop on the grid."""
    start = round(marker.time * rate)
    stop = round((marker.time + marker.duration) * rate)
    return max(start, 0), max(stop, 0)


def annotations(markers: Iterable[Marker]) -> list[Marker]:
    """Returns the user's own markers, without the gaps, flaws and breaks."""
    return [marker for marker in markers if not isinstance(marker, Span | Break)]


def flaws_apart(markers: Iterable[Marker]) -> tuple[tuple[Marker, ...], tuple[Flaw, ...]]:
    """Splits markers into those that are not flaws and those that are, each in order of time."""
    ordered = sorted(markers)
    others = tuple(marker for marker in ordered if not isinstance(marker, Flaw))
    flaws = tuple(marker for marker in ordered if isinstance(marker, Flaw))
    return others, flaws


def checked(given: Any) -> Marker:
    """Checks a Marker or a tuple like one, and returns it with plain floats and text."""
    kind = type(given) if isinstance(given, Marker) else Marker
    try:
        time, text, duration = Marker(*given)
        marker = kind(float(time), str(text), float(duration))
    except (TypeError, ValueError):
        raise SubnyqError(f"{given!r:.80} is not a marker; give Marker(time, text, duration) in seconds") from None
    if not (abs(marker.time) <= LATEST_MARKER_S and 0 <= marker.duration <= LATEST_MARKER_S):
        raise SubnyqError(
            f"marker {marker.text!r:.40} is at {marker.time:g} s and lasts {marker.duration:g} s; "
            "give a finite time, and a duration of 0 or more"
        )
    return marker.of(given.channel) if isinstance(marker, Span) else marker


# In subnyq's own files a gap, a flaw or a break is known by its text, such as `gap` or `clipped in "X"`.
# A user's marker that would read the same is stored with one more space after it.
RESERVED = re.compile(rf'(?:{GAP}|{BREAK}|(?P<kind>{"|".join(SPANS)}) in "(?P<channel>.*)") *', re.DOTALL)
# In captures before version 4 and descriptions before version 2, a gap is of every channel and there are no flaws.
FIRST_RESERVED = re.compile(rf"(?:{GAP}|{BREAK}) *")


def stored_text(marker: Marker) -> str:
    """Returns the text by which `from_stored` knows the marker's kind and channel."""
    if isinstance(marker, Span) and marker.channel is not None:
        return f'{marker.text} in "{marker.channel}"'
    if not isinstance(marker, Span | Break) and RESERVED.fullmatch(marker.text):
        return marker.text + " "
    return marker.text


def from_stored(time: float, text: str, duration: float = 0.0, reserved: re.Pattern[str] = RESERVED) -> Marker:
    """Undoes `stored_text`. `reserved` matches the texts that the file's version keeps for subnyq."""
    text = str(text)
    match = reserved.fullmatch(text)
    if not match:
        return checked((time, text, duration))
    if text == BREAK:
        return checked(Break(time, text, duration))
    if text.endswith(" ") or not duration:
        return checked((time, text.removesuffix(" "), duration))
    if text == GAP:
        return checked(Gap(time, text, duration))
    return checked(SPANS[match["kind"]](time, match["kind"], duration).of(match["channel"]))


def stretched(markers: Iterable[Marker], factor: float) -> list[Marker]:
    """Gives the user's markers with their times and durations multiplied, as when a recording's rate is corrected."""
    return [marker._replace(time=marker.time * factor, duration=marker.duration * factor) for marker in markers]
