"""Profiles, codecs and classifiers on disk: a ZIP of plain arrays with a kind and a version, and no pickle."""

from pathlib import Path
from typing import IO, Any

import numpy as np

from subnyq.formats.arrays.npy import read_archive
from subnyq.formats.damage import DamagedFile
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Name, Outputs
from subnyq.support.paths import check_readable
from subnyq.support.versions import check_version


def pack(file: IO[bytes], kind: str, version: int, arrays: dict[str, Any]) -> None:
    """Writes the arrays into an open file."""
    np.savez_compressed(file, kind=kind, version=version, **arrays)


def save(path: Name, kind: str, version: int, arrays: dict[str, Any], *, force: bool) -> None:
    """Writes the arrays to a new file."""
    with Outputs(force) as outputs, outputs.reserve(path).writing() as temporary, temporary.open("wb") as file:
        pack(file, kind, version, arrays)


class Arrays:
    """The arrays of a stored file. Each method raises `damage` unless the array is there, and is as it asks.

    A shape is given as one size for each axis, with None for any size.
    """

    def __init__(self, arrays: dict[str, np.ndarray], damage: SubnyqError) -> None:
        self._arrays = arrays
        self.damage = damage

    def require(self, is_sound: bool | np.bool_) -> None:
        """Reports the file as damaged unless the condition holds."""
        if not is_sound:
            raise self.damage

    def _checked(self, name: str, dtype_kinds: str, shape: tuple[int | None, ...]) -> np.ndarray:
        self.require(name in self._arrays)
        array = self._arrays[name]
        self.require(array.dtype.kind in dtype_kinds and array.ndim == len(shape))
        self.require(all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)))
        return array

    def reals(self, name: str, *shape: int | None) -> np.ndarray:
        """Returns an array of finite numbers, in the precision that it was stored in."""
        array = self._checked(name, "iuf", shape)
        self.require(np.isfinite(array).all())
        return array

    def integers(self, name: str, *shape: int | None) -> np.ndarray:
        return self._checked(name, "i", shape)

    def number(self, name: str) -> float:
        return float(self.reals(name))

    def text(self, name: str) -> str:
        return str(self._checked(name, "U", ()))

    @property
    def version(self) -> int:
        return int(self.integers("version"))


def read(path: Path, kind: str, newest_version: int, maker: str) -> Arrays:
    """Reads a stored file, and checks its kind and version. `maker` is the command that writes such a file."""
    check_readable(path)
    damage = SubnyqError(f"{path} is damaged or is not a {kind}; make one with {maker}")
    try:
        arrays = Arrays(read_archive(path), damage)
    except DamagedFile:
        raise damage from None
    if arrays.text("kind") != kind:
        raise SubnyqError(f"{path} is a {arrays.text('kind')}, not a {kind}; make one with {maker}")
    check_version(path, arrays.version, newest_version)
    return arrays
