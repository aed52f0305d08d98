"""The picture of a trend of levels."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import cycle, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from subnyq.formats.pictures import COLOURS, GREY, picture, with_unit
from subnyq.model.description import local_time
from subnyq.support.outputs import Output
from subnyq.vibration.levels import Row, figure_names

_MARKERS = "osDPX*ph"
_UPPER_BOUND = "v"  # the marker of a figure of which only that bound is known
_LOWER_BOUND = "^"
_HEADROOM = 2  # times a plot's highest value or bound, up to which it shows intervals
_MAX_TICKS = 24
_MAX_NAME_LENGTH = 14
_LEGEND_COLUMNS = 4


class _Series(NamedTuple):
    """One channel, through all the recordings that have it."""

    label: str
    marker: str
    colour: str
    rows: list[Row]
    places: list[Any]  # of those rows on the horizontal axis


def _values(rows: Sequence[Row], name: str) -> np.ndarray:
    """Returns a figure's value, low end and high end in each row, or NaN: (3, rows)."""
    keys = name, f"{name}_low", f"{name}_high"
    return np.array([[row.get(key, np.nan) for row in rows] for key in keys], float)


def _known_figures(rows: Sequence[Row]) -> list[str]:
    """Returns the names of the figures of which anything is known, or else just "rms"."""
    names = dict.fromkeys(name for row in rows for name in figure_names(row))
    known = [name for name in names if np.isfinite(_values(rows, name)).any()]
    return known or ["rms"]


def _recording_numbers(rows: Sequence[Row]) -> list[int]:
    """Returns each row's recording, from 1.

    A channel that comes again begins another recording, since those in memory have no file.
    """
    numbers = []
    number = 0
    file = None
    channels_seen: set[str] = set()
    for row in rows:
        if not number or row["file"] != file or row["channel"] in channels_seen:
            number += 1
            file = row["file"]
            channels_seen.clear()
        channels_seen.add(row["channel"])
        numbers.append(number)
    return numbers


def _dates(rows: Sequence[Row], recordings: int) -> list[datetime]:
    """Returns each row's start in local time, or none unless each of several recordings has a start of its own."""
    starts = [row["start"] for row in rows]
    if recordings == 1 or not all(starts) or len(set(starts)) < recordings:
        return []
    return [local_time(datetime.fromisoformat(start)) for start in starts]


def _window_starts(rows: Sequence[Row]) -> list[float]:
    """Returns each row's start in seconds, or none unless they are the windows of one recording."""
    starts = [row["start_s"] for row in rows if "start_s" in row]
    is_of_one = len({row["file"] for row in rows}) == 1 and starts == sorted(starts)
    return starts if is_of_one else []


def _by_channel(rows: Sequence[Row], places: Sequence[Any]) -> list[_Series]:
    """Groups the rows by channel, and gives each channel its own marker and colour."""
    styles = cycle(product(_MARKERS, COLOURS))
    series: dict[str, _Series] = {}
    for row, place in zip(rows, places, strict=True):
        label = with_unit(row["channel"], row["unit"])
        if label not in series:
            marker, colour = next(styles)
            series[label] = _Series(label=label, marker=marker, colour=colour, rows=[], places=[])
        series[label].rows.append(row)
        series[label].places.append(place)
    return list(series.values())


def _unit_of(name: str, rows: Sequence[Row]) -> str:
    """Returns the text for a figure's vertical axis."""
    if name in ("kurtosis", "crest_factor"):
        return "ratio, no unit"
    if name.endswith("_mm_s"):
        return "mm/s"
    units = dict.fromkeys(row["unit"] or "file's unit" for row in rows)
    return " or ".join(units)


def _draw_series(plot: Any, name: str, series: _Series) -> set[str]:
    """Draws one figure of one channel, and returns the markers of the bounds that it drew."""
    value, low, high = _values(series.rows, name)
    plot.plot(series.places, value, marker=series.marker, ms=4, color=series.colour)
    plot.vlines(series.places, low, high, color=series.colour, lw=3, alpha=0.4)
    drawn = set()
    for marker, bound in ((_UPPER_BOUND, high), (_LOWER_BOUND, low)):
        bound_alone = np.where(np.isnan(value), bound, np.nan)
        if np.isfinite(bound_alone).any():
            plot.plot(series.places, bound_alone, marker, mfc="none", color=series.colour)
            drawn.add(marker)
    return drawn


