"""MATLAB files of version 4, 5 and 7.3."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io

from subnyq.formats.arrays import hdf5, mat5, variables
from subnyq.formats.instruments import competition
from subnyq.formats.options import ReadOptions
from subnyq.model.recording import Recording
from subnyq.model.signal import Signal
from subnyq.support import limits

_LARGEST_VERSION_5 = 1 << 23  # values; version 5 is written from memory, and 7.3 a piece at a time
_HEADER_7_3 = b"MATLAB 7.3 MAT-file, written by subnyq. HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM"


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
    for name, value in mat5.load(path).items():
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
