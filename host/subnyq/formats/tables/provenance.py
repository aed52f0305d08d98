"""Finds which of the files that a table names is a given recording."""

import filecmp
import os
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from subnyq.support.errors import SubnyqError

_MOST_LISTED = 6


class NotInTable(SubnyqError):
    """A table names files, and none of them is the recording."""


class _Likeness(NamedTuple):
    """How alike two paths are. The first field counts for more."""

    shared_parts: int  # at their ends, without their suffixes
    same_name: bool  # with its suffix


def _listed(names: Sequence[str]) -> str:
    listed = ", ".join(names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        listed += f" and {len(names) - _MOST_LISTED} more"
    return listed


def _located(name: str, table: Path) -> Path | None:
    """Returns the file that `name` stands for, from here or else from the table's folder. None if it is not there."""
    for candidate in (Path(name), table.parent / name):
        if os.path.isfile(candidate):  # Path.is_file raises on a bad name
            return candidate
    return None


def _likeness(name: str, recording: Path) -> _Likeness:
    """Compares the path that a table names with a recording's."""
    written = PureWindowsPath(name)  # which takes either slash, so a table can come from any system
    recording_parts = [recording.stem, *reversed(recording.resolve().parent.parts)]
    written_parts = [written.stem, *reversed(written.parent.parts)]
    shared_parts = 0
    for recording_part, written_part in zip(recording_parts, written_parts, strict=False):
        if recording_part != written_part:
            break
        shared_parts += 1
    return _Likeness(shared_parts, same_name=written.name == recording.name)


def _is_namesake(file: Path | None, recordings: Sequence[Path]) -> bool:
    """Tests whether `file` has the name of one of the `recordings`, but other contents."""
    if file is None:
        return False
    return any(file.name == each.name and not filecmp.cmp(file, each, shallow=False) for each in recordings)


def _most_alike(names: Sequence[str], recording: Path) -> list[str]:
    """Returns the names that end most like the recording's path. There are none if no name has its stem."""
    likenesses = {name: _likeness(name, recording) for name in names}
    best = max(likenesses.values(), default=None)
    return [name for name, likeness in likenesses.items() if likeness == best and likeness.shared_parts]


def name_of(recordings: Sequence[Path], names: Sequence[str], table: Path) -> str:
    """Returns the one of the table's `names` that stands for the `recordings`, which are forms of one recording.

    The file itself is the best match, and the earlier of the `recordings` the better. Otherwise it may have been moved
    or converted, so the match is the path that ends most like its own, whatever the suffix.
    """
    files = {name: _located(name, table) for name in names}
    for recording in recordings:
        for name, file in files.items():
            if file is not None and file.samefile(recording):
                return name
    candidates = [name for name in names if not _is_namesake(files[name], recordings)]
    for recording in recordings:
        best = _most_alike(candidates, recording)
        if len(best) > 1:
            raise SubnyqError(
                f"{table} has events of {_listed(best)}, and any of them could be {recording}; "
                f"run subnyq events on {recording} alone"
            )
        if best:
            return best[0]
    raise NotInTable(
        f"{table} has events of {_listed(names)}, and none of {' or '.join(map(str, recordings))}; "
        f"run subnyq events on {recordings[0]}, or put that name in the table's file column"
    )
