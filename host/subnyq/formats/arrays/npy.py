"""NPY and NPZ. An NPY file holds only numbers, so its rate and labels go in NAME.npy.json."""

import math
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from subnyq.formats import descriptions
from subnyq.formats.arrays import variables
from subnyq.formats.options import ReadOptions
from subnyq.model.recording import Recording
from subnyq.model.signal import Signal, signal_of
from subnyq.support import limits
from subnyq.support.errors import SubnyqError
from subnyq.support.paths import own_sidecar, sidecar_of


def _declared(file: IO[bytes]) -> tuple[int, np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(file)
    return math.prod(shape), dtype


def read_archive(path: Path) -> dict[str, np.ndarray]:
    """Every array that needs no pickle."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    count, dtype = _declared(file)
                    limits.check_declared(path, count * max(dtype.itemsize // 8, 1))
                    file.seek(0)
                    if not dtype.hasobject:
                        arrays[member.filename[:-4]] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays


def fingerprint(path: Path) -> int:
    with path.open("rb") as file:
        return zlib.crc32(file.read(1 << 20))


def read(path: Path, options: ReadOptions) -> Signal:
    with path.open("rb") as file:
        if file.peek().startswith(b"PK"):
            return variables.to_signal(path, read_archive(path), options)
        count, dtype = _declared(file)
        if dtype.hasobject:
            raise SubnyqError(f"{path} holds pickled objects, which are not safe to open; save a numeric array")
        if count * dtype.itemsize > path.stat().st_size - file.tell():
            raise SubnyqError(f"{path} declares {count} values but is cut short; save it again")
    limits.check(path, count, 1)
    array = np.load(path, allow_pickle=False)
    fields = own_sidecar(path)
    if fields.get("fingerprint") == fingerprint(path) and (about := descriptions.from_fields(fields, array.shape)):
        options.account.rate_from = f"{sidecar_of(path).name}, which subnyq wrote"
        return signal_of(about, array)
    if not array.size:
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    table, labels = variables.columns(path, "iq", array)
    return Signal(table, options.rate_of(path, None), labels if array.dtype.kind == "c" else ())


def _write_array(file: IO[bytes], source: Recording) -> None:
    header = {"descr": "<f8", "fortran_order": False, "shape": (source.about.length, len(source.about.channels))}
    np.lib.format.write_array_header_1_0(file, header)
    for chunk in source.grid():
        file.write(chunk.astype("<f8").tobytes())


def write(path: Path, source: Recording) -> None:
    if path.suffix == ".npy":
        with path.open("wb") as plain:
            _write_array(plain, source)
        return
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("data.npy", "w", force_zip64=True) as file:
            _write_array(file, source)
        for name, value in variables.beside_data(source.about).items():
            with archive.open(f"{name}.npy", "w") as file:
                np.lib.format.write_array(file, np.array(value))
