"""The picture of a recording's events."""

from typing import Any

import numpy as np

from subnyq.detection.search import Search
from subnyq.formats.pictures import COLOURS, GREY, picture, with_unit
from subnyq.model.description import Description
from subnyq.model.markers import Clipped, Dead, Gap, annotations
from subnyq.support.outputs import Output

_MAX_CHANNELS = 8
_MAX_MARKERS = 40  # with more, none is drawn
_MAX_MARKER_LENGTH = 20
_FLAW_STYLES = ((Gap, "gap", GREY), (Dead, "dead", COLOURS[6]), (Clipped, "clipped", COLOURS[2]))


def _shade(plot: Any, spans_s: np.ndarray, colour: str, label: str | None = None) -> None:
    """Shades the plot's whole height over each span. `spans_s` is (spans, 2), with start and end in seconds."""
    starts_and_widths = np.column_stack([spans_s[:, 0], np.diff(spans_s)])
    plot.broken_barh(
        starts_and_widths, (0, 1), color=colour, alpha=0.35, label=label, transform=plot.get_xaxis_transform(), zorder=0
    )


def _draw_flaws(plot: Any, about: Description, channel: int) -> None:
    """Shades one channel's gaps, dead spans and clipped spans."""
    for kind, label, colour in _FLAW_STYLES:
        spans = about.spans(kind, channel)
        if len(spans):
            _shade(plot, spans / about.rate, colour, label)
            plot.legend(loc="upper right", ncols=len(_FLAW_STYLES), frameon=True)


def _draw_markers(plot: Any, about: Description) -> None:
    """Draws a line for each of the recording's own markers, with its text above the plot."""
    markers = annotations(about.markers)
    if len(markers) > _MAX_MARKERS:
        return
    for marker in markers:
        plot.axvline(marker.time, color=COLOURS[3], lw=1)
        text = marker.text[:_MAX_MARKER_LENGTH]
        plot.text(marker.time, 1.02, text, transform=plot.get_xaxis_transform(), fontsize=8, clip_on=False)


def draw_events(output: Output, name: str, found: Search, threshold_db: float) -> None:
    """Draws each channel's range above the level that the detector follows, with the events shaded."""
    about = found.about
    channels = min(len(about.channels), _MAX_CHANNELS)
    title = f"{name}: {len(found.events)} event(s)"
    if channels < len(about.channels):
        title += f", on the first {channels} of {len(about.channels)} channels"

    outline = found.detection.outline
    event_spans_s = np.reshape([(event.start, event.end) for event in found.events], (-1, 2))

    with picture(output, channels + 1, 1, (10, 2.4 + 1.5 * channels), title, sharex=True) as axes:
        *channel_plots, level_plot = axes[:, 0]
        for channel, plot in enumerate(channel_plots):
            plot.fill_between(
                outline.time, outline.lowest[:, channel], outline.highest[:, channel], lw=0.5, color=COLOURS[0]
            )
            plot.set_ylabel(with_unit(about.labels[channel], about.units[channel]))
            _draw_flaws(plot, about, channel)
        level_plot.plot(outline.time, outline.level_db, lw=0.7, color=COLOURS[6])
        level_plot.axhline(threshold_db, color=COLOURS[1], lw=1, ls="--")
        top = 1.05 * np.fmax.reduce(outline.level_db, initial=threshold_db)
        level_plot.set(xlabel="time (s)", ylabel="level (dB)", xlim=(0, about.duration), ylim=(-6, top))
        for plot in axes[:, 0]:
            _shade(plot, event_spans_s, COLOURS[4])
        _draw_markers(channel_plots[0], about)
