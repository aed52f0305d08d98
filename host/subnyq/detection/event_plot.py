"""The picture of a recording's events."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from subnyq.detection.short_time_energy import Hops
from subnyq.formats.pictures import COLOURS, GREY, picture, with_unit
from subnyq.model.description import Description
from subnyq.model.markers import Clipped, Dead, Gap, Span, annotations
from subnyq.support.outputs import Output

_MOST_CHANNELS = 8
_MOST_STEPS = 3000
_MOST_NAMED = 40
_FLAWS: dict[type[Span], tuple[str, str]] = {
    Gap: ("gap", GREY),
    Dead: ("dead", COLOURS[6]),
    Clipped: ("clipped", COLOURS[2]),
}


def _shade(plot: Any, spans: np.ndarray, colour: str, label: str | None = None) -> None:
    """`spans` are rows of start and end, in seconds."""
    bars = np.column_stack([spans[:, 0], np.diff(spans)])
    plot.broken_barh(
        bars, (0, 1), color=colour, alpha=0.35, label=label, transform=plot.get_xaxis_transform(), zorder=0
    )


def _draw_flaws(plot: Any, about: Description, position: int) -> None:
    """That channel's own gaps, dead spans and clipped spans."""
    for kind, (label, colour) in _FLAWS.items():
        spans = about.spans(kind, position)
        if len(spans):
            _shade(plot, spans / about.rate, colour, label)
            plot.legend(loc="upper right", ncols=len(_FLAWS), frameon=True)


def draw_events(
    output: Output,
    title: str,
    about: Description,
    hops: Hops,
    level_db: np.ndarray,
    threshold_db: float,
    spans: Sequence[tuple[float, float]],
) -> None:
    """Draws each channel's range above the level that the detector follows, with the events' `spans` shaded."""
    count = min(len(about.channels), _MOST_CHANNELS)
    starts = np.arange(0, len(level_db), len(level_db) // _MOST_STEPS + 1)
    time = (starts + 0.5) * hops.size / about.rate
    low = np.fmin.reduceat(hops.low, starts)
    high = np.fmax.reduceat(hops.high, starts)
    title = f"{title}: {len(spans)} event(s)"
    if count < len(about.channels):
        title += f", on the first {count} of {len(about.channels)} channels"
    with picture(output, count + 1, 1, (10, 2.4 + 1.5 * count), title, sharex=True) as axes:
        for c, plot in enumerate(axes[:-1, 0]):
            plot.fill_between(time, low[:, c], high[:, c], lw=0.5, color=COLOURS[0])
            plot.set_ylabel(with_unit(about.labels[c], about.units[c]))
            _draw_flaws(plot, about, c)
        last = axes[-1, 0]
        last.plot(time, np.fmax.reduceat(level_db, starts), lw=0.7, color=COLOURS[6])
        last.axhline(threshold_db, color=COLOURS[1], lw=1, ls="--")
        top = 1.05 * np.fmax.reduce(level_db, initial=threshold_db)
        last.set(xlabel="time (s)", ylabel="level (dB)", xlim=(0, about.duration), ylim=(-6, top))
        for plot in axes[:, 0]:
            _shade(plot, np.reshape(spans, (-1, 2)), COLOURS[4])
        first = axes[0, 0]
        markers = annotations(about.markers)
        for marker in markers if len(markers) <= _MOST_NAMED else ():
            first.axvline(marker.time, color=COLOURS[3], lw=1)
            place = first.get_xaxis_transform()
            first.text(marker.time, 1.02, marker.text[:20], transform=place, fontsize=8, clip_on=False)
