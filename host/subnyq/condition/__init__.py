"""Finds where a channel was dead or clipped, from its samples alone. docs/formats.md has the rules for users."""

import numpy as np

from subnyq.condition import clipping, flatline
from subnyq.model.description import Description
from subnyq.model.holes import joined, uncovered
from subnyq.model.markers import CLIPPED, DEAD, SPANS, Clipped, Dead, Span, span_over
from subnyq.model.recording import Recording, Streamed, measured
from subnyq.model.signal import Signal, signal_of


def _new_flaws(about: Description, text: str, channel: int, spans: np.ndarray) -> list[Span]:
    """Returns a marker with this text for each part of the `spans` (spans, 2) that the description does not have."""
    new_spans = uncovered(spans, about.spans(SPANS[text], channel))
    return [span_over(text, start, stop, about.rate, about.names[channel]) for start, stop in new_spans.tolist()]


def _gather_statistics(
    source: Recording, channels: list[int]
) -> tuple[dict[int, flatline.BlockRanges], dict[int, clipping.Extremes]]:
    """Reads the recording once, and returns the ranges and the extremes of the channels at these positions."""
    about = source.about
    ranges = {}
    extremes = {}
    for channel in channels:
        expected_samples = round(about.length * about.channels[channel].sampling.ratio)
        ranges[channel] = flatline.BlockRanges(expected_samples)
        extremes[channel] = clipping.Extremes(about.channels[channel].sampling.max_error)
    start = 0
    for piece in measured(source):
        for channel in channels:
            kept = np.flatnonzero(~np.isnan(piece[:, channel]))
            values = piece[kept, channel]
            ranges[channel].add(start + kept, values)
            extremes[channel].add(values)
        start += len(piece)
    return ranges, extremes


def _find_flaws(source: Recording) -> list[Span]:
    """Returns the dead and clipped spans that the description lacks.

    Estimates cannot show a flaw, so a recovery has only those of its capture.
    """
    about = source.about
    channels = [channel for channel, sampling in enumerate(about.samplings) if not sampling.estimated]
    if not channels:
        return []
    ranges, extremes = _gather_statistics(source, channels)

    flaws = []
    limits = np.tile([-np.inf, np.inf], (len(about.channels), 1))
    for channel in channels:
        blocks = ranges[channel].blocks()
        limits[channel] = extremes[channel].limits(blocks.rough_median(), about.channels[channel].rails)
        sampling = about.channels[channel].sampling
        dead = flatline.dead_spans(blocks, about.length, about.rate, sampling, limits[channel])
        flaws += _new_flaws(about, DEAD, channel, dead)

    # A second reading finds the samples at those limits. A channel that died at one did not clip there.
    if np.isfinite(limits).any():
        with_dead_spans = about.with_markers(flaws)
        live_grid = measured(Streamed(lambda: with_dead_spans, source.grid))
        for channel, spans in enumerate(clipping.clipped_spans(live_grid, limits, about.rate)):
            flaws += _new_flaws(about, CLIPPED, channel, spans)
    return flaws


def examined(source: Recording) -> Recording:
    """Returns the recording with its dead and clipped spans in its description. It is read now, once or twice."""
    flaws = _find_flaws(source)
    if not flaws:
        return source
    return Streamed(lambda: source.about.with_markers(flaws), source.grid)


def examined_signal(signal: Signal) -> Signal:
    """Returns a signal in memory with its dead and clipped spans. The data is not copied."""
    return signal_of(examined(signal).about, signal.data)


def _times_in_words(spans: np.ndarray, rate: float) -> str:
    """Says when spans (spans, 2) of grid points lie, such as "from 2 to 3.5 s"."""
    times = joined(spans) / rate
    if len(times) == 1:
        return f"from {times[0, 0]:.5g} to {times[0, 1]:.5g} s"
    return f"in {len(times)} spans between {times[0, 0]:.5g} and {times[-1, 1]:.5g} s"


def channel_notes(about: Description, channel: int) -> list[str]:
    """Returns a sentence for each kind of flaw that the channel at this position has."""
    label = about.channels[channel].label
    dead = about.spans(Dead, channel)
    clipped = about.spans(Clipped, channel)
    sentences = []
    if len(dead):
        sentences.append(f"{label} is dead {_times_in_words(dead, about.rate)}, which is left out of every figure")
    if len(clipped):
        sentences.append(f"{label} clipped {_times_in_words(clipped, about.rate)}")
    return sentences


def notes(about: Description) -> list[str]:
    """Returns a sentence for each kind of flaw of each channel."""
    sentences = []
    for channel in range(len(about.channels)):
        sentences += channel_notes(about, channel)
    return sentences
