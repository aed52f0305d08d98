"""MATLAB files of version 5 and 7.3."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io

from subnyq.formats.arrays import variables
from subnyq.formats.instruments import competition
from subnyq.formats.options import ReadOptions
from subnyq.model.recording import Recording
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_LARGEST_VERSION_5 = 1 << 23  # values; version 5 is written from memory, and 7.3 a piece at a time
_HEADER_7_3 = b"MATLAB 7.3 MAT-file, written by subnyq. HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM"
_MATRIX, _COMPRESSED = 14, 15  # types of the elements of version 5
_ALLOCATED_FIRST = range(1, 5)  # classes of a matrix: cells, structures, objects and characters
_NUMERIC = range(5, 16)


def _fields(name: str, value: np.ndarray) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OV" and 0 < value.size <= limits.MOST_CHANNELS:
        for at, item in enumerate(value.reshape(-1, 1)):  # cells, or an array of structures
            yield from _fields(f"{name}{at + 1}" if value.size > 1 else name, item if item.dtype.names else item[0])
    else:
        yield name, value


def hdf5_value(path: Path, dataset: Any) -> np.ndarray | str:
    """The numbers or the text of a dataset, as MATLAB shapes them. One whose values lie in another file is empty."""
    if dataset.external or dataset.is_virtual or dataset.attrs.get("MATLAB_empty"):
        return np.zeros(0)
    limits.check_declared(path, dataset.size)
    array = np.asarray(dataset[()]).T
    is_text = dataset.attrs.get("MATLAB_class") in (b"char", "char")
    return array.astype("<u2").tobytes().decode("utf-16-le") if is_text else array


def _check_nested_sizes(path: Path, elements: memoryview, order: str) -> None:
    """Refuses an array with more members than bytes, since SciPy allocates before it reads them."""
    at = 0
    while at + 8 <= len(elements):
        kind, size = struct.unpack_from(order + "II", elements, at)
        size = 0 if kind >> 16 else size  # a small element lies within its tag
        body = elements[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind == _COMPRESSED:
            (flags,) = struct.unpack(order + "16xI", zlib.decompressobj().decompress(body, 20))
            if flags & 0xFF not in _NUMERIC:  # which would be inflated for nothing
                _check_nested_sizes(path, memoryview(zlib.decompressobj().decompress(body)), order)
        elif kind == _MATRIX and size:
            flags, shape_bytes = struct.unpack_from(order + "8xI8xI", body)
            if flags & 0xFF in _ALLOCATED_FIRST:
                members = math.prod(struct.unpack_from(f"{order}{shape_bytes // 4}I", body, 24))
                if members > len(body) + limits.MOST_CHANNELS:  # structures with no fields take no room
                    raise SubnyqError(f"{path} declares {members} members in {len(body)} bytes; save it again")
            _check_nested_sizes(path, body, order)


def load_version_5(path: Path, **how: Any) -> dict[str, Any]:
    with path.open("rb") as file:
        try:
            for _, shape, _ in io.whosmat(file):
                limits.check_declared(path, math.prod(shape))
            if io.matlab.matfile_version(file)[0] == 1:  # version 5, and not 4, which has no nesting
                content = memoryview(path.read_bytes())
                _check_nested_sizes(path, content[128:], ">" if content[126:128] == b"MI" else "<")
            return {name: value for name, value in io.loadmat(file, **how).items() if not name.startswith("__")}
        except io.matlab.MatReadError as error:
            raise ValueError(str(error)) from error


def read_variables(path: Path) -> dict[str, Any]:
    if not h5py.is_hdf5(path):
        return {key: item for name, value in load_version_5(path).items() for key, item in _fields(name, value)}
    found: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and not name.startswith("#") and node.dtype.kind in "iuf":
            found[name.replace("/", ".")] = hdf5_value(path, node)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found


def read(path: Path, options: ReadOptions) -> Signal:
    found = read_variables(path)
    if competition.is_competition(found) and not options.variable:
        return competition.to_signal(found)
    return variables.to_signal(path, found, options)


def _write_hdf5(path: Path, source: Recording) -> None:
    with h5py.File(path, "w", userblock_size=512) as file:
        data, start = file.create_dataset("data", (len(source.about.channels), source.about.length), "f8"), 0
        for chunk in source.grid():
            data[:, start : start + len(chunk)] = chunk.T
            start += len(chunk)
        for name, value in variables.beside_data(source.about).items():
            file[name] = (
                np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None] if isinstance(value, str) else [[value]]
            )
        for name in file:
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == variables.DESCRIPTION else "double")
        file[variables.DESCRIPTION].attrs["MATLAB_int_decode"] = np.int32(2)
    with path.open("rb+") as raw:
        raw.write(_HEADER_7_3)


def write(path: Path, source: Recording) -> None:
    about = source.about
    if about.length * len(about.channels) > _LARGEST_VERSION_5:
        _write_hdf5(path, source)
        return
    # For other programs, which may not read a character that UTF-8 cannot encode.
    labels, units = ([text.encode(errors="replace").decode() for text in each] for each in (about.labels, about.units))
    names = {"labels": np.array(labels, object), "units": np.array(units, object)}
    io.savemat(path, {"data": np.concatenate(list(source.grid())), **variables.beside_data(about), **names})
