"""Reads MATLAB files of version 7.3, which are HDF5. Nothing is read from another file that one links to."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from subnyq.formats.damage import damaged_if
from subnyq.support import limits

# h5py maps each of HDF5's errors to one of these. It reads lazily, so any access to a damaged file may raise one.
_H5PY_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)


def opened(path: Path) -> h5py.File:
    with damaged_if(path, *_H5PY_ERRORS):
        return h5py.File(path, "r")


def member(path: Path, group: h5py.Group, name: str, kind: type) -> Any:
    """Returns a group's member, or None unless it is a `kind`, such as h5py.Dataset, and lies in this file."""
    with damaged_if(path, *_H5PY_ERRORS):
        is_in_this_file = isinstance(group.get(name, getlink=True), h5py.HardLink)
        found = group[name] if is_in_this_file else None
    return found if isinstance(found, kind) else None


def value_of(path: Path, dataset: h5py.Dataset) -> np.ndarray | str:
    """Returns the numbers or the text of a dataset, as MATLAB shapes them. One that lies in another file is empty."""
    with damaged_if(path, *_H5PY_ERRORS):
        is_empty = dataset.external or dataset.is_virtual or dataset.attrs.get("MATLAB_empty") or not dataset.size
        is_text = dataset.attrs.get("MATLAB_class") in (b"char", "char")
    if is_empty:
        return np.zeros(0)
    limits.check_declared(path, dataset.size)
    with damaged_if(path, *_H5PY_ERRORS):
        array = np.asarray(dataset[()]).T
    if not is_text or array.dtype.kind not in "iuf":
        return array
    with damaged_if(path, UnicodeDecodeError):
        return array.astype("<u2").tobytes().decode("utf-16-le")


def values_of_field(path: Path, group: h5py.Group, name: str) -> list[np.ndarray | str]:
    """Returns a field's value in each structure of an array of them, or none if there is no such field.

    An array of structures is a group, whose fields each hold a reference for every structure.
    """
    dataset = member(path, group, name, h5py.Dataset)
    if dataset is None:
        return []
    value = value_of(path, dataset)
    if isinstance(value, str) or value.dtype.kind != "O":
        return [value]
    file = group.file
    with damaged_if(path, *_H5PY_ERRORS):
        targets = [file[reference] for reference in value.ravel()]
    return [value_of(path, target) if isinstance(target, h5py.Dataset) else np.zeros(0) for target in targets]


def read_variables(path: Path) -> dict[str, np.ndarray | str]:
    """Reads every array of numbers or characters. A structure's fields are named `structure.field`."""
    found = {}
    with opened(path) as file:
        names: list[str | bytes] = []  # h5py gives bytes for a name that is not UTF-8
        with damaged_if(path, *_H5PY_ERRORS):
            file.visit(names.append)
        for name in names:
            if isinstance(name, bytes) or name.startswith("#"):  # MATLAB keeps the targets of references in #refs#
                continue
            with damaged_if(path, *_H5PY_ERRORS):
                node = file[name]
                is_numeric = isinstance(node, h5py.Dataset) and node.dtype.kind in "iuf"
            if is_numeric:
                found[name.replace("/", ".")] = value_of(path, node)
    return found
