"""PhysioNet's WFDB records, through wfdb."""

import os
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from subnyq.formats.damage import damaged_if
from subnyq.formats.libraries import companions, of_one_rate
from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Marker, Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.extras import optional

_WFDB_ERROR = Exception  # wfdb raises this itself, for a header or samples that it cannot read
_OTHER_ANNOTATIONS = (".qrs", ".ann", ".ecg")


def _check_declared_size(path: Path, header: Any, folder: Path) -> None:
    """Checks the header's sizes against the limits, and against its first file of samples, which is in `folder`."""
    frames = header.sig_len or 1
    # The header of a record of several segments has neither of these fields.
    samples_a_frame = getattr(header, "samps_per_frame", None) or [1]
    file_names = getattr(header, "file_name", None)
    limits.check(path, frames * max(count or 1 for count in samples_a_frame), header.n_sig, header.fs)
    if file_names:
        samples_file = folder / Path(file_names[0]).name
        if not os.path.isfile(samples_file):  # which, unlike Path.is_file, takes a name that is too long
            raise SubnyqError(f"{path} needs {samples_file.name!r:.80} beside it; copy all the recording's files")
        limits.check_declared(samples_file, frames)


def _markers(wfdb: ModuleType, path: Path, record_name: str, frame_rate: float) -> list[Marker]:
    """Reads the record's reference annotations, if it has any."""
    if not Path(record_name + ".atr").exists():
        others = [suffix for suffix in _OTHER_ANNOTATIONS if Path(record_name + suffix).exists()]
        if others:
            warn(f"{path} has annotations in {others[0]}, which were not read; rename that file to .atr to have them")
        return []
    with damaged_if(path.with_suffix(".atr"), _WFDB_ERROR):
        annotations = wfdb.rdann(record_name, "atr")
        rows = list(zip(annotations.sample, annotations.symbol, annotations.aux_note, strict=True))
    rate = annotations.fs or frame_rate
    return [Marker(float(sample / rate), f"{symbol} {note}".strip("\0 ")) for sample, symbol, note in rows]


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads the chosen channels of a record, given its header or its samples. They must have one rate."""
    wfdb = optional("wfdb", "wfdb", path)
    with companions.with_lower_case_suffix(companions.header_of(path.resolve(), ".hea")) as header_file:
        record_name = str(header_file.with_suffix(""))
        with damaged_if(path, _WFDB_ERROR):
            header = wfdb.rdheader(record_name)
        _check_declared_size(path, header, header_file.parent)
        with damaged_if(path, _WFDB_ERROR):
            record = wfdb.rdrecord(record_name, smooth_frames=False)
        markers = _markers(wfdb, path, record_name, record.fs)
    all_labels = [label or f"ch{at}" for at, label in enumerate(record.sig_name or [])]
    all_rates = [float(record.fs * count) for count in record.samps_per_frame or []]
    chosen = of_one_rate(path, all_labels, all_rates, options)
    return Signal(
        np.column_stack([record.e_p_signal[at] for at in chosen]),
        rate=all_rates[chosen[0]],
        labels=[all_labels[at] for at in chosen],
        units=[record.units[at] or "" for at in chosen],
        markers=markers,
        start=record.base_datetime,
    )
