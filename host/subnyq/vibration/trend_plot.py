"""The picture of a trend of levels."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from subnyq.formats.pictures import COLOURS, GREY, picture, with_unit
from subnyq.model.description import local_time
from subnyq.support.outputs import Output

Row = dict[str, Any]
_MARKERS = "osDPX*ph"  # triangles are for bounds
_MOST_TICKS = 24
_LEGEND_COLUMNS = 4
_ENDS = ("", "_low", "_high")


def _figures(rows: Sequence[Row]) -> list[str]:
    """The names of those of which anything is known."""
    keys = dict.fromkeys(key for row in rows for key in row)
    figures = [key for key in keys if f"{key}_low" in keys]
    return [name for name in figures if np.isfinite([_column(rows, name + end) for end in _ENDS]).any()] or ["rms"]


def _column(rows: Sequence[Row], key: str) -> np.ndarray:
    return np.array([row.get(key, np.nan) for row in rows], float)


def _numbers(rows: Sequence[Row]) -> list[int]:
    """Each row's recording, from 1. A channel that comes again begins another, since those in memory have no file."""
    numbers = []
    number = 0
    file = None
    met: set[str] = set()
    for row in rows:
        if not number or row["file"] != file or row["channel"] in met:
            number += 1
            file = row["file"]
            met.clear()
        met.add(row["channel"])
        numbers.append(number)
    return numbers


def _dates(rows: Sequence[Row], recordings: int) -> list[datetime]:
    """Each row's start in local time, or none unless each of several recordings has a start of its own."""
    if recordings == 1 or not all(row["start"] for row in rows) or len({row["start"] for row in rows}) < recordings:
        return []
    starts = (datetime.fromisoformat(row["start"]) for row in rows)
    return [local_time(start) for start in starts]


def _unit(name: str, rows: Sequence[Row]) -> str:
    if name in ("kurtosis", "crest_factor"):
        return "ratio, no unit"
    if name.endswith("_mm_s"):
        return "mm/s"
    return " or ".join(dict.fromkeys(row["unit"] or "file's unit" for row in rows))


def _draw_series(plot: Any, name: str, places: list[Any], rows: list[Row], colour: str, marker: str) -> set[str]:
    """One figure of one channel. Returns the markers of the bounds that it drew."""
    value, low, high = (_column(rows, name + end) for end in _ENDS)
    plot.plot(places, value, marker=marker, ms=4, color=colour)
    plot.vlines(places, low, high, color=colour, lw=3, alpha=0.4)
    drawn = set()
    for triangle, bound in (("v", high), ("^", low)):
        alone = np.where(np.isnan(value), bound, np.nan)
        if np.isfinite(alone).any():
            plot.plot(places, alone, triangle, mfc="none", color=colour)
            drawn.add(triangle)
    return drawn


def _name_recordings(plot: Any, numbers: list[int], rows: Sequence[Row]) -> None:
    """Each has its place, even one of which no figure is known."""
    plot.set_xlim(0.5, numbers[-1] + 0.5)
    if numbers[-1] > _MOST_TICKS:
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
        return
    names = {
        at: Path(row["file"]).stem[-14:] if row["file"] else str(at) for at, row in zip(numbers, rows, strict=True)
    }
    plot.set_xticks(list(names), list(names.values()))
    for each in plot.figure.axes:
        each.tick_params("x", labelrotation=45 if numbers[-1] <= _MOST_TICKS // 3 else 90)


def draw_trend(output: Output, rows: Sequence[Row]) -> None:
    """`rows` are those of `subnyq.measure`. A figure of which only a bound is known is drawn as a triangle."""
    figures = _figures(rows)
    numbers = _numbers(rows)
    dates = _dates(rows, numbers[-1])
    places: Sequence[Any] = dates or numbers
    channels: dict[str, list[int]] = {}
    for at, row in enumerate(rows):
        channels.setdefault(with_unit(row["channel"], row["unit"]), []).append(at)
    styles = dict(zip(channels, cycle(product(_MARKERS, COLOURS)), strict=False))
    lines = math.ceil(len(figures) / 2)
    height = 1.2 + 1.8 * lines + 0.2 * len(channels) / _LEGEND_COLUMNS
    with picture(output, lines, 2, (10, height), "Overall levels, with 95% intervals", sharex=True) as axes:
        bounds: set[str] = set()
        for name, plot in zip(figures, axes.ravel(), strict=False):
            for channel, own in channels.items():
                marker, colour = styles[channel]
                bounds |= _draw_series(plot, name, [places[at] for at in own], [rows[at] for at in own], colour, marker)
            plot.set(title=name, ylabel=_unit(name, rows), ylim=(0, 1.1 * plot.get_ylim()[1]))
        if len(figures) % 2:
            axes[-1, 1].remove()
            if lines > 1:
                axes[-2, 1].tick_params(labelbottom=True)
        for plot in axes.ravel()[: len(figures)][-2:]:  # the lowest of each column
            plot.set_xlabel("start (local time)" if dates else "recording")
        keys = {label: Line2D([], [], marker=marker, ms=4, color=colour) for label, (marker, colour) in styles.items()}
        for triangle, label in (("v", "at most"), ("^", "at least")):
            if triangle in bounds:
                keys[label] = Line2D([], [], ls="", marker=triangle, mfc="none", color=GREY)
        first = axes[0, 0]
        first.figure.legend(keys.values(), keys.keys(), loc="outside lower center", ncols=_LEGEND_COLUMNS)
        if dates:
            first.xaxis.set_major_formatter(ConciseDateFormatter(first.xaxis.get_major_locator()))
        else:
            _name_recordings(first, numbers, rows)
