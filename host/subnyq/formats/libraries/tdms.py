"""National Instruments' TDMS, through npTDMS."""

from pathlib import Path
from typing import Any

import numpy as np

from subnyq.formats import clocks, timebase
from subnyq.formats.damage import damaged, damaged_if
from subnyq.formats.libraries import aligned, of_one_rate
from subnyq.formats.options import ReadOptions
from subnyq.model.quantities import time_unit
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.errors import warn
from subnyq.support.extras import optional

_NPTDMS_ERROR = Exception  # npTDMS raises this itself, for a segment or a type that it cannot read
_TIME_NAMES = ("time", "timestamp", "time (s)")


def _channels_with_numbers(path: Path, file: Any) -> list[Any]:
    """Returns the channels of every group that hold numbers or dates."""
    channels = [channel for group in file.groups() for channel in group.channels()]
    with damaged_if(path, _NPTDMS_ERROR):
        return [channel for channel in channels if len(channel) and channel.dtype.kind in "iufbM"]


def _values(path: Path, channel: Any) -> np.ndarray:
    with damaged_if(path, _NPTDMS_ERROR):
        return channel[:]


def _holds_times(channel: Any) -> bool:
    return channel.dtype.kind == "M" or channel.name.lower() in _TIME_NAMES


def _labels(channels: list[Any]) -> list[str]:
    """Returns the channels' names, with their groups' if some are the same."""
    names = [channel.name for channel in channels]
    if len(set(names)) == len(names):
        return names
    return [f"{channel.group_name}/{channel.name}" for channel in channels]


def _number(path: Path, channel: Any, name: str) -> float:
    """Returns a numeric property of a channel, or 0 if it has none."""
    with damaged_if(path, ValueError, TypeError):
        return float(channel.properties.get(name, 0))


def _unit(channel: Any) -> str:
    return str(channel.properties.get("unit_string", ""))


def _rate(path: Path, channel: Any) -> float | None:
    """Returns a waveform's rate in Hz, or None for a channel that is not one."""
    step_s = _number(path, channel, "wf_increment")
    if not step_s:
        return None
    if not 0 < 1 / step_s < np.inf:
        raise damaged(path, f"its samples are {step_s:g} s apart")
    return float(f"{1 / step_s:.12g}")


def _microseconds(dates: Any) -> Any:
    """Returns NumPy dates as whole microseconds since 1970."""
    return dates.astype("datetime64[us]").astype(np.int64)


def _starts_s(path: Path, channels: list[Any]) -> list[float]:
    """Returns each channel's first time in seconds since 1970, or from the waveforms' own zero if none has a date.

    A channel with no date starts with the earliest that has one.
    """
    dates_s = []
    for channel in channels:
        date = channel.properties.get("wf_start_time")
        dates_s.append(_microseconds(date) / 1e6 if isinstance(date, np.datetime64) else 0.0)
    earliest_s = min((date_s for date_s in dates_s if date_s > 0), default=0.0)
    pairs = zip(channels, dates_s, strict=True)
    return [max(date_s, earliest_s) + _number(path, channel, "wf_start_offset") for channel, date_s in pairs]


def _clock(path: Path, channel: Any, options: ReadOptions) -> clocks.Clock:
    """Returns the clock of a channel of times or dates."""
    values = _values(path, channel)
    unit = options.time_unit or time_unit(_unit(channel))
    if values.dtype.kind == "M":
        values = _microseconds(values)
        unit = "us"
    return clocks.from_numbers(path, channel.name, values.astype(float), unit)


def _to_signal(path: Path, file: Any, options: ReadOptions) -> Signal:
    """Reads the chosen channels of an open file."""
    numeric = _channels_with_numbers(path, file)
    limits.check_declared(path, sum(map(len, numeric)))
    candidates = [channel for channel in numeric if not _holds_times(channel)]
    all_labels = _labels(candidates)
    all_rates = [_rate(path, channel) for channel in candidates]
    chosen = of_one_rate(path, all_labels, all_rates, options)
    channels = [candidates[at] for at in chosen]
    labels = [all_labels[at] for at in chosen]
    rate = all_rates[chosen[0]]

    limits.check(path, max(map(len, channels)), len(channels))
    starts_s = _starts_s(path, channels)
    data = aligned(path, labels, [_values(path, channel) for channel in channels], starts_s, rate)
    if file.file_status.incomplete_final_segment:
        warn(f"{path} is cut short; its first {len(data)} samples were read")
    start_s = min(starts_s)
    time_channels = [channel for channel in numeric if _holds_times(channel) and len(channel) == len(data)]
    if rate is None and time_channels:
        clock = _clock(path, time_channels[0], options)
        rate, _, data = timebase.on_grid(path, clock, data, options)
        options.account.rate_from = f"the channel {time_channels[0].name!r}"
        start_s = clock.origin
    units = [_unit(channel) for channel in channels]
    return Signal(data, options.rate_of(path, rate), labels, units, start=clocks.epoch_start(start_s))


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads waveforms of one rate, or plain channels with a channel of their times."""
    nptdms = optional("nptdms", "tdms", path)
    with path.open("rb") as raw:
        with damaged_if(path, _NPTDMS_ERROR):
            file = nptdms.TdmsFile.open(raw)
        with file:
            return _to_signal(path, file, options)
