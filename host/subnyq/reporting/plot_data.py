"""Computes the data behind the report's plots, as the JSON object that `page.js` draws."""

import base64
import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import periodogram

from subnyq.capture.file import Capture
from subnyq.detection.held_samples import held
from subnyq.detection.partial_recovery import PartlyRecovered
from subnyq.formats.spool import Spool
from subnyq.model.description import Description, local_time, noise_of
from subnyq.model.markers import Marker, Span
from subnyq.model.recording import Streamed, measured
from subnyq.support.errors import SubnyqError
from subnyq.vibration.segmentation import blocks
from subnyq.vibration.spectrum_estimate import estimate_spectrum

# These keep the page under 10 MB however long the recording is. Each count of values is over all the channels.
DETAIL_BYTES = 4_200_000
OVERVIEW_VALUES = 240_000
_SPECTROGRAM_COLUMNS = 3000
_COLUMNS_OF_A_PART = 200  # of a capture that is not recovered whole, each of which needs a tile's worth of recovery
_RATE_VALUES = 200_000
_LATENESS_BINS = 1000
_MOST_CHANNELS = 16
_MOST_MARKERS = 2000
_LONGEST_TEXT = 60

_TILE = 4096  # grid points; the page holds a tile either sample by sample or only in the overview
_MOST_RANKED_BINS = 20_000  # of the overview, in the search for the tiles with the largest swings
_ROWS_A_READ = 65536
_SMALLEST_RATE_BIN = 20  # grid points
_FFT = 256  # points, of the spectrogram
_SPECTROGRAM_RANGE_DB = 80
_SPECTRUM_VALUES = 1 << 21  # the most that the spectrum is estimated from
_SPECTRUM_BLOCK = 1 << 16  # points; a longer recording gives its spectrum only one block in so many
_SPECTRUM_SEGMENT = 512
_TINY = 1e-300  # keeps a logarithm or a quotient finite


