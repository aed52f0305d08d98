"""Writes EDF+ and BDF+ a record at a time. edfio needs the whole recording in memory, so this is by hand."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path

import numpy as np

from subnyq.errors import SubnyqError, warn
from subnyq.formats.chunked import Chunked
from subnyq.formats.edf.reader import MISSING, PADDING, is_status
from subnyq.signal import Marker, runs

_RECORD_VALUES = 1 << 20


def _ascii(text: str, width: int) -> str:
    plain = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("μ", "u").replace("°", "deg"))
    fitted = re.sub(r"[^ -~]", "?", "".join(c for c in plain if not unicodedata.combining(c)))
    if len(fitted) > width or fitted.count("?") > text.count("?"):
        warn(f"EDF has room for {width} ASCII characters, so {text!r} is written as {fitted[:width]!r}")
    return fitted[:width]


def _labels(labels: Sequence[str]) -> list[str]:
    """In 16 characters each, and as distinct as they were."""
    taken, fitted = {"EDF Annotations": "", "BDF Annotations": ""}, []
    for label in labels:
        short = cut = _ascii(label, 16)
        copy = 1
        while taken.setdefault(short.strip(), label) != label:
            copy += 1
            short = f"{cut[: 15 - len(str(copy))]}~{copy}"
        if short != cut:
            warn(f"{cut!r} is taken by another channel, so {label!r} is written as {short!r}")
        fitted.append(short)
    return fitted


def _start_fields(start: datetime | None) -> tuple[str, str, str]:
    """The recording's date, and the header's date and time. EDF has no time zone: they are the clock's own."""
    if start and not 1985 <= start.year <= 2084:
        warn(f"EDF holds dates from 1985 to 2084, so the start in {start.year} is left out; MAT and WAV keep it")
    elif start:
        month = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC"[3 * start.month - 3 :][:3]
        return f"{start:%d}-{month}-{start.year}", f"{start:%d.%m.%y}", f"{start:%H.%M.%S}"
    return "X", "01.01.85", "00.00.00"


def _bound(value: float, rounding: str) -> str:
    """The closest number of 8 characters on the far side of `value`."""
    for digits in range(8, 0, -1):
        number = Context(digits, rounding).create_decimal(repr(float(value))).normalize()
        for text in (f"{number:f}", f"{number:e}".replace("e+", "e")):
            if len(text) <= 8:
                return text
    raise SubnyqError(f"EDF cannot hold the value {value}; write MAT or NPY")


def _record_shape(rate: float, channels: int) -> tuple[int, str]:
    """Samples in a record, and its duration in 8 characters, such that their ratio is the rate."""
    most = _RECORD_VALUES // channels
    if rate % 1 == 0 and rate <= most:
        return int(rate), "1"
    counts = np.arange(1, max(min(int(10 * rate), most), 1) + 1)
    durations = np.round(counts / rate, 6 if counts[-1] / rate < 10 else 3)
    error = np.abs(durations * rate / counts - 1)
    best = int(np.argmin(np.maximum(error, 1e-13) * (1 + 1e-3 * np.abs(durations - 1))))
    return int(counts[best]), f"{durations[best]:.6f}".rstrip("0").rstrip(".")[:8]


def _seconds(value: float) -> str:
    return f"{value:.9f}".rstrip("0").rstrip(".")


def _notes(source: Chunked, padded: int, offset: float) -> Iterator[bytes]:
    markers, start = list(source.markers), 0
    for chunk in source.chunks():
        for channel in np.flatnonzero(np.isnan(chunk).any(axis=0)):
            for first, stop in runs(np.isnan(chunk[:, channel])):
                markers.append(
                    Marker((start + first) / source.rate, f"{MISSING}{channel}", (stop - first) / source.rate)
                )
        start += len(chunk)
    if padded > source.length:
        markers.append(Marker(source.length / source.rate, PADDING, (padded - source.length) / source.rate))
    for time, text, duration in sorted(markers):
        timing = (
            ("+" if time + offset >= 0 else "")
            + _seconds(time + offset)
            + (f"\x15{_seconds(duration)}" if duration else "")
        )
        words = re.sub(r"[\x00-\x1f]", " ", text) or "marker"
        yield f"{timing}\x14{words}\x14\x00".encode()


def write(path: Path, source: Chunked) -> None:
    name, width = ("BDF", 3) if path.suffix == ".bdf" else ("EDF", 2)
    channels, top = len(source.labels), (1 << 8 * width - 1) - 1
    size, duration = _record_shape(source.rate, channels)
    records = -(-source.length // size)
    rate = size / float(duration)  # annotations must land on their samples at the rate that readers will see
    source = replace(source, rate=rate)
    day, date, time = _start_fields(source.start)
    offset = source.start.microsecond / 1e6 if source.start and day != "X" else 0.0
    notes = list(_notes(source, records * size, offset))[::-1]
    share = -(-sum(map(len, notes)) // records)
    note_size = math.ceil((32 + share + max(map(len, notes), default=0)) / width)

    low, high = source.extremes()
    for at in (at for at, label in enumerate(source.labels) if is_status(label)):
        whole = not any((np.nan_to_num(chunk[:, at]) % 1).any() for chunk in source.chunks())
        if whole and -top - 1 <= low[at] and high[at] <= top:  # its bits must be stored as they are
            low[at], high[at] = -top - 1, top
        else:
            warn(f"{name} cannot hold the bits of {source.labels[at]!r} as they are; its markers are kept as notes")
    high = np.where(high > low, high, low + np.where(low, np.abs(low), 1))
    lows, highs = [_bound(v, ROUND_FLOOR) for v in low], [_bound(v, ROUND_CEILING) for v in high]
    general = [("X X X X", 80), (f"Startdate {day} X X subnyq", 80), (date, 8), (time, 8), (256 * (channels + 2), 8)]
    general += [(f"{name}+C", 44), (records, 8), (duration, 8), (channels + 1, 4)]
    by_signal: list[tuple[list[object], int]] = [
        ([*_labels(source.labels), f"{name} Annotations"], 16),
        ([""] * (channels + 1), 80),
        ([*(_ascii(unit, 8) for unit in source.units), ""], 8),
        ([*lows, -1], 8),
        ([*highs, 1], 8),
        ([-top - 1] * (channels + 1), 8),
        ([top] * (channels + 1), 8),
        ([""] * (channels + 1), 80),
        ([*[size] * channels, note_size], 8),
        ([""] * (channels + 1), 32),
    ]
    fields = general + [(value, room) for values, room in by_signal for value in values]
    low, span = np.array(lows, float), np.array(highs, float) - np.array(lows, float)
    with path.open("wb") as file:
        file.write(
            (b"\xffBIOSEMI" if width == 3 else b"0       ") + "".join(str(v).ljust(room) for v, room in fields).encode()
        )
        number = 0
        for chunk in source.chunks(size):
            share_of_range = np.nan_to_num(
                (np.pad(chunk, ((0, -len(chunk) % size), (0, 0)), "edge") - low) / span, nan=0.5
            )
            codes = np.rint(share_of_range * (2 * top + 1) - top - 1).astype("<i4")
            for record in codes.reshape(-1, size, channels).transpose(0, 2, 1):
                text = f"+{_seconds(offset + number * float(duration))}\x14\x14\x00".encode()
                while notes and len(text) + len(notes[-1]) <= width * note_size:
                    text += notes.pop()
                file.write(np.ascontiguousarray(record).view(np.uint8).reshape(-1, 4)[:, :width].tobytes())
                file.write(text.ljust(width * note_size, b"\x00"))
                number += 1
