"""Loads MATLAB files of version 4 and 5 with SciPy, after the checks that SciPy does not make.

SciPy allocates an array before it reads its members, and it crashes the process on data of an unknown type. So the
data elements of version 5 are walked first. Their layout is in MathWorks' "MAT-File Format".
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from scipy import io

from subnyq.formats.damage import damaged, damaged_if
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_HEADER_BYTES = 128
_TAG_BYTES = 8
_DEEPEST_NESTING = 100  # of cells and structures. SciPy recurses in C, so it could overflow the stack.
_HEAD_BYTES = 4096  # of a matrix, which hold its flags, shape and name, and the tag of its data

# Types of an element.
_MATRIX = 14
_COMPRESSED = 15
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)  # integers, floats and Unicode

# Classes of a matrix, which are the low byte of its flags.
_CHARACTERS = 4
_SPARSE = 5
_ALLOCATED_FIRST = range(1, 5)  # cells, structures, objects and characters
_NUMERIC = range(5, 16)
_COMPLEX_FLAG = 0x800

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


class _Element(NamedTuple):
    type: int
    body: memoryview


class _Checker:
    """Walks the data elements of one file of version 5."""

    def __init__(self, path: Path, byte_order: str) -> None:
        self._path = path
        self._byte_order = byte_order

    def _elements(self, content: memoryview) -> Iterator[_Element]:
        """Yields the elements that lie one after another."""
        at = 0
        while at + _TAG_BYTES <= len(content):
            type_, size = struct.unpack_from(self._byte_order + "II", content, at)
            at += _TAG_BYTES
            small_size = type_ >> 16
            if small_size:  # a small element lies within its tag
                yield _Element(type_ & 0xFFFF, content[at - 4 : at][:small_size])
                continue
            yield _Element(type_, content[at : at + size])
            at += size
            if type_ != _COMPRESSED:
                at += -size % 8

    def _integers(self, content: memoryview | bytes, start: int, count: int) -> tuple[int, ...]:
        with damaged_if(self._path, struct.error):
            return struct.unpack_from(f"{self._byte_order}{count}I", content, start)

    def _inflate(self, compressed: memoryview, most_bytes: int = 0) -> memoryview:
        with damaged_if(self._path, zlib.error):
            return memoryview(zlib.decompressobj().decompress(compressed, most_bytes))

    def check_all(self, content: memoryview, depth: int = 0) -> None:
        """Checks each matrix among some elements, however it is nested."""
        if depth > _DEEPEST_NESTING:
            raise SubnyqError(
                f"{self._path} nests cells or structures over {_DEEPEST_NESTING} deep; save the signal on its own"
            )
        for element in self._elements(content):
            if element.type == _COMPRESSED:
                self._check_compressed(element.body, depth)
            elif element.type == _MATRIX and element.body:
                self._check_matrix(element.body, depth)

    def _check_compressed(self, compressed: memoryview, depth: int) -> None:
        """Checks the matrix in a compressed element. A numeric one holds no others, so only its head is inflated."""
        head = self._inflate(compressed, _HEAD_BYTES)[_TAG_BYTES:]
        (flags,) = self._integers(head, _TAG_BYTES, 1)
        if flags & 0xFF in _NUMERIC:
            self._check_numbers(head, parts=1)
        else:
            self.check_all(self._inflate(compressed), depth + 1)

    def _check_matrix(self, body: memoryview, depth: int) -> None:
        """Checks a matrix, whose elements are its flags, its shape, its name and then its data or its members."""
        flags, _, _, shape_bytes = self._integers(body, _TAG_BYTES, 4)
        matrix_class = flags & 0xFF
        if matrix_class in _ALLOCATED_FIRST:
            members = math.prod(self._integers(body, 3 * _TAG_BYTES, shape_bytes // 4))
            if members > len(body) + limits.MOST_CHANNELS:  # structures with no fields take no room
                raise SubnyqError(f"{self._path} declares {members} members in {len(body)} bytes; save it again")
        if matrix_class in _NUMERIC:
            parts = 2 if flags & _COMPLEX_FLAG else 1
            if matrix_class == _SPARSE:
                parts += 2  # its rows and its columns
            self._check_numbers(body, parts)
        elif matrix_class == _CHARACTERS:
            self._check_characters(body)
        else:
            self.check_all(body, depth + 1)

    def _data_of(self, matrix: memoryview) -> list[_Element]:
        """Returns the elements after a matrix's flags, shape and name."""
        return list(self._elements(matrix[2 * _TAG_BYTES :]))[2:]

    def _check_numbers(self, matrix: memoryview, parts: int) -> None:
        data = self._data_of(matrix)[:parts]
        if len(data) < parts or any(element.type not in _DATA_TYPES for element in data):
            raise damaged(self._path, "an array's numbers are missing or of no known type")

    def _check_characters(self, matrix: memoryview) -> None:
        data = self._data_of(matrix)
        if not data or (data[0].body and data[0].type not in _DATA_TYPES):
            raise damaged(self._path, "an array's characters are missing or of no known type")


def load(path: Path, **loadmat_options: Any) -> dict[str, Any]:
    """Returns the file's variables, as `scipy.io.loadmat` gives them with those options."""
    with path.open("rb") as file:
        with damaged_if(path, *_SCIPY_ERRORS):
            listed = io.whosmat(file)
            major_version, _ = io.matlab.matfile_version(file)
        for _, shape, _ in listed:
            limits.check_declared(path, math.prod(shape))
        if major_version == 1:  # version 5, and not 4, which has no nesting
            content = memoryview(path.read_bytes())
            byte_order = ">" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"MI" else "<"
            _Checker(path, byte_order).check_all(content[_HEADER_BYTES:])
        with damaged_if(path, *_SCIPY_ERRORS):
            loaded = io.loadmat(file, **loadmat_options)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}
