"""The demo: a known signal through the virtual board, and every view of the result."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from subnyq import formats
from subnyq.accuracy.plots import draw_recovery
from subnyq.capture.file import Capture
from subnyq.live.board import Board
from subnyq.model.signal import Signal, signal_of
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.rival import SlowerAdc
from subnyq.recovery.whole import fill
from subnyq.reporting.report import report
from subnyq.support.outputs import Output, Outputs

_LONGEST_REAL_TIME_S = 10
_NAMES = ("demo.snq", "demo.edf", "demo.png", "demo.html")
_MANIFEST = ".subnyq-demo.json"  # the checksum of each file that a demo wrote in that folder
_MANIFEST_VERSION = 1


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_manifest(folder: Path) -> dict[str, str]:
    """Empty if there is none, or if it is damaged."""
    with suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
        return dict(json.loads((folder / _MANIFEST).read_bytes())["sha256"])
    return {}


def _write_manifest(folder: Path, checksums: dict[str, str]) -> None:
    with Outputs(force=True) as outputs, outputs.reserve(folder / _MANIFEST).writing() as temporary:
        temporary.write_text(json.dumps({"version": _MANIFEST_VERSION, "sha256": checksums}), "utf-8")


@contextmanager
def files_in(folder: Path, source: Path | None, force: bool) -> Iterator[list[Output]]:
    """Yields the capture, the EDF file, the picture and the page. An earlier demo's, if unchanged, need no `force`."""
    folder.mkdir(parents=True, exist_ok=True)
    checksums = _read_manifest(folder)
    files = []
    try:
        with Outputs(force, [source]) as outputs:
            for name in _NAMES:
                path = folder / name
                is_own = name in checksums and path.is_file() and _checksum(path) == checksums[name]
                files.append(outputs.reserve(path, own=is_own))
            yield files
    finally:  # the capture is there even if the demo was interrupted
        written = {file.path.name: _checksum(file.path) for file in files if file.published}
        if written:
            _write_manifest(folder, checksums | written)


def board_for(original: Signal, adc: str | None) -> Board:
    return Board.virtual(original, fast=original.duration > _LONGEST_REAL_TIME_S, adc=adc)


def show(original: Signal, snq: Path, title: str, edf: Output, picture: Output, page: Output) -> dict[str, np.ndarray]:
    """Recovers the capture `snq` of `original` into the three files. Returns each channel's figures, by heading."""
    capture = Capture(snq)
    kept = np.concatenate(list(capture.grid()))
    result = fill(kept, RecoveryOptions().allowing_for(capture.header.samplings()))
    formats.save(edf, signal_of(capture.about.as_recovered(), result.data))
    draw_recovery(picture, title, original, kept, result)
    report(page, snq, reference=original)
    errors = errors_over([(original.data, result.data)])
    rival, spent = SlowerAdc(original.data), np.mean(~np.isnan(kept), axis=0)
    theirs = np.array([rival.prdn(ratio)[c] for c, ratio in enumerate(spent)])
    return {
        "conversions (%)": 100 * spent,
        "CC (%)": errors["cc"],
        "PRDN (%)": errors["prdn"],
        "slower ADC's PRDN (%)": theirs,
    }
