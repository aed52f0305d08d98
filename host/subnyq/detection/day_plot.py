"""The picture of several recordings along one axis of time, such as a day's logs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from subnyq.detection.search import Search
from subnyq.formats.pictures import COLOURS, GREY, picture, with_unit
from subnyq.model.description import Description, local_time
from subnyq.model.markers import Break
from subnyq.support.outputs import Output

_MAX_CHANNELS = 8
_SECONDS_A_DAY = 86_400
_SECONDS_AN_HOUR = 3600
_STRIP_COLOURS = {"recorded": GREY, "gaps": COLOURS[1], "breaks": COLOURS[3], "events": COLOURS[4]}


def _placing(abouts: Sequence[Description]) -> tuple[np.ndarray, float, bool]:
    """Returns each recording's start on the axis, the seconds in a unit of it, and whether it is of dates.

    Unless each has a date, they are laid end to end.
    """
    starts = [date2num(local_time(about.start)) for about in abouts if about.start]
    if len(starts) == len(abouts):
        return np.array(starts), _SECONDS_A_DAY, True
    ends_s = np.cumsum([0, *(about.duration for about in abouts)])
    return ends_s[:-1] / _SECONDS_AN_HOUR, _SECONDS_AN_HOUR, False


def _strip_spans(found: Search) -> dict[str, list[tuple[float, float]]]:
    """Returns the start and the length in seconds of all that the strip shows of one recording, by its row."""
    about = found.about
    return {
        "recorded": [(0, about.duration)],
        "gaps": [(gap.time, gap.duration) for gap in about.gaps],
        "breaks": [(marker.time, 0) for marker in about.markers if isinstance(marker, Break)],
        "events": [(event.start, event.duration) for event in found.events],
    }


def _draw_strip(plot: Any, searches: Sequence[Search], starts: np.ndarray, unit_s: float) -> None:
    """Draws a row of bars for each kind of span. A bar's outline keeps even the shortest in sight."""
    spans = [_strip_spans(found) for found in searches]
    labels = []
    for row, (name, colour) in enumerate(_STRIP_COLOURS.items()):
        bars = []
        for start, own in zip(starts, spans, strict=True):
            bars += [(start + time / unit_s, length / unit_s) for time, length in own[name]]
        plot.broken_barh(bars, (row - 0.35, 0.7), color=colour, lw=0.6)
        labels.append(f"{name} ({len(bars)})")
    plot.set_yticks(range(len(labels)), labels)
    plot.set_ylim(len(labels) - 0.5, -0.5)


def draw_day(output: Output, name: str, searches: Sequence[Search]) -> None:
    """Draws each channel's range, above a strip of what was recorded, the gaps, the breaks and the events."""
    abouts = [found.about for found in searches]
    starts, unit_s, is_dated = _placing(abouts)
    labels = dict.fromkeys(with_unit(*pair) for about in abouts for pair in zip(about.names, about.units, strict=True))
    shown = list(labels)[:_MAX_CHANNELS]
    title = f"{name}: {len(searches)} recording(s)"
    with picture(output, len(shown) + 1, 1, (10, 2.2 + 1.5 * len(shown)), title, sharex=True) as axes:
        *channel_plots, strip = axes[:, 0]
        plots = dict(zip(shown, channel_plots, strict=True))
        for label, plot in plots.items():
            plot.set_ylabel(label)
        for start, found in zip(starts, searches, strict=True):
            outline = found.detection.outline
            for channel, pair in enumerate(zip(found.about.names, found.about.units, strict=True)):
                if plot := plots.get(with_unit(*pair)):
                    ends = outline.lowest[:, channel], outline.highest[:, channel]
                    plot.fill_between(start + outline.time / unit_s, *ends, lw=0.5, color=COLOURS[0])
        _draw_strip(strip, searches, starts, unit_s)
        if is_dated:
            strip.xaxis.set_major_locator(AutoDateLocator())
            strip.xaxis.set_major_formatter(ConciseDateFormatter(strip.xaxis.get_major_locator()))
        strip.set_xlabel("local time" if is_dated else "hours recorded, end to end, since not every date is known")
