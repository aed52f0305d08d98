"""The overall levels of one or several recordings, as the rows of a table."""

import os
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from subnyq import files
from subnyq.files import Source
from subnyq.formats.options import ReadOptions
from subnyq.formats.pictures import reserve_picture
from subnyq.formats.tables.writer import write_table
from subnyq.model.description import local_time
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Output, Outputs
from subnyq.support.progress import Progress, ignore
from subnyq.vibration.band_levels import BandHz, checked_bands
from subnyq.vibration.levels import Row, channel_rows
from subnyq.vibration.trend_plot import draw_trend


def measure_source(
    source: Source, bands: list[BandHz] | None, unit: str | None, progress: Progress, reading: ReadOptions | None = None
) -> list[Row]:
    """Opens one source, and returns a row for each of its channels."""
    recording = files.open(source, reading)
    rows = channel_rows(recording, bands, unit, progress)
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    start = recording.about.start.isoformat() if recording.about.start else None
    return [{"file": file, "start": start} | row for row in rows]


def _measure_each(
    sources: Sequence[Source], bands: list[BandHz] | None, unit: str | None, progress: Progress
) -> list[Row]:
    """Returns the rows of all the sources. One that cannot be read gives a warning."""
    rows = []
    for number, source in enumerate(sources, 1):
        try:
            rows += measure_source(source, bands, unit, ignore)
        except (SubnyqError, OSError) as error:
            warn(f"recording {number} of {len(sources)} is left out: {error}")
        progress(number, len(sources))
    return rows


def _in_order_of_start(rows: list[Row]) -> list[Row]:
    """Sorts the rows by start time, if each has one. A time with no zone is taken to be this computer's."""
    starts = [row["start"] for row in rows]
    if all(starts):
        return sorted(rows, key=lambda row: local_time(datetime.fromisoformat(row["start"])))
    if any(starts):
        warn("some of the recordings have no start time, so they are all in the order given")
    return rows


def _write_rows(table: Output, rows: list[Row]) -> None:
    """Writes a CSV file with every column that any row has, and the notes last."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    keys.remove("notes")
    lines = []
    for row in rows:
        cells = [row.get(key) for key in keys]
        lines.append([*cells, ". ".join(row["notes"])])
    write_table(table, [*keys, "notes"], lines)


def write_trend(rows: list[Row], *, table: Output | None = None, picture: Output | None = None) -> list[Row]:
    """Returns the rows in order of start time, and writes them so to the `table` and the `picture`."""
    rows = _in_order_of_start(rows)
    if table and rows:
        _write_rows(table, rows)
    if picture and rows:
        draw_trend(picture, rows)
    return rows


def measure(
    source: Source | Sequence[Source],
    *,
    bands: Sequence[Sequence[float]] | None = None,
    unit: str | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    force: bool = False,
) -> list[dict[str, Any]]:
    """Measures overall levels from the kept samples, with no recovery of the waveform.

    Parameters
    ----------
    source : path, Kept or Signal, or a list of them
        Each channel's gaps and dead spans are left out. In a list, one that cannot be read gives a warning and no rows.
    bands : list of (float, float), optional
        Edges in Hz. By default they are the decades from 10 Hz to the Nyquist frequency.
    unit : str, optional
        Of the channels that have none, such as "g". The velocity needs an acceleration or a velocity.
    plot : path, optional
        A PNG, SVG or PDF file to draw the trend into.
    progress : callable, optional
        Called with the points done and the total, or for a list the recordings.
    force : bool
        Whether a file that exists may be replaced. An input never is.

    Returns
    -------
    list of dict
        One for each recording and channel, in order of start time if all have one. Each has "file", "start",
        "channel", "unit", "samples", and these figures, which are about the mean:

        - "rms" and "peak", in the channel's unit, and their ratio "crest_factor".
        - "kurtosis", which is 3 for a Gaussian.
        - "velocity_rms_mm_s", from 10 to 1000 Hz.
        - The RMS in each band, such as "band_100_1000_hz".

        A figure's 95% interval is from "rms_low" to "rms_high", and so on. What cannot be known is NaN, and "notes"
        says why. A channel that clipped has only "rms_low" and "peak_low". A recovery has no levels.

    Examples
    --------
    >>> first = subnyq.measure("x.snq")[0]
    >>> first["rms_low"] < first["rms"] < first["rms_high"]
    True
    """
    checked = None if bands is None else checked_bands(bands)
    progress = progress or ignore
    inputs = source if isinstance(source, list | tuple) else [source]
    with Outputs(force, inputs) as outputs:
        picture = reserve_picture(outputs, plot)
        if isinstance(source, list | tuple):
            rows = _measure_each(source, checked, unit, progress)
        else:
            rows = measure_source(source, checked, unit, progress)  # type: ignore[arg-type]
        return write_trend(rows, picture=picture)
