"""Writes EDF+ and BDF+ a record at a time. edfio needs the whole recording in memory, so this is by hand."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from subnyq.formats.edf import annotations, extras
from subnyq.formats.edf.header import PART_BYTES
from subnyq.formats.edf.reader import is_status
from subnyq.model.description import Description
from subnyq.model.holes import find_holes
from subnyq.model.markers import Marker
from subnyq.model.recording import Recording, extremes, points_a_piece, regrouped
from subnyq.support.errors import SubnyqError, warn

_MOST_RECORD_VALUES = 1 << 20
_FEWEST_LEVELS = 1 << 13  # across a channel's range; with fewer, the file has lost precision that EDF usually keeps
_TIME_DECIMALS = 20
_RECORD_START_BYTES = 32  # of the annotation that gives a record's start
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class _Variant(NamedTuple):
    """What differs between EDF and BDF."""

    name: str
    magic: bytes
    sample_bytes: int
    lowest_code: int
    highest_code: int

    @property
    def steps(self) -> int:
        return self.highest_code - self.lowest_code


_EDF = _Variant("EDF", b"0       ", 2, -(1 << 15), (1 << 15) - 1)
_BDF = _Variant("BDF", b"\xffBIOSEMI", 3, -(1 << 23), (1 << 23) - 1)


class _Records(NamedTuple):
    """How the samples are cut into data records."""

    total: int
    length: int  # each channel's samples in one
    duration: str  # of one, in seconds, as the header's 8 characters have it

    @property
    def rate(self) -> float:
        """The rate that a reader works out, in Hz."""
        return self.length / float(self.duration)


class _Start(NamedTuple):
    """The time of the first sample as a header has it. The defaults are EDF+'s for an unknown one."""

    recording_date: str = extras.UNKNOWN
    date: str = "01.01.85"
    time: str = "00.00.00"
    fraction_s: float = 0.0  # which the first record's annotation gives


class _SignalHeader(NamedTuple):
    """The fields that describe one signal."""

    label: str
    transducer: str
    unit: str
    physical_minimum: str
    physical_maximum: str
    record_length: int


def _ascii(text: str, width: int) -> str:
    """Fits a text into a header's field, with a warning if that changes what it says."""
    fitted = extras.in_ascii(text).strip()
    if len(fitted) > width or fitted.count("?") > text.count("?"):
        warn(f"EDF has room for {width} ASCII characters, so other programs will read {text!r} as {fitted[:width]!r}")
    return fitted[:width].strip()


def _header_labels(labels: Sequence[str]) -> list[str]:
    """Fits the labels into 16 characters each. Those that would become the same are numbered."""
    owners = {"EDF Annotations": "", "BDF Annotations": ""}  # the label that each short one stands for
    header_labels = []
    for label in labels:
        cut = _ascii(label, 16)
        short = cut
        copy = 1
        while owners.setdefault(short.strip(), label) != label:
            copy += 1
            ending = f"~{copy}"
            short = cut[: 16 - len(ending)] + ending
        if short != cut:
            warn(f"{cut!r} is taken by another channel, so other programs will read {label!r} as {short!r}")
        header_labels.append(short)
    return header_labels


def _start_fields(start: datetime | None) -> _Start:
    """Returns the start by its own clock, whatever its zone."""
    if start is None:
        return _Start()
    if not 1985 <= start.year <= 2084:
        warn(f"EDF holds dates from 1985 to 2084, so the start in {start.year} is left out; MAT and WAV keep it")
        return _Start()
    return _Start(
        recording_date=f"{start:%d}-{_MONTHS[start.month - 1]}-{start.year}",
        date=f"{start:%d.%m.%y}",
        time=f"{start:%H.%M.%S}",
        fraction_s=start.microsecond / 1e6,
    )


def _in_8_characters(value: float, rounding: str) -> str:
    """Returns the closest number to `value` that has 8 characters, in the direction of the decimal `rounding`."""
    for digits in range(8, 0, -1):
        number = Context(digits, rounding).create_decimal(repr(float(value))).normalize()
        for text in (f"{number:f}", f"{number:e}".replace("e+", "e")):
            if len(text) <= 8:
                return text
    raise SubnyqError(f"EDF cannot hold the value {value}; write MAT or NPY")


def _record_shape(rate: float, channels: int) -> tuple[int, str]:
    """Returns the samples in a record, and its duration in 8 characters, whose ratio is closest to the rate."""
    longest = _MOST_RECORD_VALUES // channels
    if rate % 1 == 0 and rate <= longest:
        return int(rate), "1"
    longest = max(min(int(10 * rate), longest), 1)
    lengths = np.arange(1, longest + 1)
    decimals = 6 if longest / rate < 10 else 3
    durations = np.round(lengths / rate, decimals)
    rate_errors = np.abs(durations * rate / lengths - 1)
    # Among equal errors, the duration nearest to a second wins.
    costs = np.maximum(rate_errors, 1e-13) * (1 + 1e-3 * np.abs(durations - 1))
    best = int(np.argmin(costs))
    duration = f"{durations[best]:.6f}".rstrip("0").rstrip(".")
    return int(lengths[best]), duration[:8]


