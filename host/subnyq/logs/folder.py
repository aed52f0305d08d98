"""The folder into which logs are fetched, with a capture for each recording.

Captures are numbered in the order in which they were recorded, so that their names sort by time even where the date is
not known. A recording that the folder has already is recognised by its content, and is not written again.
"""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from subnyq.capture.compaction import compact
from subnyq.capture.layout import Header
from subnyq.capture.reader import Reader
from subnyq.codec.opening import open_capture
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs

_NUMBERED = re.compile(r"(\d{6,})_.*\.snq")

Key = tuple[object, object]  # a recording's power-up, and the uptime at its start


def _key_of(header: Header) -> Key:
    return header.source.get("power_up"), header.source.get("uptime_us")


def _fingerprint(path: Path) -> bytes:
    """Reads a capture from the disk, and gives a hash of every value, gap and marker in it."""
    capture = open_capture(path)
    digest = hashlib.sha256()
    for _, piece in capture.covered():
        digest.update(piece.tobytes())
    contents = capture.reader.contents
    markers = sorted(contents.markers_at_its_rate(capture.header))  # as they are once it is repacked
    digest.update(repr((contents.length, contents.damaged_bytes, capture.gaps, markers)).encode())
    return digest.digest()


def numbered_name(number: int, start: datetime | None) -> str:
    """Names a capture by its place in a series, and by its local date and time."""
    return f"{number:06d}_{start.strftime('%Y-%m-%dT%H-%M-%S') if start else 'undated'}.snq"


def next_number(folder: Path) -> int:
    """Gives the number after the highest in the names of a folder's captures."""
    matches = (_NUMBERED.fullmatch(name) for name in os.listdir(folder))
    return max((int(match[1]) for match in matches if match), default=0) + 1


def open_folder(path: Path, outputs: Outputs) -> None:
    """Makes a folder of numbered captures if there is none, and locks it until the block of `outputs` ends."""
    if path.suffix.lower() == ".snq" or path.is_file():
        raise SubnyqError(f"{path} is the name of a file; give a folder for the captures")
    path.mkdir(parents=True, exist_ok=True)
    outputs.lock(path / "captures")


class Folder:
    """An open folder. `added` and `found` list this fetch's captures that are new, and those that it had already."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.added: list[Path] = []
        self.found: list[Path] = []
        self._number = next_number(path)
        self._captures: dict[Key, list[Path]] = defaultdict(list)
        for capture in sorted(path.glob("*.snq")):
            try:
                self._captures[_key_of(Reader(capture).header)].append(capture)
            except SubnyqError:  # it is no capture, or too damaged to stand for one
                continue

    def add(self, header: Header, start: datetime | None, write: Callable[[Path], bool]) -> Path | None:
        """Adds the capture that `write` writes, unless it returns False or the folder has it. Returns it if it is new.

        When this returns, the recording has been read back from the disk and found whole.
        """
        with Outputs(force=False) as outputs:
            output = outputs.reserve(self.path / numbered_name(self._number, start))
            with output.writing() as temporary:
                fingerprint = _fingerprint(temporary) if write(temporary) else None
            same = [path for path in self._captures[_key_of(header)] if _fingerprint(path) == fingerprint]
            if fingerprint is None or same:
                output.discard()
                self.found += same[:1]
                return None
            output.publish()
            compact(output)
        if _fingerprint(output.path) != fingerprint:
            raise SubnyqError(f"{output.path} does not read back as it was written; fetch to another disk")
        self._number += 1
        self.added.append(output.path)
        return output.path

    def sync(self) -> None:
        """Makes sure that the captures' names are on the disk too. Windows has no call for that."""
        if os.name != "nt":
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
