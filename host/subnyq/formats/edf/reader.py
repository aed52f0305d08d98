"""Reads EDF, EDF+ and BDF."""

import re
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from subnyq.formats import clocks, timebase
from subnyq.formats.counters import Counter
from subnyq.formats.edf import annotations, extras, header
from subnyq.formats.libraries import of_one_rate
from subnyq.formats.options import AnnotationsOnly, ReadOptions
from subnyq.formats.triggers import status_markers
from subnyq.model.description import Channel, Description
from subnyq.model.signal import Signal, signal_of
from subnyq.support.errors import SubnyqError, warn

_LOSSLESS = "cp437"  # gives a field's bytes back; in Latin-1, edfio would strip a last 0x85 or 0xA0 as a space


def is_status(label: str) -> bool:
    """BioSemi's channel of bits, whose low 16 are triggers."""
    return label.strip().lower() == "status"


def _open(path: Path, mended: bytes) -> Any:
    """If the header needed no mending, edfio maps an EDF file, and only the chosen channels take memory."""
    reader = edfio.read_bdf if mended[0] == 0xFF else edfio.read_edf
    with path.open("rb") as raw:
        source = path if raw.read(len(mended)) == mended else mended + raw.read()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        file = reader(source, header_encoding=_LOSSLESS)
    if caught and "-1 data records" not in str(caught[-1].message):
        warn(f"{path} is cut short or misstates its length; its {file.num_data_records} whole records were read")
    return file


def _text(field: str) -> str:
    return header.decoded(field.encode(_LOSSLESS)).strip()


def _status(signals: Sequence[Any], ours: bool) -> Any:
    """The signal whose stored numbers are trigger bits. Not one that subnyq once scaled like any other."""
    found = next((signal for signal in signals if is_status(signal.label)), None)
    if not isinstance(found, edfio.BdfSignal):
        return None
    return None if ours and found.physical_range != found.digital_range else found


def read(path: Path, options: ReadOptions) -> Signal:
    try:
        return _read(path, options)
    except SubnyqError as error:
        traceback.clear_frames(error.__traceback__)  # which hold the file mapped, so that Windows could not delete it
        raise


def _read(path: Path, options: ReadOptions) -> Signal:
    mended = header.read_mended(path)
    file = _open(path, mended)
    ordinary = file.signals
    onsets, notes = header.take_notes(file)
    if not ordinary:
        raise AnnotationsOnly(path, sorted(notes))
    recording = file.local_recording_identification
    ours = extras.is_ours(recording)
    status = _status(ordinary, ours)
    plain = [Channel(_text(signal.label), _text(signal.physical_dimension).replace("μ", "µ")) for signal in ordinary]
    transducers = [signal.transducer_type for signal in ordinary]
    channels = list(map(extras.restored_channel, plain, transducers)) if ours else plain
    rates = [signal.sampling_frequency for signal in ordinary]
    chosen = of_one_rate(path, [channel.label for channel in channels], rates, options)
    signals = [ordinary[at] for at in chosen]
    rate = signals[0].sampling_frequency
    data = np.column_stack([signal.digital.astype(float) if signal is status else signal.data for signal in signals])
    triggers = [] if status is None else status_markers(status.digital, status.sampling_frequency)
    if file.reserved.startswith(("EDF+D", "BDF+D")):
        if len(onsets) != file.num_data_records:
            raise SubnyqError(f"{path} has pauses, but does not say when each record starts; export it again")
        starts = np.rint((onsets - onsets[0]) * rate).astype(np.int64)
        size = signals[0].samples_per_data_record
        if (np.diff(starts) < size).any():  # records cannot overlap, so their times are rounded or jitter
            clock = clocks.Clock(
                "its records", onsets - onsets[0], True, counter=Counter(size * np.arange(len(onsets)))
            )
            starts = timebase.grid(path, clock, options, rate)[1]
        positions = (starts[:, None] + np.arange(size)).ravel()
        triggers = [m._replace(time=positions[min(round(m.time * rate), len(data) - 1)] / rate) for m in triggers]
        data = timebase.place(path, data, positions)

    markers = []
    for note in notes:
        first, last = max(round(note.time * rate), 0), round((note.time + note.duration) * rate)
        if note.text == annotations.PADDING and last >= len(data):
            data = data[:first]
        elif hole := re.fullmatch(annotations.MISSING + r"(\d+)", note.text):
            data[first:last, np.equal(chosen, int(hole[1]))] = np.nan
        else:
            markers.append(note)
    start = header.start_of(mended, onsets[0] if len(onsets) else 0)
    every_channel = Description(rate, len(data), tuple(channels), start=start)
    if ours:
        markers = annotations.markers_from(markers, every_channel, [channel.label for channel in plain], recording)
    noted = {(round(marker.time * rate), marker.text) for marker in markers}
    markers += [marker for marker in triggers if (round(marker.time * rate), marker.text) not in noted]
    about = every_channel.with_markers(markers).selected(chosen)
    return signal_of(extras.restored(about, recording, transducers[0]) if ours else about, data)
