"""A folder of captures, such as `fetch` writes, as one input."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeGuard, TypeVar

from subnyq.support.errors import SubnyqError

Input = TypeVar("Input")


def is_folder(source: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike) and os.path.isdir(source)


def captures_in(folder: str | os.PathLike[str]) -> list[Path]:
    """Lists a folder's captures by name, which for those of `fetch` is their order in time. Hidden files are not."""
    captures = sorted(path for path in Path(folder).iterdir() if path.suffix.lower() == ".snq" and path.name[0] != ".")
    if not captures:
        raise SubnyqError(f"{folder} is a folder with no captures; give files, or a folder that subnyq fetch wrote")
    return captures


def with_folders_opened(sources: Iterable[Input]) -> list[Input | Path]:
    """Puts each folder's captures in its place."""
    opened: list[Input | Path] = []
    for source in sources:
        opened += captures_in(source) if is_folder(source) else [source]
    return opened