def _seconds(*terms: float) -> str:
    """Returns the sum of some times as text. They are added in decimal, so a reader can take them apart exactly."""
    total = sum(Decimal(repr(float(term))) for term in terms)
    return f"{total:.{_TIME_DECIMALS}f}".rstrip("0").rstrip(".")


def _writable(marker: Marker, text: str) -> Marker:
    """Returns the marker with `text`, less what an annotation cannot hold."""
    encodable = text.encode(errors="replace").decode()
    written = re.sub(r"[\x00-\x1f]", " ", encodable) or "marker"
    if written != text:
        warn(f"EDF cannot hold the marker {marker.text!r:.40}, so it is written as {written!r:.40}")
    return Marker(marker.time, written, marker.duration)


def _sample_notes(source: Recording, records: _Records) -> list[Marker]:
    """Returns the annotations of missing samples and of the last record's padding, timed at the readers' rate."""
    about = source.about
    rate = records.rate
    notes = []
    for channel, holes in enumerate(find_holes(source.grid(), len(about.channels))):
        for start, stop in holes.tolist():
            notes.append(Marker(start / rate, f"{annotations.MISSING}{channel}", (stop - start) / rate))
    padding = records.total * records.length - about.length
    if padding:
        notes.append(Marker(about.length / rate, annotations.PADDING, padding / rate))
    return notes


def _annotation_list(note: Marker, first_record_s: float) -> bytes:
    """Encodes one annotation as a time-stamped annotations list of EDF+."""
    timing = _seconds(note.time, first_record_s)
    if not timing.startswith("-"):
        timing = "+" + timing
    if note.duration:
        timing += "\x15" + _seconds(note.duration)
    return f"{timing}\x14{note.text}\x14\x00".encode()


def _annotation_length(annotation_lists: list[bytes], records: _Records, variant: _Variant) -> int:
    """Returns the samples that each record's annotation signal needs, so that all the lists fit in whole."""
    sizes = [len(encoded) for encoded in annotation_lists]
    mean_bytes = math.ceil(sum(sizes) / records.total)
    needed_bytes = _RECORD_START_BYTES + mean_bytes + max(sizes, default=0)
    return math.ceil(needed_bytes / variant.sample_bytes)


def _holds_codes(source: Recording, channel: int, low: float, high: float, variant: _Variant) -> bool:
    """Tells whether a channel that runs from `low` to `high` can be stored as it is, with no scaling."""
    if low < variant.lowest_code or high > variant.highest_code:
        return False
    return not any((np.nan_to_num(piece[:, channel]) % 1).any() for piece in source.grid())


def _rounded_range(label: str, low: float, high: float, variant: _Variant) -> tuple[str, str]:
    """Returns a physical minimum and maximum of 8 characters that differ, and enclose `low` and `high`."""
    minimum = _in_8_characters(low, ROUND_FLOOR)
    top = high
    if high <= float(minimum):  # a constant channel
        top = high + (abs(high) or 1)
    maximum = _in_8_characters(top, ROUND_CEILING)
    step = (float(maximum) - float(minimum)) / variant.steps
    if 0 < high - low < _FEWEST_LEVELS * step:
        warn(
            f"{label!r} spans only {high - low:.3g} around {low:.9g}, and {variant.name} bounds it in 8 characters, so "
            f"it is rounded to steps of {step:.3g}; subtract its offset, or write WAV or MAT"
        )
    return minimum, maximum


def _physical_ranges(source: Recording, variant: _Variant) -> list[tuple[str, str]]:
    """Returns each channel's physical minimum and maximum, as the header has them."""
    lows, highs = extremes(source)
    ranges = []
    for channel, label in enumerate(source.about.labels):
        if np.isinf([lows[channel], highs[channel]]).any():
            raise SubnyqError(f"{variant.name} cannot hold the infinite values of {label!r}; make them NaN")
        low, high = np.nan_to_num([lows[channel], highs[channel]]).tolist()
        if is_status(label):
            if _holds_codes(source, channel, low, high, variant):
                ranges.append((str(variant.lowest_code), str(variant.highest_code)))
                continue
            warn(f"{variant.name} cannot hold the bits of {label!r} as they are; its markers are kept as notes")
        ranges.append(_rounded_range(label, low, high, variant))
    return ranges


