"""NPY and NPZ. An NPY file holds only numbers, so its rate and labels go in NAME.npy.json."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from subnyq.formats import descriptions
from subnyq.formats.arrays import variables
from subnyq.formats.damage import damaged, damaged_if
from subnyq.formats.options import ReadOptions
from subnyq.model.recording import Recording
from subnyq.model.signal import Signal, signal_of
from subnyq.support import limits
from subnyq.support.errors import SubnyqError
from subnyq.support.paths import sidecar_of

# NumPy parses an array's header as a Python literal.
_NPY_ERRORS = (ValueError, TypeError, OverflowError, SyntaxError, RecursionError, tokenize.TokenError)
# An OSError is a seek to a damaged offset, and a RuntimeError is a member that seems to be encrypted.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_FINGERPRINT_BYTES = 1 << 20


def _declared(path: Path, file: IO[bytes]) -> tuple[int, np.dtype]:
    """Reads an array's header from `file`, which lies in `path`. Returns the count and type of its values."""
    with damaged_if(path, *_NPY_ERRORS, *_ZIP_ERRORS):
        major_version, _ = np.lib.format.read_magic(file)
        if major_version == 1:
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return math.prod(shape), dtype


def _read_member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray | None:
    """Reads one array of an archive. Returns None if it is pickled."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise damaged(path, f"{member.filename} is compressed in a way that NumPy does not write")
    with damaged_if(path, *_ZIP_ERRORS):
        file = archive.open(member)
    with file:
        count, dtype = _declared(path, file)
        limits.check_declared(path, count * max(dtype.itemsize // 8, 1))
        if dtype.hasobject:
            return None
        with damaged_if(path, *_NPY_ERRORS, *_ZIP_ERRORS):
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False)


def read_archive(path: Path) -> dict[str, np.ndarray]:
    """Reads each array of an NPZ file that needs no pickle."""
    with damaged_if(path, *_ZIP_ERRORS):
        archive = zipfile.ZipFile(path)
    arrays = {}
    with archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            array = _read_member(path, archive, member)
            if array is not None:
                arrays[member.filename.removesuffix(".npy")] = array
    return arrays


def _read_array(path: Path) -> np.ndarray:
    """Reads an NPY file, once its declared size is known to be true."""
    with path.open("rb") as file:
        count, dtype = _declared(path, file)
        bytes_left = path.stat().st_size - file.tell()
    if dtype.hasobject:
        raise SubnyqError(f"{path} holds pickled objects, which are not safe to open; save a numeric array")
    if count * dtype.itemsize > bytes_left:
        raise SubnyqError(f"{path} declares {count} values but is cut short; save it again")
    limits.check(path, count, 1)
    with damaged_if(path, *_NPY_ERRORS):
        return np.load(path, allow_pickle=False)


def fingerprint(path: Path) -> int:
    """Returns a checksum of the file's start, by which its sidecar knows it."""
    with path.open("rb") as file:
        return zlib.crc32(file.read(_FINGERPRINT_BYTES))


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads an NPY or NPZ file, whichever its content is."""
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    if is_archive:
        return variables.to_signal(path, read_archive(path), options)
    array = _read_array(path)
    sidecar = descriptions.read_sidecar(path)
    if sidecar and sidecar.fingerprint == fingerprint(path) and sidecar.shape == array.shape:
        options.account.rate_from = f"{sidecar_of(path).name}, which subnyq wrote"
        return signal_of(sidecar.description(sidecar_of(path)), array)
    if not array.size:
        raise SubnyqError(f"{path} is empty of samples; give a file with samples in it")
    table, labels = variables.columns(path, "iq", array)
    is_complex = array.dtype.kind == "c"
    return Signal(table, options.rate_of(path, None), labels if is_complex else ())


def _write_array(file: IO[bytes], source: Recording) -> None:
    """Writes the samples as an NPY array, a piece at a time."""
    shape = (source.about.length, len(source.about.channels))
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    for piece in source.grid():
        file.write(piece.astype("<f8").tobytes())


def write(path: Path, source: Recording) -> None:
    """Writes the samples alone as NPY, or with their rate and description as NPZ."""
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
