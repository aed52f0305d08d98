"""Finds where a channel was dead or clipped, from its samples alone. docs/formats.md has the rules for users."""

import numpy as np

from subnyq.condition import clipping, flatline
from subnyq.model.description import Description
from subnyq.model.holes import joined, uncovered
from subnyq.model.markers import CLIPPED, DEAD, SPANS, Clipped, Dead, Span, span_over
from subnyq.model.recording import Recording, Streamed, measured
from subnyq.model.signal import Signal, signal_of


def _new_flaws(about: Description, text: str, position: int, spans: np.ndarray) -> list[Span]:
    new = uncovered(spans, about.spans(SPANS[text], position))
    return [span_over(text, start, stop, about.rate, about.names[position]) for start, stop in new.tolist()]


def _find_flaws(source: Recording) -> list[Span]:
    """Those that the description lacks. Estimates cannot show a flaw, so a recovery has only its capture's."""
    about = source.about
    positions = [position for position, how in enumerate(about.samplings) if not how.estimated]
    if not positions:
        return []
    blocks = {at: flatline.Blocks(round(about.length * about.channels[at].sampling.ratio)) for at in positions}
    extremes = {at: clipping.Extremes() for at in positions}
    start = 0
    for piece in measured(source):
        for at in positions:
            rows = np.flatnonzero(~np.isnan(piece[:, at]))
            values = piece[rows, at]
            blocks[at].add(start + rows, values)
            extremes[at].add(values)
        start += len(piece)

    flaws = []
    limits = np.tile([-np.inf, np.inf], (len(about.channels), 1))
    for at in positions:
        channel = about.channels[at]
        limits[at] = extremes[at].limits(blocks[at].median(), channel.rails)
        dead = flatline.dead_spans(blocks[at], about.length, about.rate, channel.sampling.noise, limits[at])
        flaws += _new_flaws(about, DEAD, at, dead)
    if np.isfinite(limits).any():
        with_dead = about.with_markers(flaws)
        alive = measured(Streamed(lambda: with_dead, source.grid))
        for at, spans in enumerate(clipping.clipped_spans(alive, limits, about.rate)):
            flaws += _new_flaws(about, CLIPPED, at, spans)
    return flaws


def examined(source: Recording) -> Recording:
    """The same recording, with its dead and clipped spans in its description. It is read now, once or twice."""
    flaws = _find_flaws(source)
    if not flaws:
        return source
    return Streamed(lambda: source.about.with_markers(flaws), source.grid)


def examined_signal(signal: Signal) -> Signal:
    """As `examined`, for a signal in memory. The data is not copied."""
    return signal_of(examined(signal).about, signal.data)


def _extent(spans: np.ndarray, rate: float) -> str:
    times = joined(spans) / rate
    if len(times) == 1:
        return f"from {times[0, 0]:.5g} to {times[0, 1]:.5g} s"
    return f"in {len(times)} spans between {times[0, 0]:.5g} and {times[-1, 1]:.5g} s"


def channel_notes(about: Description, position: int) -> list[str]:
    """A sentence for each kind of flaw that the channel has."""
    label = about.channels[position].label
    dead = about.spans(Dead, position)
    clipped = about.spans(Clipped, position)
    sentences = []
    if len(dead):
        sentences.append(f"{label} is dead {_extent(dead, about.rate)}, which is left out of every figure")
    if len(clipped):
        sentences.append(f"{label} clipped {_extent(clipped, about.rate)}")
    return sentences


def notes(about: Description) -> list[str]:
    """The `channel_notes` of every channel."""
    return [sentence for position in range(len(about.channels)) for sentence in channel_notes(about, position)]
