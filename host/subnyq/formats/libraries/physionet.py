"""PhysioNet's WFDB records, through wfdb."""

from pathlib import Path

import numpy as np

from subnyq.formats.libraries import of_one_rate
from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Marker, Signal
from subnyq.support import limits
from subnyq.support.errors import warn
from subnyq.support.extras import optional


def read(path: Path, options: ReadOptions) -> Signal:
    wfdb, name = optional("wfdb", "wfdb", path), str(path.resolve().with_suffix(""))
    header = wfdb.rdheader(name)
    frames = getattr(header, "samps_per_frame", None) or [1]
    limits.check(path, (header.sig_len or 1) * max(each or 1 for each in frames), header.n_sig, header.fs)
    if files := getattr(header, "file_name", None):
        limits.check_declared(path.with_name(Path(files[0]).name), header.sig_len or 1)
    record = wfdb.rdrecord(name, smooth_frames=False)
    labels = [label or f"ch{at}" for at, label in enumerate(record.sig_name or [])]
    rates = [float(record.fs * each) for each in record.samps_per_frame or []]
    chosen = of_one_rate(path, labels, rates, options)
    markers = []
    if Path(name + ".atr").exists():
        notes = wfdb.rdann(name, "atr")
        texts = (f"{symbol} {words}".strip("\0 ") for symbol, words in zip(notes.symbol, notes.aux_note, strict=True))
        markers = [Marker(float(at / (notes.fs or record.fs)), t) for at, t in zip(notes.sample, texts, strict=True)]
    elif others := [suffix for suffix in (".qrs", ".ann", ".ecg") if Path(name + suffix).exists()]:
        warn(f"{path} has annotations in {others[0]}, which were not read; rename that file to .atr to have them")
    data = np.column_stack([record.e_p_signal[at] for at in chosen])
    units = [record.units[at] or "" for at in chosen]
    return Signal(data, rates[chosen[0]], [labels[at] for at in chosen], units, markers, start=record.base_datetime)
