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
from subnyq.formats.arrays import mat
from subnyq.formats.options import ReadOptions
from subnyq.model.markers import BREAK, Break, Marker
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_FIELDS = ("data", "srate", "nbchan", "pnts", "trials")
_TABLES = {"chanlocs": ("labels",), "event": ("type", "latency", "duration")}  # arrays of structures
_BOUNDARIES = ("boundary", "-99")  # the second is for a set whose events are all numbers
_SAMPLE = np.dtype("<f4")


def _fields_7_3(path: Path) -> dict[str, Any]:
    """In this version an array of structures is a group, whose fields each hold a reference for every structure."""

    def member(group: Any, name: str, kind: type) -> Any:
        """None unless it is of that kind, and in this file."""
        is_here = isinstance(group.get(name, getlink=True), h5py.HardLink)
        return group[name] if is_here and isinstance(group[name], kind) else None

    def values(group: Any, name: str) -> list[Any]:
        dataset = member(group, name, h5py.Dataset)
        if dataset is None:
            return []
        value = mat.hdf5_value(path, dataset)
        if isinstance(value, str) or value.dtype.kind != "O":
            return [value]
        return [mat.hdf5_value(path, file[reference]) for reference in value.ravel()]

    with h5py.File(path, "r") as file:
        top = member(file, "EEG", h5py.Group) or file
        found = {name: value for name in _FIELDS for value in values(top, name)[:1]}
        for table, names in _TABLES.items():
            if group := member(top, table, h5py.Group):
                columns = {name: column for name in names if (column := values(group, name))}
                found[table] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return found


def _fields(path: Path) -> Mapping[str, Any]:
    """EEGLAB stores them as variables of their own, or in a structure named EEG."""
    if h5py.is_hdf5(path):
        found = _fields_7_3(path)
    else:
        found = mat.load_version_5(path, simplify_cells=True, variable_names=["EEG", *_FIELDS, *_TABLES])
        found = found.get("EEG", found)
    if not isinstance(found, dict) or not set(_FIELDS[:-1]) <= set(found):
        raise SubnyqError(f"{path} is not one EEGLAB data set; save it in EEGLAB with 'Save current dataset as'")
    return found


def _structures(value: Any) -> list[dict[str, Any]]:
    """An array of them, which may have been squeezed to one or to none."""
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def _number(value: Any) -> float:
    """NaN for a field that is empty or absent."""
    array = np.asarray(value)
    return float(array.item()) if array.size == 1 and array.dtype.kind in "iuf" else math.nan


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return "" if math.isnan(_number(value)) else f"{_number(value):.15g}"


def _from_beside(path: Path, name: str, length: int, channels: int) -> np.ndarray:
    """(samples, channels), from the file beside the set that has the set's name, or else the name that it gives.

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
    return samples.reshape(length, channels) if suffix == ".fdt" else samples.reshape(channels, length).T


def _samples(path: Path, found: Mapping[str, Any]) -> np.ndarray:
    """(samples, channels), in µV."""
    trials = _number(found.get("trials"))
    if trials > 1:
        raise SubnyqError(f"{path} holds {trials:g} epochs, not one recording; give the set that they were cut from")
    length = int(_number(found["pnts"]))
    channels = int(_number(found["nbchan"]))
    limits.check(path, length, channels)
    if isinstance(found["data"], str):
        return _from_beside(path, found["data"], length, channels).astype(float)
    data = np.asarray(found["data"], float)
    if data.squeeze().shape != tuple(size for size in (channels, length) if size != 1):
        raise SubnyqError(
            f"{path} declares {length} samples of {channels} channels, but has an array of {data.shape}; "
            "save it again in EEGLAB"
        )
    return data.reshape(channels, length).T


def _with_cuts_restored(
    path: Path, data: np.ndarray, events: list[Marker], rate: float
) -> tuple[np.ndarray, list[Marker]]:
    """The samples and the markers, with missing samples where EEGLAB cut a stretch out. `events` count in samples.

    A boundary lies halfway between two samples, and its duration is what was cut out there. One that has no duration
    joins two recordings, so it becomes a break.
    """
    cut = np.zeros(len(data), np.int64)  # before each sample
    boundaries = [event for event in events if event.text.lower() in _BOUNDARIES]
    markers: list[Marker] = []
    for boundary in boundaries:
        after = math.ceil(boundary.time)
        if 0 < after < len(data) and boundary.duration > 1:  # a new segment of a BrainVision file lasts one sample
            limits.check(path, round(boundary.duration), data.shape[1])
            cut[after] += round(boundary.duration)
        elif 0 < after < len(data):
            markers.append(Break(after, BREAK))
    if cut.any():
        warn(
            f"{path} had {cut.sum() / rate:g} s cut out in EEGLAB, which are now missing samples, "
            "so times after a cut are later than EEGLAB shows"
        )
    shifts = np.cumsum(cut)
    markers += [event for event in events if event.text.lower() not in _BOUNDARIES]
    for at, marker in enumerate(markers):
        shift = shifts[min(max(round(marker.time), 0), len(data) - 1)]
        markers[at] = marker._replace(time=(marker.time + shift) / rate, duration=marker.duration / rate)
    return timebase.place(path, data, np.arange(len(data)) + shifts), markers


def read(path: Path, options: ReadOptions) -> Signal:
    if path.suffix.lower() == ".fdt":
        raise SubnyqError(f"{path} holds only the samples of an EEGLAB data set; give the .set file beside it")
    found = _fields(path)
    data = _samples(path, found)
    if not data.size:
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    rate = _number(found["srate"])
    limits.check(path, 1, 1, rate)
    events = []
    for event in _structures(found.get("event")):
        latency = _number(event.get("latency"))  # in samples, from 1
        duration = _number(event.get("duration"))
        if math.isfinite(latency):
            events.append(Marker(latency - 1, _text(event.get("type")) or "event", duration if duration > 0 else 0.0))
    data, markers = _with_cuts_restored(path, data, events, rate)
    labels = [_text(channel.get("labels")) for channel in _structures(found.get("chanlocs"))]
    if len(labels) != data.shape[1]:
        labels = [""] * data.shape[1]
    options.account.rate_from = "the field 'srate'"
    labels = [label or f"ch{at}" for at, label in enumerate(labels)]
    return Signal(data, rate, labels, ["µV"] * len(labels), markers)
