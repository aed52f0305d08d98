"""The overall levels of one or several recordings, as the rows of a table."""

import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from subnyq import condition, files
from subnyq.files import Source
from subnyq.files.folders import is_folder, with_folders_opened
from subnyq.formats.options import ReadOptions
from subnyq.formats.pictures import reserve_picture
from subnyq.formats.tables.writer import write_table
from subnyq.model.description import local_time
from subnyq.model.recording import Recording, in_unit
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Output, Outputs
from subnyq.support.progress import Progress, ignore
from subnyq.vibration.band_levels import checked_bands
from subnyq.vibration.fault_level import bearing_figures
from subnyq.vibration.levels import Row, channel_rows
from subnyq.vibration.limits import checked_limits, past_limits
from subnyq.vibration.spectrum_options import SpectrumOptions
from subnyq.vibration.trend_plot import draw_trend
from subnyq.vibration.windows import windows


class MeasureOptions:
    """What to measure, once it is checked. `subnyq.measure` describes each parameter."""

    def __init__(
        self,
        *,
        bands: Sequence[Sequence[float]] | None = None,
        unit: str | None = None,
        window: float | None = None,
        limit: Mapping[str, float] | None = None,
        rpm: float | None = None,
        bearing: Sequence[float] | None = None,
    ) -> None:
        self.bands = None if bands is None else checked_bands(bands)
        self.unit = unit
        self.window_s = window
        self.limits = checked_limits(limit or {})
        self.rpm = rpm
        self.bearing = SpectrumOptions(rpm=rpm, bearing=bearing).checked_bearing()
        if rpm is not None and bearing is None:
            raise SubnyqError("the shaft's speed is for a bearing's verdict; add `bearing`")


def _rows_of(recording: Recording, options: MeasureOptions, progress: Progress) -> list[Row]:
    """Returns a row for each channel of an examined recording, or of one window of it."""
    bearing = None
    if options.bearing and options.rpm:
        bearing = bearing_figures(recording, options.rpm, options.bearing)
    rows = channel_rows(recording, options.bands, progress, bearing)
    if options.limits:
        rows = [row | {"past_limit": past_limits(row, options.limits)} for row in rows]
    start = recording.about.start
    return [{"start": start.isoformat() if start else None} | row for row in rows]


def measure_source(
    source: Source, options: MeasureOptions, progress: Progress, reading: ReadOptions | None = None
) -> list[Row]:
    """Opens one source, and returns a row for each of its channels, in each window if it has those."""
    recording = in_unit(condition.examined(files.open(source, reading)), options.unit)
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    if options.window_s is None:
        return [{"file": file} | row for row in _rows_of(recording, options, progress)]
    rows = []
    about = recording.about
    for first, window in windows(recording, options.window_s):
        stop = first + window.about.length
        place = {"file": file, "start": None, "start_s": first / about.rate, "end_s": stop / about.rate}
        rows += [place | row for row in _rows_of(window, options, ignore)]
        progress(stop, about.length)
    return rows


def _measure_each(sources: Sequence[Source], options: MeasureOptions, progress: Progress) -> list[Row]:
    """Returns the rows of all the sources. One that cannot be read gives a warning, unless there are limits."""
    rows = []
    for number, source in enumerate(sources, 1):
        try:
            rows += measure_source(source, options, ignore)
        except (SubnyqError, OSError) as error:
            if options.limits:  # or it would seem to be within them
                raise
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
    sentence_keys = [key for key in ("past_limit", "notes") if key in keys]
    keys = [key for key in keys if key not in sentence_keys]
    lines = []
    for row in rows:
        cells = [row.get(key) for key in keys]
        lines.append([*cells, *(". ".join(row[key]) for key in sentence_keys)])
    write_table(table, [*keys, *sentence_keys], lines)


def write_trend(
    rows: list[Row], options: MeasureOptions, *, table: Output | None = None, picture: Output | None = None
) -> list[Row]:
    """Returns the rows in order of start time, and writes them so to the `table` and the `picture`."""
    rows = _in_order_of_start(rows)
    if table and rows:
        _write_rows(table, rows)
    if picture and rows:
        draw_trend(picture, rows, options.limits)
    return rows


def measure(
    source: Source | Sequence[Source],
    *,
    bands: Sequence[Sequence[float]] | None = None,
    unit: str | None = None,
    window: float | None = None,
    limit: Mapping[str, float] | None = None,
    rpm: float | None = None,
    bearing: Sequence[float] | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    force: bool = False,
) -> list[dict[str, Any]]:
    """Measures overall levels from the kept samples, with no recovery of the waveform.

    Parameters
    ----------
    source : path, Kept or Signal, or a list of them
        Each channel's gaps and dead spans are left out. In a list, one that cannot be read gives a warning and no rows,
        or an error if there is a `limit`. A folder stands for the list of its captures.
    bands : list of (float, float), optional
        Edges in Hz. By default they are the decades from 10 Hz to the Nyquist frequency.
    unit : str, optional
        Of the channels that have none, such as "g". The velocity needs an acceleration or a velocity.
    window : float, optional
        Seconds. Each recording is measured in successive windows of that length.
    limit : dict, optional
        The most that each of some figures may be, such as {"rms": 0.5}.
    rpm, bearing : optional
        As for `spectrum`, to diagnose a bearing in each recording or window.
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

        With a `window` there is one for each, from "start_s" to "end_s". With a `limit`, "past_limit" has a sentence
        on each figure that is not shown to be within it. With a `bearing` there are its "verdict" and "rpm", the
        fault's "fault_hz", and the figure "fault_line", which is that line's level in the channel's unit.

    Examples
    --------
    >>> first = subnyq.measure("x.snq")[0]
    >>> first["rms_low"] < first["rms"] < first["rms_high"]
    True
    """
    options = MeasureOptions(bands=bands, unit=unit, window=window, limit=limit, rpm=rpm, bearing=bearing)
    progress = progress or ignore
    is_a_list = isinstance(source, list | tuple)
    sources: list[Any] = with_folders_opened(source if isinstance(source, list | tuple) else [source])
    with Outputs(force, sources) as outputs:
        picture = reserve_picture(outputs, plot)
        if is_a_list or is_folder(source):
            rows = _measure_each(sources, options, progress)
        else:
            rows = measure_source(sources[0], options, progress)
        return write_trend(rows, options, picture=picture)