def _signal_headers(
    about: Description, labels: list[str], ranges: list[tuple[str, str]], records: _Records
) -> list[_SignalHeader]:
    """Returns the fields of each channel, whose `labels` have been fitted already."""
    units = [_ascii(unit, 8) for unit in about.units]
    exact_rate = about.rate if about.rate != records.rate else None
    headers = []
    for channel, label, unit, (minimum, maximum) in zip(about.channels, labels, units, ranges, strict=True):
        transducer = extras.transducer_field(channel, label, unit, exact_rate)
        exact_rate = None  # only the first channel states it
        headers.append(_SignalHeader(label, transducer, unit, minimum, maximum, records.length))
    return headers


def _header(
    variant: _Variant, recording_field: str, start: _Start, records: _Records, signals: list[_SignalHeader]
) -> bytes:
    """Lays out the header. Each field of the signals is written for all of them before the next."""
    fields: list[tuple[Sequence[object], int]] = [  # the values, and the width of each
        (["X X X X"], 80),  # the patient, who is unknown
        ([recording_field], 80),
        ([start.date], 8),
        ([start.time], 8),
        ([PART_BYTES * (len(signals) + 1)], 8),
        ([f"{variant.name}+C"], 44),
        ([records.total], 8),
        ([records.duration], 8),
        ([len(signals)], 4),
        ([signal.label for signal in signals], 16),
        ([signal.transducer for signal in signals], 80),
        ([signal.unit for signal in signals], 8),
        ([signal.physical_minimum for signal in signals], 8),
        ([signal.physical_maximum for signal in signals], 8),
        ([variant.lowest_code] * len(signals), 8),
        ([variant.highest_code] * len(signals), 8),
        ([""] * len(signals), 80),  # the prefiltering
        ([signal.record_length for signal in signals], 8),
        ([""] * len(signals), 32),  # reserved
    ]
    text = "".join(str(value).ljust(width) for values, width in fields for value in values)
    return variant.magic + text.encode()


def _encoded_records(
    source: Recording, ranges: list[tuple[str, str]], records: _Records, variant: _Variant
) -> Iterator[bytes]:
    """Yields the samples of each record. A missing one takes the middle of its range, and the last pads the end."""
    channels = len(ranges)
    minimums, maximums = np.array(ranges, float).T
    records_a_piece = max(points_a_piece(channels) // records.length, 1)
    for piece in regrouped(source.grid(), records_a_piece * records.length):
        padded = np.pad(piece, ((0, -len(piece) % records.length), (0, 0)), "edge")
        share_of_range = np.nan_to_num((padded - minimums) / (maximums - minimums), nan=0.5)
        codes = np.rint(share_of_range * variant.steps - variant.highest_code - 1).astype("<i4")
        for record in codes.reshape(-1, records.length, channels):
            code_bytes = np.ascontiguousarray(record.T).view(np.uint8).reshape(-1, 4)
            yield code_bytes[:, : variant.sample_bytes].tobytes()


def _annotation_signal(annotation_lists: list[bytes], size: int, records: _Records, start: _Start) -> Iterator[bytes]:
    """Yields the `size` bytes of annotations of each record: its start, and as many of the lists as fit."""
    waiting = annotation_lists[::-1]
    for number in range(records.total):
        record_start = _seconds(start.fraction_s, round(number * float(records.duration), 6))
        content = f"+{record_start}\x14\x14\x00".encode()
        while waiting and len(content) + len(waiting[-1]) <= size:
            content += waiting.pop()
        yield content.ljust(size, b"\x00")


def write(path: Path, source: Recording) -> None:
    """Writes a continuous BDF+ file if the suffix is .bdf, and otherwise EDF+."""
    about = source.about
    variant = _BDF if path.suffix == ".bdf" else _EDF
    record_length, duration = _record_shape(about.rate, len(about.channels))
    records = _Records(math.ceil(about.length / record_length), record_length, duration)
    start = _start_fields(about.start)
    recording_field = extras.recording_field(start.recording_date, about, plain_markers=annotations.can_be_plain(about))
    labels = _header_labels(about.labels)

    texts = annotations.texts(about, labels, recording_field)
    notes = [_writable(marker, text) for marker, text in zip(about.markers_and_flaws, texts, strict=True)]
    notes += _sample_notes(source, records)
    annotation_lists = [_annotation_list(note, start.fraction_s) for note in sorted(notes)]
    annotation_length = _annotation_length(annotation_lists, records, variant)

    ranges = _physical_ranges(source, variant)
    signals = _signal_headers(about, labels, ranges, records)
    signals.append(_SignalHeader(f"{variant.name} Annotations", "", "", "-1", "1", annotation_length))
    samples = _encoded_records(source, ranges, records, variant)
    annotation_signal = _annotation_signal(annotation_lists, annotation_length * variant.sample_bytes, records, start)
    with path.open("wb") as file:
        file.write(_header(variant, recording_field, start, records, signals))
        for record_samples, record_annotations in zip(samples, annotation_signal, strict=True):
            file.write(record_samples)
            file.write(record_annotations)
