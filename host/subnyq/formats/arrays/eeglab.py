"""EEGLAB's data sets: a MAT file named .set, with its samples inside or in an .fdt file beside it.

The layout is that of EEGLAB's `pop_saveset` and `eeg_getdatact`, and its boundaries are those of `eeg_insertbound`.
"""

import math
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import h5py
import numpy as np

from subnyq.formats import timebase
from subnyq.formats.arrays import hdf5, mat5
from subnyq.formats.damage import damaged
from subnyq.formats.options import ReadOptions
from subnyq.model.markers import BREAK, Break, Marker
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_REQUIRED_FIELDS = ("data", "srate", "nbchan", "pnts")
_FIELDS = (*_REQUIRED_FIELDS, "trials")
_TABLES = {"chanlocs": ("labels",), "event": ("type", "latency", "duration")}  # arrays of structures
_BOUNDARIES = ("boundary", "-99")  # the second is for a set whose events are all numbers
_SAMPLE = np.dtype("<f4")


def _structures_7_3(path: Path, group: h5py.Group, names: tuple[str, ...]) -> list[dict[str, Any]]:
    """Reads the named fields of an array of structures in a file of version 7.3."""
    columns = {}
    for name in names:
        values = hdf5.values_of_field(path, group, name)
        if values:
            columns[name] = values
    if len({len(values) for values in columns.values()}) > 1:
        raise damaged(path, f"its fields {', '.join(columns)} differ in length")
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _fields_7_3(path: Path) -> dict[str, Any]:
    """Reads a data set's fields from a file of version 7.3, in the form that SciPy gives those of version 5."""
    found: dict[str, Any] = {}
    with hdf5.opened(path) as file:
        top = hdf5.member(path, file, "EEG", h5py.Group) or file
        for name in _FIELDS:
            values = hdf5.values_of_field(path, top, name)
            if values:
                found[name] = values[0]
        for table, names in _TABLES.items():
            group = hdf5.member(path, top, table, h5py.Group)
            if group:
                found[table] = _structures_7_3(path, group, names)
    return found


def _fields(path: Path) -> Mapping[str, Any]:
    """Reads a data set's fields, which EEGLAB stores as variables of their own, or in a structure named EEG."""
    if h5py.is_hdf5(path):
        found = _fields_7_3(path)
    else:
        found = mat5.load(path, simplify_cells=True, variable_names=["EEG", *_FIELDS, *_TABLES])
        found = found.get("EEG", found)
    if not isinstance(found, dict) or not set(_REQUIRED_FIELDS) <= set(found):
        raise SubnyqError(f"{path} is not one EEGLAB data set; save it in EEGLAB with 'Save current dataset as'")
    return found


def _structures(value: Any) -> list[dict[str, Any]]:
    """Returns an array of structures as a list, though SciPy may have squeezed it to one or to none."""
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]


def _number(value: Any) -> float:
    """Returns a field's one number, or NaN if it holds anything else or is absent."""
    if isinstance(value, int | float | np.integer | np.floating):
        return float(value)
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf":
        return float(value.item())
    return math.nan


def _count(path: Path, found: Mapping[str, Any], name: str) -> int:
    """Returns a field that holds a size."""
    number = _number(found[name])
    if not 0 <= number < math.inf:
        raise damaged(path, f"its field {name!r} is no count")
    return int(number)


def _text(value: Any) -> str:
    """Returns a field's text or number as text, which is empty if it holds neither."""
    if isinstance(value, str):
        return value.strip()
    number = _number(value)
    return "" if math.isnan(number) else f"{number:.15g}"


def _from_beside(path: Path, name: str, length: int, channels: int) -> np.ndarray:
    """Reads (samples, channels) from the file beside the set that has the set's name, or else the `name` it gives.

    The set's own name comes first, because a pair that was copied and renamed still gives the name of the original.
    """
    stated = PureWindowsPath(name)  # which takes either slash
    suffix = stated.suffix.lower()
    if suffix not in (".fdt", ".dat"):
        raise SubnyqError(f"{path} has its samples in {name!r:.80}, which is no .fdt file; save it again in EEGLAB")
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    source = beside.get(path.stem.lower() + suffix) or beside.get(stated.name.lower())
    if source is None or not source.is_file():
        raise SubnyqError(f"{path} needs {stated.name!r:.80} beside it; copy both files")
    if source.stat().st_size != length * channels * _SAMPLE.itemsize:
        raise SubnyqError(
            f"{path} declares {length} samples of {channels} channels, but {source.name} has "
            f"{source.stat().st_size // _SAMPLE.itemsize} values; copy both files again"
        )
    samples = np.fromfile(source, _SAMPLE)
    if suffix == ".fdt":
        return samples.reshape(length, channels)
    return samples.reshape(channels, length).T


