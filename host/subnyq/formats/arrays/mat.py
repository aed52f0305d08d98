"""MATLAB files of version 4, 5 and 7.3. The layout of version 5 is in MathWorks' "MAT-File Format"."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io

from subnyq.formats.arrays import hdf5, variables
from subnyq.formats.damage import damaged_if
from subnyq.formats.instruments import competition
from subnyq.formats.options import ReadOptions
from subnyq.model.recording import Recording
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_LARGEST_VERSION_5 = 1 << 23  # values; version 5 is written from memory, and 7.3 a piece at a time
_HEADER_7_3 = b"MATLAB 7.3 MAT-file, written by subnyq. HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM"
_HEADER_BYTES = 128
_TAG_BYTES = 8
# Types of the elements of version 5.
_MATRIX = 14
_COMPRESSED = 15
# Classes of a matrix.
_ALLOCATED_FIRST = range(1, 5)  # cells, structures, objects and characters
_NUMERIC = range(5, 16)
_DEEPEST_NESTING = 100  # of cells and structures. SciPy recurses in C, so it could overflow the stack.
# SciPy checks little, so a damaged file fails wherever its values are used. An unknown class is an UnboundLocalError.
_SCIPY_ERRORS = (
    io.matlab.MatReadError,
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    OSError,
    NotImplementedError,
    UnboundLocalError,
    zlib.error,
)


def _check_matrix(path: Path, body: memoryview, byte_order: str, depth: int) -> None:
    """Refuses a matrix with more members than bytes, since SciPy allocates before it reads them."""
    with damaged_if(path, struct.error):
        flags, shape_bytes = struct.unpack_from(byte_order + "8xI8xI", body)
    if flags & 0xFF in _ALLOCATED_FIRST:
        with damaged_if(path, struct.error):
            shape = struct.unpack_from(f"{byte_order}{shape_bytes // 4}I", body, 24)
        members = math.prod(shape)
        if members > len(body) + limits.MOST_CHANNELS:  # structures with no fields take no room
            raise SubnyqError(f"{path} declares {members} members in {len(body)} bytes; save it again")
    _check_elements(path, body, byte_order, depth + 1)


def _check_compressed(path: Path, body: memoryview, byte_order: str, depth: int) -> None:
    """Checks the matrix inside a compressed element. A numeric one holds no others, so it is not inflated."""
    with damaged_if(path, zlib.error, struct.error):
        (flags,) = struct.unpack(byte_order + "16xI", zlib.decompressobj().decompress(body, 20))
    if flags & 0xFF not in _NUMERIC:
        with damaged_if(path, zlib.error):
            inflated = zlib.decompressobj().decompress(body)
        _check_elements(path, memoryview(inflated), byte_order, depth + 1)


def _check_elements(path: Path, elements: memoryview, byte_order: str, depth: int = 0) -> None:
    """Checks the declared size of each matrix among the data elements of version 5, however it is nested."""
    if depth > _DEEPEST_NESTING:
        raise SubnyqError(f"{path} nests cells or structures over {_DEEPEST_NESTING} deep; save the signal on its own")
    at = 0
    while at + _TAG_BYTES <= len(elements):
        kind, size = struct.unpack_from(byte_order + "II", elements, at)
        if kind >> 16:  # a small element lies within its tag
            size = 0
        at += _TAG_BYTES
        body = elements[at : at + size]
        at += size
        if kind == _COMPRESSED:
            _check_compressed(path, body, byte_order, depth)
            continue
        at += -size % 8  # padding
        if kind == _MATRIX and size:
            _check_matrix(path, body, byte_order, depth)


def load_version_5(path: Path, **loadmat_options: Any) -> dict[str, Any]:
    """Loads the variables of a file of version 4 or 5 with SciPy, once their declared sizes have been checked."""
    with path.open("rb") as file:
        with damaged_if(path, *_SCIPY_ERRORS):
            listed = io.whosmat(file)
            major_version, _ = io.matlab.matfile_version(file)
        for _, shape, _ in listed:
            limits.check_declared(path, math.prod(shape))
        if major_version == 1:  # version 5, and not 4, which has no nesting
            content = memoryview(path.read_bytes())
            byte_order = ">" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"MI" else "<"
            _check_elements(path, content[_HEADER_BYTES:], byte_order)
        with damaged_if(path, *_SCIPY_ERRORS):
            loaded = io.loadmat(file, **loadmat_options)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yields the name and value of each array in a variable: `structure.field`, or `cell1`, `cell2` and so on."""
    if not isinstance(value, np.ndarray):
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "OV" and 0 < value.size <= limits.MOST_CHANNELS:  # cells, or an array of structures
        for number, item in enumerate(value.reshape(-1, 1), start=1):
            item_name = f"{name}{number}" if value.size > 1 else name
            yield from _flattened(item_name, item if item.dtype.names else item[0])
    else:
        yield name, value


def read_variables(path: Path) -> dict[str, Any]:
    """Reads every array of a file of any version. A structure's fields are named `structure.field`."""
    if h5py.is_hdf5(path):
        return hdf5.read_variables(path)
    found: dict[str, Any] = {}
    for name, value in load_version_5(path).items():
        found.update(_flattened(name, value))
    return found


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads the signal among a MAT file's variables."""
    found = read_variables(path)
    if competition.is_competition(found) and not options.variable:
        return competition.to_signal(found)
    return variables.to_signal(path, found, options)


def _write_version_7_3(path: Path, source: Recording) -> None:
    """Writes HDF5 a piece at a time. MATLAB's arrays are transposed there, and its text is UTF-16."""
    about = source.about
    with h5py.File(path, "w", userblock_size=512) as file:
        data = file.create_dataset("data", (len(about.channels), about.length), "f8")
        data.attrs["MATLAB_class"] = np.bytes_("double")
        start = 0
        for piece in source.grid():
            data[:, start : start + len(piece)] = piece.T
            start += len(piece)
        for name, value in variables.beside_data(about).items():
            if isinstance(value, str):
                file[name] = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
                file[name].attrs["MATLAB_class"] = np.bytes_("char")
                file[name].attrs["MATLAB_int_decode"] = np.int32(2)
            else:
                file[name] = [[value]]
                file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("rb+") as raw:
        raw.write(_HEADER_7_3)


def _cell_array(texts: tuple[str, ...]) -> np.ndarray:
    """Returns texts for other programs, which may not read a character that UTF-8 cannot encode."""
    return np.array([text.encode(errors="replace").decode() for text in texts], object)


def write(path: Path, source: Recording) -> None:
    """Writes the samples as `data` (samples, channels): in version 5, or in 7.3 if they are many."""
    about = source.about
    if about.length * len(about.channels) > _LARGEST_VERSION_5:
        _write_version_7_3(path, source)
        return
    contents = {
        "data": np.concatenate(list(source.grid())),
        **variables.beside_data(about),
        "labels": _cell_array(about.labels),
        "units": _cell_array(about.units),
    }
    io.savemat(path, contents)
