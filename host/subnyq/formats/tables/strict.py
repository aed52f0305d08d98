"""Reads a table that subnyq wrote by the description in its sidecar, with no guessing."""

import warnings
import zlib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from subnyq.formats import descriptions
from subnyq.formats.damage import damaged, damaged_if
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import escaping
from subnyq.model.description import Description
from subnyq.model.signal import Signal, signal_of
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.paths import sidecar_of

if TYPE_CHECKING:
    import pandas as pd

KEPT_SAMPLES = "kept samples"  # the layout of `export`; the other has a row for each point of the grid
_BLOCK_BYTES = 1 << 20
_MISMATCH = "it does not describe the table beside it"


def fingerprint(path: Path) -> int:
    """Returns a checksum of the whole file that stays the same whatever its line endings have become."""
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            checksum = zlib.crc32(block.replace(b"\r", b""), checksum)
    return checksum


def _read_columns(path: Path, positions: list[int], **how: Any) -> "pd.DataFrame":
    """Reads some columns, with each number exactly as it was written."""
    import pandas as pd

    # Before 3.1, pandas misses a float's last digits without "round_trip". From 3.1 it is always exact, and deprecates
    # the argument. Every exact call that does without it is about seven times slower there.
    with warnings.catch_warnings(), damaged_if(sidecar_of(path), ValueError):
        warnings.filterwarnings("ignore", "The 'float_precision' argument is deprecated")
        return pd.read_csv(
            path, usecols=positions, keep_default_na=False, compression=None, float_precision="round_trip", **how
        )


def _kept_samples(path: Path, about: Description) -> np.ndarray:
    """Reads a row of index, time, channel and value for each kept sample, as (samples, channels) with NaN between."""
    channel_of = {escaping.protect(escaping.one_line(label)): channel for channel, label in enumerate(about.labels)}
    if len(channel_of) < len(about.labels):
        raise SubnyqError(f"{path} lists channels that share a label, so they cannot be told apart; use the capture")
    frame = _read_columns(path, [0, 2, 3], dtype={"index": np.int64, "channel": str, "value": float})
    if list(frame.columns) != ["index", "channel", "value"]:
        raise damaged(sidecar_of(path), _MISMATCH)
    channels = frame["channel"].map(channel_of)
    if channels.isna().any() or not frame["index"].between(0, about.length - 1).all():
        raise damaged(sidecar_of(path), _MISMATCH)
    data = np.full((about.length, len(about.labels)), np.nan)
    data[frame["index"], channels.astype(int)] = frame["value"]
    return data


def _grid_samples(path: Path, about: Description) -> np.ndarray:
    """Reads a row of the time, the channels and any markers for each point of the grid, as (samples, channels)."""
    frame = _read_columns(path, list(range(1, len(about.labels) + 1)), dtype=float, na_values=[""])
    if len(frame) != about.length:
        raise damaged(sidecar_of(path), _MISMATCH)
    data: np.ndarray = frame.to_numpy(copy=True)
    return data


def read(path: Path, options: ReadOptions) -> Signal | None:
    """Reads a table by its sidecar. Returns None unless the file is as subnyq left it."""
    sidecar = descriptions.read_sidecar(path)
    if sidecar is None or sidecar.fingerprint is None or sidecar.fingerprint != fingerprint(path):
        return None
    limits.check(path, sidecar.length, len(sidecar.labels))
    about = sidecar.description(sidecar_of(path))
    if sidecar.layout == KEPT_SAMPLES:
        data = _kept_samples(path, about)
        roles = [("index", "counter"), ("time", "time"), ("channel", "labels"), ("value", "signal")]
    else:
        data = _grid_samples(path, about)
        roles = [("time", "time"), *((label, "signal") for label in about.labels)]
        if about.markers:
            roles.append(("marker", "markers"))
    options.account.note(roles, rate_from=f"{sidecar_of(path).name}, which subnyq wrote")
    return signal_of(about, data)


def with_what_still_holds(path: Path, signal: Signal) -> Signal:
    """Adds a sidecar's start and carrier to a table that was read without it: an early release's, or an edited one."""
    sidecar = descriptions.read_sidecar(path)
    if sidecar is None:
        return signal
    has_same_rows = sidecar.length == len(signal.data)
    if sidecar.fingerprint is not None:
        kept = "only its start and carrier were" if has_same_rows else "nothing was"
        warn(f"{path} has changed since subnyq wrote it, so {kept} taken from {sidecar_of(path).name}")
    if not has_same_rows:
        return signal
    return replace(signal, start=sidecar.start or signal.start, carrier=sidecar.carrier)
