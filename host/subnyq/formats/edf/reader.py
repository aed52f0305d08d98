"""Reads EDF, EDF+ and BDF."""

import re
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import edfio
import numpy as np

from subnyq.formats import clocks, timebase
from subnyq.formats.counters import Counter
from subnyq.formats.damage import damaged_if
from subnyq.formats.edf import annotations, extras, header
from subnyq.formats.libraries import of_one_rate
from subnyq.formats.options import AnnotationsOnly, ReadOptions
from subnyq.formats.triggers import status_markers
from subnyq.model.description import Channel, Description
from subnyq.model.markers import Marker
from subnyq.model.signal import Signal, signal_of
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_LOSSLESS = "cp437"  # gives a field's bytes back; in Latin-1, edfio would strip a last 0x85 or 0xA0 as a space
# edfio parses a field only when it is used. A signal in records that last no time is an UnboundLocalError.
_EDFIO_ERRORS = (ValueError, ArithmeticError, UnboundLocalError)
_MICRO = re.compile("μ|ƒÊ")  # the Greek letter, and its Japanese bytes as the Western code page shows them
_MISSING = re.compile(annotations.MISSING + r"(\d{1,9})")


def is_status(label: str) -> bool:
    """Tells whether a label is that of BioSemi's channel of bits, whose low 16 are triggers."""
    return label.strip().lower() == "status"


class _Contents(NamedTuple):
    """What an open file holds. Its signals' samples are read when they are used."""

    signals: Sequence[Any]  # edfio's, without the annotation signals
    recording_field: str
    record_count: int
    is_discontinuous: bool
    record_starts: np.ndarray  # in seconds by the header's clock; empty in a file with no annotation signal
    notes: list[Marker]  # the annotations, timed from the first sample


def _open(path: Path, mended_header: bytes) -> Any:
    """Opens the file with edfio. That maps an EDF file whose header needed no mending, so that it takes no memory."""
    reader = edfio.read_bdf if header.is_bdf(mended_header) else edfio.read_edf
    source: Path | bytes = path
    with path.open("rb") as raw:
        if raw.read(len(mended_header)) != mended_header:
            source = mended_header + raw.read()
    with warnings.catch_warnings(record=True, action="always") as caught, damaged_if(path, *_EDFIO_ERRORS):
        file = reader(source, header_encoding=_LOSSLESS)
    if caught and "-1 data records" not in str(caught[-1].message):
        warn(f"{path} is cut short or misstates its length; its {file.num_data_records} whole records were read")
    return file


def _contents(path: Path, mended_header: bytes, encoding: str | None) -> _Contents:
    """Opens the file and parses its annotations.

    edfio gives no record's start, and no annotation unless all are UTF-8. So the ordinary signals are dropped from its
    file, and the records that remain are parsed here.
    """
    file = _open(path, mended_header)
    signals = file.signals
    with damaged_if(path, *_EDFIO_ERRORS):
        file.drop_signals(range(len(signals)))
        annotation_bytes = np.frombuffer(file.to_bytes(), np.uint8, offset=file.bytes_in_header_record)
        records = annotation_bytes.reshape(file.num_data_records, -1)
    record_starts, notes = header.parse_annotations(path, records, encoding)
    return _Contents(
        signals=signals,
        recording_field=file.local_recording_identification,
        record_count=file.num_data_records,
        is_discontinuous=file.reserved.startswith(("EDF+D", "BDF+D")),
        record_starts=record_starts,
        notes=notes,
    )


def _standard_channel(signal: Any, encoding: str | None) -> Channel:
    """Returns a channel as the standard's own fields describe it."""
    label = header.decoded(signal.label.encode(_LOSSLESS), encoding).strip()
    unit = header.decoded(signal.physical_dimension.encode(_LOSSLESS), encoding).strip()
    return Channel(label, _MICRO.sub("µ", unit))


def _status_signal(path: Path, signals: Sequence[Any], is_ours: bool) -> Any:
    """Returns the BDF signal whose stored numbers are trigger bits, or None."""
    status = next((signal for signal in signals if is_status(signal.label)), None)
    if not isinstance(status, edfio.BdfSignal):
        return None
    with damaged_if(path, *_EDFIO_ERRORS):
        if is_ours and status.physical_range != status.digital_range:  # subnyq scaled it like any other
            return None
    return status


def _samples(path: Path, signals: Sequence[Any], status: Any) -> np.ndarray:
    """Returns the signals in their units, as (samples, signals). The `status` signal keeps its stored numbers."""
    with damaged_if(path, *_EDFIO_ERRORS):
        columns = [signal.digital.astype(float) if signal is status else signal.data for signal in signals]
    return np.column_stack(columns)


