"""BrainVision's three files, through MNE."""

import configparser
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.formats.damage import damaged_if
from subnyq.formats.libraries import companions
from subnyq.formats.options import ReadOptions
from subnyq.model.markers import BREAK, Break, Marker
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.extras import optional

_MNE_ERRORS = (configparser.Error, ValueError, TypeError, LookupError, ArithmeticError, RuntimeError, OSError)


def _check_channel_count(header: Path) -> None:
    """Refuses too many channels before MNE allocates for them."""
    for line in header.read_bytes().splitlines():
        key, _, value = line.partition(b"=")
        if key.lower() == b"numberofchannels":
            with damaged_if(header, ValueError):
                count = int(value)
            limits.check(header, 1, count)


def _markers(annotations: Any, rate: float) -> list[Marker]:
    """Turns MNE's annotations into markers. Each segment but the first begins with a break."""
    markers = []
    for annotation in annotations:
        time = float(annotation["onset"])
        text = str(annotation["description"])
        duration = float(annotation["duration"])
        if not text.startswith("New Segment"):
            lasts = duration * rate > 1.5  # the file gives an instant the length of one sample
            markers.append(Marker(time, text, duration if lasts else 0.0))
        elif time:
            markers.append(Break(time, BREAK))
    return markers


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads a recording, given any one of its files."""
    mne = optional("mne", "brainvision", path)
    header = companions.header_of(path, ".vhdr")
    _check_channel_count(header)
    with companions.with_lower_case_suffix(header) as header_for_mne:
        with damaged_if(path, *_MNE_ERRORS):
            raw = mne.io.read_raw_brainvision(header_for_mne, verbose="error")
        rate = raw.info["sfreq"]
        limits.check(path, raw.n_times, len(raw.ch_names), rate)
        with damaged_if(path, *_MNE_ERRORS):
            volts = raw.get_data().T
    # Each channel's `range` is what MNE multiplied the file's own unit by.
    data = volts / np.array([channel["range"] for channel in raw.info["chs"]])
    units = [raw._orig_units.get(name, "").replace("n/a", "") for name in raw.ch_names]
    start = raw.info["meas_date"]
    if start:
        start = start.replace(tzinfo=None)  # the file has local time, which MNE calls UTC
    return Signal(data, rate, raw.ch_names, units, _markers(raw.annotations, rate), start=start)
