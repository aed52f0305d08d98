"""One self-contained HTML page about a capture. `report.js` draws what this module packs into it."""

import base64
import html
import json
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import periodogram

from subnyq.capture.file import Capture
from subnyq.formats.spool import Spool
from subnyq.model.description import Description
from subnyq.model.markers import Marker, Span
from subnyq.model.recording import Streamed, measured
from subnyq.reporting.verdict import Verdict, sections
from subnyq.support.errors import SubnyqError, printable
from subnyq.support.outputs import Output
from subnyq.vibration.segmentation import blocks
from subnyq.vibration.spectrum_estimate import estimate_spectrum

# These keep the page under 10 MB however long the recording is.
_DETAIL_BYTES, _OVERVIEW_VALUES, _SPECTROGRAM_COLUMNS = 4_200_000, 240_000, 3000
_MOST_CHANNELS, _MOST_MARKERS, _LONGEST_TEXT = 16, 2000, 60
_RATE_VALUES, _LEAST_RATE_POINTS = 200_000, 20
_SPECTRUM_VALUES, _SPECTRUM_WINDOW, _SPECTRUM_SEGMENT = 1 << 21, 1 << 16, 512
_TILE, _FFT, _TIMING_POINTS = 4096, 256, 1000


def _packed(values: np.ndarray, kind: str = "<u2") -> dict[str, Any]:
    """Code 0 is NaN, and the other codes span the values' range."""
    low, high = np.nan_to_num([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]).tolist()
    step = (high - low) / (np.iinfo(kind).max - 1) or 1.0
    codes = np.nan_to_num(np.rint((values - low) / step) + 1).astype(kind)
    return {"low": low, "step": step, "width": codes.itemsize, "codes": base64.b64encode(codes.tobytes()).decode()}


def _packed_logs(std: np.ndarray) -> dict[str, Any]:
    return _packed(np.log(np.where(std > 0, std, np.nan)), "u1")


