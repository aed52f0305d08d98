"""Reads EDF, EDF+ and BDF."""

import re
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from subnyq import limits
from subnyq.errors import SubnyqError, warn
from subnyq.formats import timebase
from subnyq.formats.options import AnnotationsOnly, Options
from subnyq.formats.triggers import trigger_markers
from subnyq.signal import Marker, Signal, find_channels

SELECTS_CHANNELS = True
PADDING = "padding added by subnyq"
MISSING = "missing samples in channel "


def _layout(path: Path) -> tuple[int, list[bytes], list[int]]:
    """Bytes in a sample, and each signal's label and samples in a record. Refuses what cannot be true."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        count = int(head[252:256])
        limits.check(path, 1, count)
        if count < 1 or 256 * (count + 1) > size:
            raise SubnyqError(f"{path} declares {count} signals but ends inside its header; export it again")
        fields = file.read(256 * count)
    lengths = [int(fields[216 * count + 8 * i :][:8]) for i in range(count)]
    width = 3 if head[0] == 0xFF else 2
    if min(lengths) < 1 or width * sum(lengths) > size - 256 * (count + 1):
        raise SubnyqError(f"{path} declares records of {sum(lengths)} samples but holds no whole one; export it again")
    limits.check(path, size // width, 1)
    return width, [fields[16 * i :][:16].strip() for i in range(count)], lengths


def _record_onsets(path: Path, records: int) -> np.ndarray:
    width, labels, lengths = _layout(path)
    before = width * sum(lengths[: next(i for i, label in enumerate(labels) if label.endswith(b"DF Annotations"))])
    onsets = []
    with path.open("rb") as file:
        for record in range(records):
            file.seek(256 * (len(labels) + 1) + record * width * sum(lengths) + before)
            onsets.append(float(file.read(32).split(b"\x14")[0]))
    return np.array(onsets) - onsets[0]


def _one_rate(path: Path, signals: list[Any]) -> float:
    by_rate = defaultdict(list)
    for signal in signals:
        by_rate[signal.sampling_frequency].append(signal.label)
    if len(by_rate) > 1:
        listed = "; ".join(f"{rate:g} Hz: {','.join(labels[:8])}" for rate, labels in by_rate.items())
        raise SubnyqError(f"{path} mixes rates ({listed}); choose channels of one rate with --channels")
    return next(iter(by_rate))


def _open(path: Path) -> Any:
    reader = edfio.read_bdf if _layout(path)[0] == 3 else edfio.read_edf
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        file = reader(path, header_encoding="latin-1")
    if caught and "-1 data records" not in str(caught[-1].message):
        warn(f"{path} is cut short or misstates its length; its {file.num_data_records} whole records were read")
    return file


def read(path: Path, options: Options) -> Signal:
    file = _open(path)
    if not file.signals:
        raise AnnotationsOnly(
            path, [Marker(onset, text, duration or 0.0) for onset, duration, text in file.annotations]
        )
    chosen = find_channels(file.labels, options.channels) if options.channels else list(range(len(file.signals)))
    signals = [file.signals[i] for i in chosen]
    rate = _one_rate(path, signals)
    data = np.column_stack([signal.data for signal in signals])
    if file.reserved.startswith(("EDF+D", "BDF+D")):
        starts = np.rint(_record_onsets(path, file.num_data_records) * rate).astype(np.int64)
        data = timebase.place(path, data, (starts[:, None] + np.arange(signals[0].samples_per_data_record)).ravel())

    markers = []
    for onset, duration, text in file.annotations:
        first, last = max(round(onset * rate), 0), round((onset + (duration or 0)) * rate)
        if text == PADDING and last >= len(data):
            data = data[:first]
        elif hole := re.fullmatch(MISSING + r"(\d+)", text):
            data[first:last, np.equal(chosen, int(hole[1]))] = np.nan
        else:
            markers.append(Marker(onset, text, duration or 0.0))
    if isinstance(file, edfio.Bdf) and "Status" in file.labels:  # BioSemi's triggers are its low 16 bits
        status = file.get_signal("Status")
        codes = status.digital & 0xFFFF
        markers += trigger_markers(np.where(codes == codes[0], 0, codes), status.sampling_frequency)
    return Signal(data, rate, [s.label for s in signals], [s.physical_dimension for s in signals], markers)