class RecoveredCapture(NamedTuple):
    """A capture whose grid has been read to its end, with its recovery. The reference is (points, channels)."""

    capture: Capture
    recovery: PartlyRecovered
    reference: Spool | None

    @property
    def about(self) -> Description:
        """The description, with the dead and clipped spans."""
        return self.recovery.about

    @property
    def length(self) -> int:
        return self.about.length

    @property
    def is_whole(self) -> bool:
        return self.recovery.covers(0, self.length)

    def shown(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the values and the error bars of the channels that the page shows, each (points, channels)."""
        data, std = self.recovery.estimate(start, stop)
        return data[:, : self.channels_shown], std[:, : self.channels_shown]

    @property
    def channels_shown(self) -> int:
        return min(len(self.capture.labels), _MOST_CHANNELS)


class _Overview(NamedTuple):
    """The recovery's envelope. Each array is (bins, channels)."""

    bin_points: int
    low: np.ndarray
    high: np.ndarray
    largest_std: np.ndarray


def _quantised(values: np.ndarray, dtype: str = "<u2") -> dict[str, Any]:
    """Packs values as unsigned codes in base64. Code 0 is NaN, and the other codes span the values' range."""
    low = float(np.nan_to_num(np.fmin.reduce(values, axis=None)))
    high = float(np.nan_to_num(np.fmax.reduce(values, axis=None)))
    step = (high - low) / (np.iinfo(dtype).max - 1) or 1.0
    codes = np.nan_to_num(np.rint((values - low) / step) + 1).astype(dtype)
    return {"low": low, "step": step, "width": codes.itemsize, "codes": base64.b64encode(codes.tobytes()).decode()}


def _quantised_log(std: np.ndarray) -> dict[str, Any]:
    """Packs the logarithm of each standard deviation into a byte. Zero becomes NaN."""
    return _quantised(np.log(np.where(std > 0, std, np.nan)), "u1")


def _bridged(values: np.ndarray) -> np.ndarray:
    """Fills the bins (bins, channels) of a long gap, in which a partial recovery has no values."""
    return np.nan_to_num(held(values))


def _overview(source: RecoveredCapture) -> _Overview:
    """Reduces the recovery to the extremes of each bin of points."""
    channels = source.channels_shown
    bin_points = math.ceil(source.length * channels / OVERVIEW_VALUES)
    stride = bin_points * max(_ROWS_A_READ // bin_points, 1)
    low = []
    high = []
    largest_std = []
    for start in range(0, source.length, stride):
        data, std = source.shown(start, start + stride)
        bin_starts = np.arange(0, len(data), bin_points)
        low.append(np.minimum.reduceat(data, bin_starts))
        high.append(np.maximum.reduceat(data, bin_starts))
        largest_std.append(np.maximum.reduceat(std, bin_starts))
    return _Overview(
        bin_points, _bridged(np.concatenate(low)), _bridged(np.concatenate(high)), np.concatenate(largest_std)
    )


def _tile_budget(channels: int, *, has_reference: bool) -> int:
    bytes_a_point = 5 if has_reference else 3  # two for the recovery, one for its std, two for the reference
    return DETAIL_BYTES // (_TILE * min(channels, _MOST_CHANNELS) * bytes_a_point)


def _first_tiles(about: Description, budget: int, detail_s: Sequence[float]) -> list[int]:
    """Returns the numbers of the tiles that the page has whatever the signal does, out of so many.

    Up to half are around the times `detail_s` and the markers. A quarter are spread evenly.
    """
    count = math.ceil(about.length / _TILE)
    around_times = []
    for time in [*detail_s, *(marker.time for marker in _markers(about))]:
        for offset in (0, -_TILE // 8, _TILE // 2):
            point = max(round(time * about.rate) + offset, 0)
            around_times.append(min(point // _TILE, count - 1))
    around_times = list(dict.fromkeys(around_times))[: budget // 2]
    evenly_spread = np.linspace(0, count - 1, max(budget // 4, 1)).astype(int).tolist()
    return around_times + evenly_spread


def _markers(about: Description) -> list[Marker]:
    """Returns the gaps, the other markers and the flaws, in the order in which they get room on the page."""
    annotations = [marker for marker in about.markers if not isinstance(marker, Span)]
    return [*about.gaps, *annotations, *about.flaws]


def spans_to_show(about: Description, detail_s: Sequence[float]) -> np.ndarray:
    """Returns the spans of points that the page of a long capture needs recovered, besides its events: (spans, 2)."""
    tiles = _first_tiles(about, _tile_budget(len(about.channels), has_reference=False), detail_s)
    column_centres = (np.arange(_COLUMNS_OF_A_PART) + 0.5) * about.length / _COLUMNS_OF_A_PART
    starts = np.append(np.multiply(tiles, _TILE), column_centres - _TILE // 2).astype(int)
    return np.clip(np.column_stack([starts, starts + _TILE]), 0, about.length)


def _choose_tiles(source: RecoveredCapture, overview: _Overview, detail_s: Sequence[float]) -> list[int]:
    """Returns the numbers of the tiles to keep sample by sample, as many as fit the page.

    After the `_first_tiles` come those with the largest swings.
    """
    budget = _tile_budget(source.channels_shown, has_reference=source.reference is not None)
    count = math.ceil(source.length / _TILE)

    def is_recovered(number: int) -> bool:
        span = number * _TILE, (number + 1) * _TILE
        return source.recovery.covers(*span) and not np.isnan(source.shown(*span)[0]).any()

    relative_swing = (overview.high - overview.low) / (np.ptp(overview.high, axis=0) + _TINY)
    ranked_bins = np.argsort(-relative_swing.max(axis=1))[:_MOST_RANKED_BINS]
    largest_swings = (ranked_bins * overview.bin_points // _TILE).tolist()

    first_tiles = _first_tiles(source.about, budget, detail_s)
    by_priority = dict.fromkeys([*first_tiles, *largest_swings, *range(min(count, budget))])
    return sorted(islice(filter(is_recovered, by_priority), budget))


def _tile(source: RecoveredCapture, number: int) -> list[dict[str, Any]]:
    """Packs each channel's samples in one tile."""
    start = number * _TILE
    data, std = source.recovery.estimate(start, start + _TILE)
    noise = noise_of(source.capture.header.samplings())
    if noise is not None:
        std = np.where(std > noise, std, 0)  # the page marks the points with no std as kept
    reference = source.reference.rows(start, start + _TILE) if source.reference else None
    channels = []
    for c in range(source.channels_shown):
        packed = {"data": _quantised(data[:, c]), "logStd": _quantised_log(std[:, c])}
        if reference is not None:
            packed["reference"] = _quantised(reference[:, c])
        channels.append(packed)
    return channels


def _spectrogram(source: RecoveredCapture) -> tuple[float, np.ndarray]:
    """Returns the points to a column, and decibels under each channel's peak: (channels, columns, frequencies).

    A column is the mean periodogram of as many windows as fit in it, or in the part at its centre that is recovered.
    """
    channels = source.channels_shown
    columns = max(min(_SPECTROGRAM_COLUMNS // channels, source.length // (_FFT // 8)), 1)
    windowed_points = max(source.length // columns // _FFT, 1) * _FFT
    if not source.is_whole:
        columns = _COLUMNS_OF_A_PART
        windowed_points = _TILE - 2 * _FFT
    column_points = source.length / columns
    power = []
    for column in range(columns):
        centre = (column + 0.5) * column_points
        start = max(min(round(centre - windowed_points / 2), source.length - windowed_points), 0)
        data, std = source.shown(start, start + windowed_points)
        windows = np.pad(data, ((0, -len(data) % _FFT), (0, 0)), "edge").reshape(-1, _FFT, channels)
        _, densities = periodogram(windows, window="hann", axis=1)
        # The error is added as white noise. Under it, the estimate's own floor would only show the stretches' edges.
        error_density = 2 * np.mean(std**2, axis=0)
        power.append(densities.mean(axis=0) + error_density)
    decibels = 10 * np.log10(np.nan_to_num(power).transpose(2, 0, 1) + _TINY)
    peaks = decibels.max(axis=(1, 2), keepdims=True)
    return column_points, np.maximum(decibels - peaks, -_SPECTROGRAM_RANGE_DB)


def _sampling_rates(source: RecoveredCapture) -> tuple[int, np.ndarray]:
    """Returns the points to a bin, and the conversions a second in each: (bins, channels)."""
    capture = source.capture
    channels = source.channels_shown
    bin_points = max(math.ceil(source.length * channels / _RATE_VALUES), _SMALLEST_RATE_BIN)
    bin_starts = np.arange(0, source.length, bin_points)
    counts = np.zeros((len(bin_starts), channels))
    if capture.header.payload == "projection":  # a codec converts every point
        return bin_points, counts + capture.rate
    for start, grid in Capture(capture.reader.path).covered():
        rows, columns = np.nonzero(~np.isnan(grid[:, :channels]))
        np.add.at(counts, ((start + rows) // bin_points, columns), 1)
    bin_lengths = np.minimum(source.length - bin_starts, bin_points)  # the last one may be short
    return bin_points, capture.rate * counts / bin_lengths[:, None]


def _one_block_in(every: int, source: RecoveredCapture, separation: int) -> Iterator[np.ndarray]:
    """Yields one block of the kept samples in `every`. If any are skipped, each ends with `separation` NaNs."""
    kept = measured(Streamed(lambda: source.about, source.capture.grid))
    padding = separation if every > 1 else 0
    for rows in islice(blocks(kept, _SPECTRUM_BLOCK), 0, None, every):
        yield np.pad(rows[:, : source.channels_shown], ((0, padding), (0, 0)), constant_values=np.nan)


def _spectra(source: RecoveredCapture) -> tuple[list[dict[str, Any]], list[str]]:
    """Returns each channel's power density with its 95% band, in decibels, and the notes to print under them."""
    channels = source.channels_shown
    every = math.ceil(source.length * channels / _SPECTRUM_VALUES)
    segment = min(_SPECTRUM_SEGMENT, source.length // 8)
    pieces = _one_block_in(every, source, separation=2 * segment)
    try:
        spectrum = estimate_spectrum(pieces, source.about.selected(range(channels)), max(segment, 16))
    except SubnyqError:
        return [], ["The recording is too short for a spectrum."]
    notes = [f"{note[0].upper()}{note[1:]}." for note in spectrum.notes]
    if every > 1:
        notes.append(f"It is from one stretch in {every}. subnyq spectrum uses them all.")

    # Where the band reaches zero only its upper end is measured, and the page gets no other curve.
    curves = {
        "low": np.where(spectrum.measured, spectrum.low, np.nan),
        "density": np.where(spectrum.measured, spectrum.density, np.nan),
        "high": np.where(np.isfinite(spectrum.high), spectrum.high, np.nan),
    }
    if np.isnan(curves["high"]).all():
        return [], notes
    peak = np.nan_to_num(np.fmax.reduce(curves["high"])) + _TINY
    decibels = {name: 10 * np.log10(np.maximum(curve, 1e-7 * peak)) for name, curve in curves.items()}
    spectra = []
    for c, unit in enumerate(spectrum.units):
        packed = {name: _quantised(curve[:, c]) for name, curve in decibels.items()}
        spectra.append({**packed, "unit": unit[:_LONGEST_TEXT]})
    return spectra, notes


def _lateness(source: RecoveredCapture) -> list[float | None]:
    """Returns the worst lateness of a conversion in each bin of time, in µs. It is None where no frame came."""
    worst = np.full(_LATENESS_BINS, np.nan)
    for frame in Capture(source.capture.reader.path).reader.frames():
        if not frame:
            continue
        first = frame.position * _LATENESS_BINS // source.length
        last = (frame.position + frame.points - 1) * _LATENESS_BINS // source.length
        worst[first : last + 1] = np.fmax(worst[first : last + 1], frame.worst_lateness_us)
    return [None if np.isnan(value) else value for value in worst.tolist()]


def _merged_to_fit(spans: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Joins neighbouring spans, each a start and a duration, if there are too many for the page."""
    group_size = max(math.ceil(len(spans) / _MOST_MARKERS), 1)
    merged = []
    for index in range(0, len(spans), group_size):
        group = spans[index : index + group_size]
        start, _ = group[0]
        last_start, last_duration = group[-1]
        merged.append((start, last_start + last_duration - start))
    return merged


def _marker(about: Description, marker: Marker) -> dict[str, Any]:
    """Describes a marker. A fault is a gap, or a dead or clipped span, and may belong to one channel."""
    return {
        "time": marker.time,
        "text": marker.text[:_LONGEST_TEXT],
        "duration": marker.duration,
        "isFault": isinstance(marker, Span),
        "channel": about.position_of(marker) if isinstance(marker, Span) else None,
    }


def _channel_name(label: str, unit: str) -> str:
    name = f"{label} ({unit})" if unit else label
    return name[:_LONGEST_TEXT]


def _seconds_since_midnight(start: datetime) -> float:
    local = local_time(start)
    return (local - datetime.combine(local, datetime.min.time())).total_seconds()


def _notes_on_omissions(source: RecoveredCapture, tiles: int, bin_points: int, markers: int, events: int) -> list[str]:
    """Says what the page leaves out to stay small."""
    notes = []
    if tiles * _TILE < source.length:
        notes.append(
            f"Detail was reduced to keep this page small. Single samples are kept in the "
            f"{tiles * _TILE / source.length:.1%} of the recording that is green in the strip below, and a click there "
            f"goes to the nearest. Elsewhere each step is the range of {bin_points} samples. "
            "To see them at another time, write the report again and give that time as a detail."
        )
    if not source.is_whole:
        notes.append(
            "This capture is long, so it was recovered only around its events and at points spread along it. Elsewhere "
            f"the range is that of the kept samples. Each column of a spectrogram is of {_TILE} points at its centre."
        )
    if events > _MOST_MARKERS:
        notes.append(f"Neighbouring events are shown as one, since there are over {_MOST_MARKERS}.")
    if source.channels_shown < len(source.capture.labels) or markers > _MOST_MARKERS:
        notes.append(
            f"The plots show at most the first {_MOST_CHANNELS} channels and {_MOST_MARKERS} gaps and markers."
        )
    return notes


def plot_data(
    source: RecoveredCapture, events: Sequence[tuple[float, float]], detail_s: Sequence[float]
) -> dict[str, Any]:
    """Returns everything that the page's script draws.

    `events` are each a start and an end, and `detail_s` are times to keep single samples around, all in seconds.
    """
    capture = source.capture
    about = source.about
    markers = _markers(about)
    overview = _overview(source)
    tile_numbers = _choose_tiles(source, overview, detail_s)
    column_points, decibels = _spectrogram(source)
    rate_bin_points, rates = _sampling_rates(source)
    spectra, spectrum_notes = _spectra(source)
    channels = [
        {
            "name": _channel_name(capture.labels[c], capture.units[c]),
            "low": _quantised(overview.low[:, c]),
            "high": _quantised(overview.high[:, c]),
            "logStd": _quantised_log(overview.largest_std[:, c]),
            "rate": _quantised(rates[:, c], "u1"),
            "spectrogram": _quantised(decibels[c], "u1"),
        }
        for c in range(source.channels_shown)
    ]
    return {
        "rate": capture.rate,
        "length": source.length,
        "clock": _seconds_since_midnight(about.start) if about.start else None,
        "tile": _TILE,
        "bin": overview.bin_points,
        "column": column_points,
        "rateBin": rate_bin_points,
        "frequencies": decibels.shape[2],
        "notes": _notes_on_omissions(source, len(tile_numbers), overview.bin_points, len(markers), len(events)),
        "sampled": capture.header.payload != "projection",
        "channels": channels,
        "spectra": spectra,
        "spectrumNotes": spectrum_notes,
        "tiles": {number: _tile(source, number) for number in tile_numbers},
        "markers": [_marker(about, marker) for marker in sorted(markers[:_MOST_MARKERS])],
        "budgetRanOut": _merged_to_fit(capture.budget_ran_out),
        "lateness": _lateness(source),
        "events": _merged_to_fit([(start, end - start) for start, end in events]),
    }
