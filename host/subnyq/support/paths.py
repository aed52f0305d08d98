"""Checks on the paths that users give, and the files that go with one."""

import json
import os
import re
from pathlib import Path
from typing import Any

from subnyq.support.errors import SubnyqError

# EEGLAB, WFDB and BrainVision.
_FORMATS_OF_SEVERAL_FILES = ((".set", ".fdt"), (".hea", ".dat", ".atr"), (".vhdr", ".vmrk", ".eeg"))
_WINDOWS_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM[1-9]|LPT[1-9]) *(\.|$)", re.IGNORECASE)
_NOT_IN_WINDOWS_NAMES = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$')


def check_readable(path: Path) -> None:
    """Refuses a path that is not a file with content. One that may not be read raises the system's error."""
    if not path.exists():
        raise SubnyqError(f"{path} does not exist; check the path")
    if not path.is_file():
        raise SubnyqError(f"{path} is not a file; check the path")
    if not path.stat().st_size:
        raise SubnyqError(f"{path} is empty; check that it was saved whole")
    path.open("rb").close()


def check_windows_name(path: Path) -> None:
    """Refuses a name that Windows would refuse only after the work, or would take for a device or a hidden stream."""
    if found := _NOT_IN_WINDOWS_NAMES.search(path.name):
        raise SubnyqError(f"{path} has a {found[0]!r} where Windows allows none; choose another name")
    if _WINDOWS_DEVICE.match(path.name):
        raise SubnyqError(f"{path} is the name of a device on Windows; choose another name")


def check_folder(path: Path) -> None:
    """Refuses an output's path that cannot be an ordinary file in a folder that exists."""
    if os.name == "nt" and not path.is_dir():
        check_windows_name(path)
    if not path.parent.is_dir():
        raise SubnyqError(f"the folder {path.parent} does not exist; create it first")
    if path.is_dir():
        raise SubnyqError(f"{path} is a folder; give a file name")
    if path.exists() and not path.is_file():
        raise SubnyqError(f"{path} is a device or a pipe; give the name of an ordinary file")


def sidecar_of(path: Path) -> Path:
    """Returns the JSON file that holds a description when its format has no place for one."""
    return path.with_name(path.name + ".json")


def own_sidecar(path: Path) -> dict[str, Any]:
    """Returns the fields of a file's sidecar, or none if it has no sidecar or that is another program's."""
    try:
        fields = json.loads(sidecar_of(path).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    is_ours = isinstance(fields, dict) and "subnyq" in fields
    return fields if is_ours else {}


def files_of(path: Path) -> list[Path]:
    """Lists what reading `path` may open: itself, its sidecar, and the rest of a format of several files."""
    if not path.name:
        return [path]
    files = [path, sidecar_of(path)]
    for suffixes in _FORMATS_OF_SEVERAL_FILES:
        if path.suffix.lower() in suffixes:
            files += [path.with_suffix(suffix) for suffix in suffixes]
    return files


def free_name(path: Path) -> Path:
    """Numbers the name of an output that the user did not name, if need be, so that nothing is overwritten."""
    candidate = path
    number = 1
    while candidate.exists():
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


def check_capture_name(path: Path) -> None:
    if path.suffix.lower() != ".snq":
        raise SubnyqError(f"{path} would hold a capture; end its name with .snq")
