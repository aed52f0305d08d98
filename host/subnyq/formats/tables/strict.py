"""Reads a table that subnyq wrote by the description in its sidecar, with no guessing."""

import zlib
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.formats import descriptions
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import cells
from subnyq.model.signal import Signal, signal_of
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.paths import own_sidecar, sidecar_of

KEPT_SAMPLES = "kept samples"  # the layout of `export`; the other has a row for each point of the grid


def fingerprint(path: Path) -> int:
    """Of the whole file, whatever its line endings have become."""
    found = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            found = zlib.crc32(block.replace(b"\r", b""), found)
    return found


def _columns(path: Path, wanted: list[int], **how: Any) -> Any:
    import pandas as pd

    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # whose usual parser can miss a float's last digits
        how["float_precision"] = "round_trip"
    return pd.read_csv(path, header=0, usecols=wanted, keep_default_na=False, compression=None, **how)


def _kept_samples(path: Path, labels: tuple[str, ...], length: int) -> np.ndarray:
    names = {cells.protect(cells.one_line(label)): c for c, label in enumerate(labels)}
    if len(names) < len(labels):
        raise SubnyqError(f"{path} lists channels that share a label, so they cannot be told apart; use the capture")
    table, data = _columns(path, [0, 2, 3], dtype={"channel": str}), np.full((length, len(labels)), np.nan)
    data[table["index"], table["channel"].map(names)] = table["value"]
    return data


def read(path: Path, options: ReadOptions) -> Signal | None:
    """None unless the file is as subnyq left it."""
    fields = own_sidecar(path)
    if "fingerprint" not in fields or fields["fingerprint"] != fingerprint(path):
        return None
    length, channels = fields["length"], len(fields["labels"])
    limits.check(path, length, channels)
    about = descriptions.from_fields(fields, (length, channels))
    assert about is not None
    if fields.get("layout") == KEPT_SAMPLES:
        data = _kept_samples(path, about.labels, length)
        fates = [("index", "counter"), ("time", "time"), ("channel", "labels"), ("value", "signal")]
    else:
        data = _columns(path, list(range(1, channels + 1)), dtype=float, na_values=[""]).to_numpy(copy=True)
        fates = [("time", "time"), *((label, "signal") for label in about.labels)]
        fates += [("marker", "markers")] * bool(about.markers)
    options.account.note(fates, f"{sidecar_of(path).name}, which subnyq wrote")
    return signal_of(about, data)


def with_what_still_holds(path: Path, signal: Signal) -> Signal:
    """For a table that was read without its sidecar: an earlier release's, or one that has since been edited."""
    if not (fields := own_sidecar(path)):
        return signal
    descriptions.check_version(fields)
    same_rows = fields.get("length") == len(signal.data)
    if "fingerprint" in fields:
        kept = "only its start and carrier were" if same_rows else "nothing was"
        warn(f"{path} has changed since subnyq wrote it, so {kept} taken from {sidecar_of(path).name}")
    start = datetime.fromisoformat(fields["start"]) if "start" in fields else signal.start
    return replace(signal, start=start, carrier=fields.get("carrier")) if same_rows else signal
