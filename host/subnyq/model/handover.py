"""Hands a signal over to pandas or to MNE-Python. Each takes a description and its samples (points, channels)."""

from datetime import UTC
from typing import Any

import numpy as np

from subnyq.model import units
from subnyq.model.description import Description
from subnyq.model.markers import BAD, Marker, Span
from subnyq.support.errors import warn
from subnyq.support.extras import optional


def to_pandas(about: Description, data: np.ndarray) -> Any:
    """Returns the DataFrame that `Signal.to_pandas` describes."""
    import pandas as pd

    time = pd.Index(np.arange(len(data)) / about.rate, name="time (s)")
    table = pd.DataFrame(data, time, list(about.labels), copy=True)
    table.attrs = {
        "rate": about.rate,
        "units": dict(zip(about.labels, about.units, strict=True)),
        "markers": list(about.markers),
        "start": about.start,
        "carrier": about.carrier,
    }
    return table


def to_mne(about: Description, data: np.ndarray, unit: str | None) -> Any:
    """Returns the RawArray that `Signal.to_mne` describes. `unit` is that of the channels that have none."""
    mne = optional("mne", "mne", "to_mne")
    if not unit and not any(about.units):
        warn('the signal has no unit, so MNE will not take it for EEG; give one, as in to_mne(unit="uV")')
    types = []
    scales = []
    for channel in about.channels:
        volts = units.factor(channel.unit or unit or "", "V")
        types.append(_voltage_type(channel.label) if volts else "misc")
        scales.append(volts or 1)
    info = mne.create_info(list(about.names), about.rate, types)
    raw = mne.io.RawArray((data * scales).T, info, verbose="error")
    if about.start and about.start.tzinfo:
        raw.set_meas_date(about.start.astimezone(UTC))
    elif about.start:
        raw.set_meas_date(about.start.replace(tzinfo=UTC))
    markers = about.markers_and_flaws
    annotations = mne.Annotations(
        onset=[marker.time for marker in markers],
        duration=[marker.duration for marker in markers],
        description=[BAD + marker.text if isinstance(marker, Span) else marker.text for marker in markers],
        ch_names=[_channels_of(about, marker) for marker in markers],
    )
    return raw.set_annotations(annotations)


def _voltage_type(label: str) -> str:
    """Returns MNE's type for a channel of voltages, from how its label begins."""
    prefix = label[:3].lower().replace("ekg", "ecg")
    return prefix if prefix in ("ecg", "emg", "eog") else "eeg"


def _channels_of(about: Description, marker: Marker) -> list[str]:
    """Returns the name of the one channel that a marker belongs to, or no name if it belongs to all."""
    if isinstance(marker, Span) and marker.channel in about.names:
        return [marker.channel]
    return []
