"""The demo's folder. A manifest lists what a demo wrote there, so that the next one replaces only those files."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from subnyq.support.outputs import Output, Outputs

MANIFEST = ".subnyq-demo.json"  # holds each file's checksum
_MANIFEST_VERSION = 1


class DemoFiles(NamedTuple):
    """The files that a demo writes."""

    capture: Output
    edf: Output
    picture: Output
    page: Output


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_manifest(folder: Path) -> dict[str, str]:
    """Returns each file's checksum by its name. A manifest that is missing or damaged lists no file."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    if isinstance(manifest, dict) and isinstance(manifest.get("sha256"), dict):
        return manifest["sha256"]
    return {}


def _write_manifest(folder: Path, checksums: dict[str, str]) -> None:
    text = json.dumps({"version": _MANIFEST_VERSION, "sha256": checksums})
    with Outputs(force=True) as outputs, outputs.reserve(folder / MANIFEST).writing() as temporary:
        temporary.write_text(text, "utf-8")


@contextmanager
def reserve_files(folder: Path, source: Path | None, force: bool) -> Iterator[DemoFiles]:
    """Reserves the demo's files, and lists those that get written. An earlier demo's, if unchanged, need no `force`."""
    folder.mkdir(parents=True, exist_ok=True)
    checksums = _read_manifest(folder)
    reserved = []
    try:
        with Outputs(force, [source]) as outputs:
            for name in ("demo.snq", "demo.edf", "demo.png", "demo.html"):
                path = folder / name
                is_own = name in checksums and path.is_file() and _checksum(path) == checksums[name]
                reserved.append(outputs.reserve(path, own=is_own))
            yield DemoFiles(*reserved)
    finally:  # the capture is there even if the demo was interrupted
        written = {file.path.name: _checksum(file.path) for file in reserved if file.published}
        if written:
            _write_manifest(folder, checksums | written)