def _samples(path: Path, found: Mapping[str, Any]) -> np.ndarray:
    """Returns the samples in µV: (samples, channels)."""
    trials = _number(found.get("trials"))
    if trials > 1:
        raise SubnyqError(f"{path} holds {trials:g} epochs, not one recording; give the set that they were cut from")
    length = _count(path, found, "pnts")
    channels = _count(path, found, "nbchan")
    limits.check(path, length, channels)
    if isinstance(found["data"], str):
        return _from_beside(path, found["data"], length, channels).astype(float)
    if not isinstance(found["data"], np.ndarray | int | float) or np.asarray(found["data"]).dtype.kind not in "iufb":
        raise damaged(path, "its data are not real numbers")
    data = np.asarray(found["data"], float)
    squeezed_shape = tuple(size for size in (channels, length) if size != 1)
    if data.squeeze().shape != squeezed_shape:
        raise SubnyqError(
            f"{path} declares {length} samples of {channels} channels, but has an array of {data.shape}; "
            "save it again in EEGLAB"
        )
    return data.reshape(channels, length).T


def _with_cuts_restored(
    path: Path, data: np.ndarray, events: list[Marker], rate: float
) -> tuple[np.ndarray, list[Marker]]:
    """Returns the samples, with missing ones where EEGLAB cut a stretch out, and markers. `events` count in samples.

    A boundary lies halfway between two samples, and its duration is what was cut out there. One that has no duration
    joins two recordings, so it becomes a break.
    """
    cut = np.zeros(len(data), np.int64)  # before each sample
    boundaries = [event for event in events if event.text.lower() in _BOUNDARIES]
    markers: list[Marker] = []
    for boundary in boundaries:
        after = math.ceil(boundary.time)
        if not 0 < after < len(data):
            continue
        if boundary.duration > 1:  # a new segment of a BrainVision file lasts one sample
            limits.check(path, round(boundary.duration), data.shape[1])
            cut[after] += round(boundary.duration)
        else:
            markers.append(Break(after, BREAK))
    if cut.any():
        warn(
            f"{path} had {cut.sum() / rate:g} s cut out in EEGLAB, which are now missing samples, "
            "so times after a cut are later than EEGLAB shows"
        )
    shifts = np.cumsum(cut)
    markers += [event for event in events if event.text.lower() not in _BOUNDARIES]
    for at, marker in enumerate(markers):
        nearest_sample = min(max(round(marker.time), 0), len(data) - 1)
        shift = shifts[nearest_sample]
        markers[at] = marker._replace(time=(marker.time + shift) / rate, duration=marker.duration / rate)
    return timebase.place(path, data, np.arange(len(data)) + shifts), markers


def _events(found: Mapping[str, Any]) -> list[Marker]:
    """Returns the events that have a latency, with their times and durations in samples from 0."""
    events = []
    for event in _structures(found.get("event")):
        latency = _number(event.get("latency"))  # from 1
        if not math.isfinite(latency):
            continue
        duration = _number(event.get("duration"))
        text = _text(event.get("type")) or "event"
        events.append(Marker(latency - 1, text, duration if 0 < duration < math.inf else 0.0))
    return events


def _labels(found: Mapping[str, Any], channels: int) -> list[str]:
    """Returns each channel's label, or its number if the set has none for it."""
    labels = [_text(channel.get("labels")) for channel in _structures(found.get("chanlocs"))]
    if len(labels) != channels:
        labels = [""] * channels
    return [label or f"ch{at}" for at, label in enumerate(labels)]


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads a continuous data set."""
    if path.suffix.lower() == ".fdt":
        raise SubnyqError(f"{path} holds only the samples of an EEGLAB data set; give the .set file beside it")
    found = _fields(path)
    data = _samples(path, found)
    if not data.size:
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    rate = _number(found["srate"])
    limits.check(path, 1, 1, rate)
    data, markers = _with_cuts_restored(path, data, _events(found), rate)
    labels = _labels(found, data.shape[1])
    options.account.rate_from = "the field 'srate'"
    return Signal(data, rate, labels, ["µV"] * len(labels), markers)