def _positions_with_pauses(path: Path, contents: _Contents, signal: Any, options: ReadOptions) -> np.ndarray:
    """Returns the grid point of each sample of a signal in a discontinuous file."""
    if len(contents.record_starts) != contents.record_count:
        raise SubnyqError(f"{path} has pauses, but does not say when each record starts; export it again")
    rate = signal.sampling_frequency
    record_length = signal.samples_per_data_record
    seconds = contents.record_starts - contents.record_starts[0]
    starts = np.rint(seconds * rate).astype(np.int64)
    if (np.diff(starts) < record_length).any():  # records cannot overlap, so their times are rounded or jitter
        counter = Counter(record_length * np.arange(contents.record_count))
        clock = clocks.Clock("its records", seconds, by_host=True, counter=counter)
        _, starts = timebase.grid(path, clock, options, rate)
    return (starts[:, None] + np.arange(record_length)).ravel()


def _moved(marker: Marker, positions: np.ndarray, rate: float) -> Marker:
    """Returns the marker at the time of its sample, once the samples are at their `positions`."""
    sample = min(round(marker.time * rate), len(positions) - 1)
    return marker._replace(time=positions[sample] / rate)


def _apply_sample_notes(
    data: np.ndarray, notes: list[Marker], rate: float, chosen: list[int]
) -> tuple[np.ndarray, list[Marker]]:
    """Cuts off the padding and blanks the missing samples that subnyq annotated. Returns the data and other notes.

    `data` is (samples, channels), and `chosen` has the number in the file of each of its channels.
    """
    others = []
    for note in notes:
        first = max(round(note.time * rate), 0)
        stop = round((note.time + note.duration) * rate)
        missing = _MISSING.fullmatch(note.text)
        if note.text == annotations.PADDING and stop >= len(data):
            data = data[:first]
        elif missing:
            data[first:stop, np.equal(chosen, int(missing[1]))] = np.nan
        else:
            others.append(note)
    return data, others


def _with_triggers(markers: list[Marker], triggers: list[Marker], rate: float) -> list[Marker]:
    """Returns the markers, and each trigger that is not among them already."""
    annotated = {(round(marker.time * rate), marker.text) for marker in markers}
    return markers + [trigger for trigger in triggers if (round(trigger.time * rate), trigger.text) not in annotated]


def _read(path: Path, options: ReadOptions) -> Signal:
    mended_header = header.read_mended(path)
    contents = _contents(path, mended_header, options.encoding)
    if not contents.signals:
        raise AnnotationsOnly(path, sorted(contents.notes))
    is_ours = extras.is_ours(contents.recording_field)
    standard_channels = [_standard_channel(signal, options.encoding) for signal in contents.signals]
    transducers = [signal.transducer_type for signal in contents.signals]
    channels = standard_channels
    if is_ours:
        extras.check_version(path, contents.recording_field)
        pairs = zip(standard_channels, transducers, strict=True)
        channels = [extras.restored_channel(path, channel, transducer) for channel, transducer in pairs]

    rates = [signal.sampling_frequency for signal in contents.signals]
    chosen = of_one_rate(path, [channel.label for channel in channels], rates, options)
    signals = [contents.signals[at] for at in chosen]
    rate = rates[chosen[0]]
    limits.check(path, 1, 1, rate)
    status = _status_signal(path, contents.signals, is_ours)
    data = _samples(path, signals, status)
    triggers = [] if status is None else status_markers(status.digital, status.sampling_frequency)
    if contents.is_discontinuous:
        positions = _positions_with_pauses(path, contents, signals[0], options)
        triggers = [_moved(trigger, positions, rate) for trigger in triggers]
        data = timebase.place(path, data, positions)
    data, markers = _apply_sample_notes(data, contents.notes, rate, chosen)

    first_record_s = contents.record_starts[0] if len(contents.record_starts) else 0
    start = header.start_of(mended_header, first_record_s)
    whole_file = Description(rate, len(data), tuple(channels), start=start)
    if is_ours:
        header_labels = [channel.label for channel in standard_channels]
        markers = annotations.markers_from(markers, whole_file, header_labels, contents.recording_field)
    about = whole_file.with_markers(_with_triggers(markers, triggers, rate)).selected(chosen)
    if is_ours:
        about = extras.restored(path, about, contents.recording_field, transducers[0])
    return signal_of(about, data)


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads the chosen channels, which must have one rate."""
    try:
        return _read(path, options)
    except SubnyqError as error:
        # The frames hold the file mapped, so that Windows could not delete it.
        traceback.clear_frames(error.__traceback__)
        if error.__cause__:
            traceback.clear_frames(error.__cause__.__traceback__)
        raise
