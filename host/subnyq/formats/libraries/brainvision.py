"""BrainVision's three files, through MNE."""

from pathlib import Path

import numpy as np

from subnyq.formats.options import ReadOptions
from subnyq.model.markers import BREAK, Break, Marker
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.extras import optional


def read(path: Path, options: ReadOptions) -> Signal:
    mne, header = optional("mne", "brainvision", path), path.with_suffix(".vhdr") if path.suffix != ".VHDR" else path
    for line in header.read_bytes().splitlines():
        if line.lower().startswith(b"numberofchannels="):
            limits.check(path, 1, int(line.partition(b"=")[2]))
    raw = mne.io.read_raw_brainvision(header, verbose="error")
    limits.check(path, raw.n_times, len(raw.ch_names), raw.info["sfreq"])
    # MNE gives volts; each channel's `range` is what it multiplied the file's own unit by.
    data = raw.get_data().T / np.array([channel["range"] for channel in raw.info["chs"]])
    units = [raw._orig_units.get(name, "").replace("n/a", "") for name in raw.ch_names]
    markers = []
    for note in raw.annotations:
        text, lasts = str(note["description"]), float(note["duration"])
        if not text.startswith("New Segment"):
            markers.append(Marker(float(note["onset"]), text, lasts if lasts * raw.info["sfreq"] > 1.5 else 0.0))
        elif note["onset"]:
            markers.append(Break(float(note["onset"]), BREAK))
    start = raw.info["meas_date"] and raw.info["meas_date"].replace(tzinfo=None)  # the file has local time
    return Signal(data, raw.info["sfreq"], raw.ch_names, units, markers, start=start)