def _overview(data: Spool, std: Spool, channels: int) -> tuple[int, np.ndarray]:
    """Points to a bin, and each bin's lowest value, highest value and largest std: (3, bins, channels)."""
    size = -(-data.length * channels // _OVERVIEW_VALUES)
    parts, stride = [], size * max(65536 // size, 1)
    for start in range(0, data.length, stride):
        values, spread = (spool.rows(start, start + stride)[:, :channels] for spool in (data, std))
        edges = np.arange(0, len(values), size)
        parts.append(
            [np.minimum.reduceat(values, edges), np.maximum.reduceat(values, edges), np.maximum.reduceat(spread, edges)]
        )
    return size, np.concatenate(parts, axis=1)


def _tiles(length: int, budget: int, wanted: list[int], activity: np.ndarray, size: int) -> list[int]:
    """The tiles kept at full detail: those asked for and at events, the busiest, then some spread evenly."""
    count = -(-length // _TILE)
    busiest = dict.fromkeys((np.argsort(-activity)[:20_000] * size // _TILE).tolist())
    events = list(
        dict.fromkeys(
            min(max(point + side, 0) // _TILE, count - 1) for point in wanted for side in (0, -_TILE // 8, _TILE // 2)
        )
    )
    even = np.linspace(0, count - 1, max(budget // 4, 1)).astype(int).tolist()
    return sorted(list(dict.fromkeys([*events[: budget // 2], *even, *busiest, *range(min(count, budget))]))[:budget])


def _spectrogram(data: Spool, std: Spool, channels: int) -> tuple[float, np.ndarray]:
    """Points to a column, and decibels (channels, columns, frequencies). A column is the mean of all its windows."""
    columns = max(min(_SPECTROGRAM_COLUMNS // channels, data.length // (_FFT // 8)), 1)
    power, span = [], data.length / columns
    for column in range(columns):
        windows = max(int(span) // _FFT, 1)
        start = max(min(round((column + 0.5) * span - windows * _FFT / 2), data.length - windows * _FFT), 0)
        rows = data.rows(start, start + windows * _FFT)[:, :channels]
        rows = np.pad(rows, ((0, -len(rows) % _FFT), (0, 0)), "edge").reshape(-1, _FFT, channels)
        # The error is added as white noise. Under it, the estimate's own floor would only show the stretches' edges.
        error = 2 * np.mean(std.rows(start, start + windows * _FFT)[:, :channels] ** 2, axis=0)
        power.append(periodogram(rows, window="hann", axis=1)[1].mean(axis=0) + error)
    decibels = 10 * np.log10(np.array(power).transpose(2, 0, 1) + 1e-300)
    return span, np.maximum(decibels - decibels.max(axis=(1, 2), keepdims=True), -80)


def _rates(capture: Capture, length: int, channels: int) -> tuple[int, np.ndarray]:
    """Points to a bin, and the conversions a second in each: (bins, channels). A codec converts every point."""
    size = max(-(-length * channels // _RATE_VALUES), _LEAST_RATE_POINTS)
    counts = np.zeros((-(-length // size), channels))
    if capture.header.payload == "projection":
        return size, counts + capture.rate
    for start, grid in Capture(capture.reader.path).covered():
        rows, columns = np.nonzero(~np.isnan(grid[:, :channels]))
        np.add.at(counts, ((start + rows) // size, columns), 1)
    return size, capture.rate * counts / np.minimum(length - size * np.arange(len(counts)), size)[:, None]


def _spectra(
    capture: Capture, about: Description, length: int, channels: int
) -> tuple[list[dict[str, Any]], list[str]]:
    """Each channel's density and its band in decibels, and what to know about them."""
    every = -(-length * channels // _SPECTRUM_VALUES)
    pieces = islice(blocks(measured(Streamed(lambda: about, capture.grid)), _SPECTRUM_WINDOW), 0, None, every)
    segment = min(_SPECTRUM_SEGMENT, length // 8)
    parted = (
        np.pad(rows[:, :channels], ((0, 2 * segment * (every > 1)), (0, 0)), constant_values=np.nan) for rows in pieces
    )
    try:
        found = estimate_spectrum(parted, about.selected(range(channels)), max(segment, 16))
    except SubnyqError:
        return [], ["The recording is too short for a spectrum."]
    notes = [f"{note[0].upper()}{note[1:]}." for note in found.notes]
    notes += [f"It is from one stretch in {every}. subnyq spectrum uses them all."] * (every > 1)
    # Where the band reaches zero only its upper end is measured, and the page gets no other curve.
    high = np.where(np.isfinite(found.high), found.high, np.nan)
    low, density = np.where(found.measured, [found.low, found.density], np.nan)
    top = np.nan_to_num(np.fmax.reduce(high)) + 1e-300
    decibels = 10 * np.log10(np.maximum([low, density, high], 1e-7 * top))
    curves = [
        dict(zip(("low", "density", "high"), map(_packed, decibels[:, :, c]), strict=True)) for c in range(channels)
    ]
    if np.isnan(high).all():
        return [], notes
    return [own | {"unit": unit[:_LONGEST_TEXT]} for own, unit in zip(curves, found.units, strict=True)], notes


def _lateness(capture: Capture, length: int) -> list[float | None]:
    worst = np.full(_TIMING_POINTS, np.nan)
    for frame in filter(None, Capture(capture.reader.path).reader.frames()):
        first, last = (
            point * _TIMING_POINTS // length for point in (frame.position, frame.position + frame.points - 1)
        )
        worst[first : last + 1] = np.fmax(worst[first : last + 1], frame.worst_lateness_us)
    return [None if np.isnan(value) else value for value in worst.tolist()]


def _bounded(spans: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Spans of start and duration, with neighbours joined if there are too many for the page."""
    size = max(-(-len(spans) // _MOST_MARKERS), 1)
    groups = (spans[at : at + size] for at in range(0, len(spans), size))
    return [(group[0][0], sum(group[-1]) - group[0][0]) for group in groups]


def _marker_row(about: Description, marker: Marker) -> list[Any]:
    """Time, text, duration, whether it is a gap or a flaw, and its channel's number if it has one."""
    row = [marker.time, marker.text[:_LONGEST_TEXT], marker.duration, isinstance(marker, Span)]
    if isinstance(marker, Span) and about.position_of(marker) is not None:
        row.append(about.position_of(marker))
    return row


def _drawing(
    capture: Capture, about: Description, data: Spool, std: Spool, reference: Spool | None, detail_s: Sequence[float]
) -> dict[str, Any]:
    channels, length, rate = min(len(capture.labels), _MOST_CHANNELS), data.length, capture.rate
    size, (low, high, widest) = _overview(data, std, channels)
    markers = [*about.gaps, *(marker for marker in about.markers if not isinstance(marker, Span)), *about.flaws]
    wanted = [round(time * rate) for time in (*detail_s, *(marker.time for marker in markers))]
    budget = _DETAIL_BYTES // (_TILE * channels * (5 if reference else 3))
    tiles, noise = {}, 0 if capture.header.noise is None else capture.header.noise
    for tile in _tiles(length, budget, wanted, ((high - low) / (np.ptp(high, axis=0) + 1e-300)).max(axis=1), size):
        start = tile * _TILE
        values, spread = data.rows(start, start + _TILE), std.rows(start, start + _TILE)
        spread = spread * (spread > noise)  # the page marks the points with no std as kept
        tiles[tile] = [
            {"data": _packed(values[:, c]), "logStd": _packed_logs(spread[:, c])}
            | ({"reference": _packed(reference.rows(start, start + _TILE)[:, c])} if reference else {})
            for c in range(channels)
        ]
    span, decibels = _spectrogram(data, std, channels)
    rate_bin, rates = _rates(capture, length, channels)
    spectra, spectrum_notes = _spectra(capture, about, length, channels)
    notes = []
    if len(tiles) * _TILE < length:
        notes.append(
            "Detail was reduced to keep this page small. Single samples are kept in the "
            f"{len(tiles) * _TILE / length:.1%} of the "
            "recording that is green in the strip below, and a click there goes to the nearest. Elsewhere each step "
            "is the range of "
            f"{size} samples. Add a place with subnyq report --detail SEC."
        )
    if channels < len(capture.labels) or len(markers) > _MOST_MARKERS:
        notes.append(
            f"The plots show at most the first {_MOST_CHANNELS} channels and {_MOST_MARKERS} gaps and markers."
        )
    return {
        "rate": rate,
        "length": length,
        "tile": _TILE,
        "bin": size,
        "column": span,
        "rateBin": rate_bin,
        "frequencies": decibels.shape[2],
        "notes": notes,
        "sampled": capture.header.payload != "projection",
        "channels": [
            {
                "name": (capture.labels[c] + f" ({capture.units[c]})" * bool(capture.units[c]))[:_LONGEST_TEXT],
                "low": _packed(low[:, c]),
                "high": _packed(high[:, c]),
                "logStd": _packed_logs(widest[:, c]),
                "rate": _packed(rates[:, c], "u1"),
                "spectrogram": _packed(decibels[c], "u1"),
            }
            for c in range(channels)
        ],
        "spectra": spectra,
        "spectrumNotes": spectrum_notes,
        "tiles": tiles,
        "markers": [_marker_row(about, marker) for marker in sorted(markers[:_MOST_MARKERS])],
        "starved": _bounded(capture.budget_ran_out),
        "lateness": _lateness(capture, length),
    }


def write_page(
    output: Output,
    capture: Capture,
    about: Description,
    method: str,
    data: Spool,
    std: Spool,
    reference: Spool | None,
    verdict: Verdict,
    detail_s: Sequence[float],
) -> None:
    """`data` and `std` are the recovery of `capture`, whose grid has been read to its end.

    `about` describes it with its dead and clipped spans.
    """
    here, drawing = Path(__file__), _drawing(capture, about, data, std, reference, detail_s)
    drawing["events"] = [(start, end - start) for start, end in (verdict.events or [])[:_MOST_MARKERS]]
    parts = sections(capture, method, verdict) | {
        "TITLE": html.escape(capture.reader.path.name),
        "DATA": json.dumps(drawing, ensure_ascii=False).replace("<", "\\u003c"),
    }
    parts = {slot: printable(text) for slot, text in parts.items()}
    parts["SCRIPT"] = here.with_suffix(".js").read_text(encoding="utf-8")
    # Splitting the template, not replacing in the page, keeps a label from being taken for a slot.
    pieces = here.with_suffix(".html").read_text(encoding="utf-8").split("@@")
    with output.writing() as temporary:
        temporary.write_text("".join(parts[piece] if at % 2 else piece for at, piece in enumerate(pieces)), "utf-8")