def _top(plot: Any, name: str, rows: Sequence[Row], limits: Mapping[str, float]) -> float:
    """Returns the top of a figure's axis. It cuts off an interval so wide that it would flatten the trend."""
    value, low, high = _values(rows, name)
    marked = np.where(np.isnan(value), np.fmax(low, high), value)
    highest_mark = np.fmax.reduce(marked, initial=limits.get(name, 0))
    return 1.1 * min(plot.get_ylim()[1], _HEADROOM * highest_mark or np.inf)


def _draw_legend(figure: Any, channels: list[_Series], bound_markers: set[str]) -> None:
    """Names each channel, and each kind of bound that was drawn."""
    handles = {series.label: Line2D([], [], marker=series.marker, ms=4, color=series.colour) for series in channels}
    for marker, label in ((_UPPER_BOUND, "at most"), (_LOWER_BOUND, "at least")):
        if marker in bound_markers:
            handles[label] = Line2D([], [], ls="", marker=marker, mfc="none", color=GREY)
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=_LEGEND_COLUMNS)


def _short_name(file: str) -> str:
    """Returns the number of a capture that `fetch` named, or else the end of a file's name."""
    stem = Path(file).stem
    numbered = re.match(r"(\d{6,})_", stem)
    return numbered[1] if numbered else stem[-_MAX_NAME_LENGTH:]


def _name_recordings(plot: Any, numbers: list[int], rows: Sequence[Row]) -> None:
    """Gives each recording its place on the horizontal axis, even one of which no figure is known."""
    count = numbers[-1]
    plot.set_xlim(0.5, count + 0.5)
    if count > _MAX_TICKS:
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
        return
    names = {}
    for number, row in zip(numbers, rows, strict=True):
        names[number] = _short_name(row["file"]) if row["file"] else str(number)
    plot.set_xticks(list(names), list(names.values()))
    rotation = 45 if count <= _MAX_TICKS // 3 else 90
    for each in plot.figure.axes:
        each.tick_params("x", labelrotation=rotation)


def draw_trend(output: Output, rows: Sequence[Row], limits: Mapping[str, float]) -> None:
    """Draws each figure of the rows of `subnyq.measure` in a plot of its own, in two columns.

    A figure of which only a bound is known is drawn as a triangle, and its limit as a dashed line.
    """
    names = _known_figures(rows)
    numbers = _recording_numbers(rows)
    dates = _dates(rows, recordings=numbers[-1])
    seconds = _window_starts(rows)
    places: Sequence[Any] = dates or seconds or numbers
    channels = _by_channel(rows, places)
    count = len(names) + ("verdict" in rows[0])
    plot_rows = math.ceil(count / 2)
    height = 1.2 + 1.8 * plot_rows + 0.2 * len(channels) / _LEGEND_COLUMNS
    with picture(output, plot_rows, 2, (10, height), "Overall levels, with 95% intervals", sharex=True) as axes:
        plots = axes.ravel()[:count]
        bound_markers: set[str] = set()
        for name, plot in zip(names, plots, strict=False):
            for series in channels:
                bound_markers |= _draw_series(plot, name, series)
            if name in limits:
                plot.axhline(limits[name], color=COLOURS[1], ls="--", lw=1)
            plot.set(title=name, ylabel=_unit_of(name, rows), ylim=(0, _top(plot, name, rows, limits)))
        if count > len(names):
            plots[-1].plot(places, [row["verdict"] for row in rows], "o", ms=4, color=COLOURS[6])
            plots[-1].margins(y=0.3)
            plots[-1].set(title="verdict")
        if count % 2:  # the right column is one plot short
            axes[-1, 1].remove()
            if plot_rows > 1:
                axes[-2, 1].tick_params(labelbottom=True)
        first = plots[0]
        _draw_legend(first.figure, channels, bound_markers)
        if dates:
            label = "start (local time)"
            first.xaxis.set_major_formatter(ConciseDateFormatter(first.xaxis.get_major_locator()))
        elif seconds:
            label = "window's start (s)"
        else:
            label = "recording"
            _name_recordings(first, numbers, rows)
        for plot in plots[-2:]:  # the lowest of each column
            plot.set_xlabel(label)
