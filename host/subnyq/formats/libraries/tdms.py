"""National Instruments' TDMS, through npTDMS."""

from pathlib import Path
from typing import Any

import numpy as np

from subnyq.formats import clocks, timebase
from subnyq.formats.libraries import aligned, of_one_rate
from subnyq.formats.options import ReadOptions
from subnyq.model.quantities import time_unit
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.errors import warn
from subnyq.support.extras import optional


def _starts(channels: list[Any]) -> list[float]:
    """Seconds since 1970, or from the waveforms' own zero where none has a date. One without starts with the first."""
    stamps = [channel.properties.get("wf_start_time") for channel in channels]
    dates = [np.nan if stamp is None else stamp.astype("datetime64[us]").astype(int) / 1e6 for stamp in stamps]
    first = min((date for date in dates if date > 0), default=0.0)
    offsets = (float(channel.properties.get("wf_start_offset", 0)) for channel in channels)
    return [(date if date > 0 else first) + offset for date, offset in zip(dates, offsets, strict=True)]


def read(path: Path, options: ReadOptions) -> Signal:
    with path.open("rb") as raw, optional("nptdms", "tdms", path).TdmsFile.open(raw) as file:
        every = [c for group in file.groups() for c in group.channels() if len(c) and c.dtype.kind in "iufbM"]
        limits.check_declared(path, sum(map(len, every)))
        times = [c for c in every if c.dtype.kind == "M" or c.name.lower() in ("time", "timestamp", "time (s)")]
        found = [c for c in every if not any(c is time for time in times)]
        unique = len({c.name for c in found}) == len(found)
        labels = [c.name if unique else f"{c.group_name}/{c.name}" for c in found]
        steps = [c.properties.get("wf_increment") for c in found]
        rates = [float(f"{1 / step:.12g}") if step else None for step in steps]
        chosen = of_one_rate(path, labels, rates, options)
        channels, rate = [found[at] for at in chosen], rates[chosen[0]]
        labels, starts = [labels[at] for at in chosen], _starts(channels)
        limits.check(path, max(map(len, channels)), len(channels))
        data = aligned(path, labels, [channel[:] for channel in channels], starts, rate)
        if file.file_status.incomplete_final_segment:
            warn(f"{path} is cut short; its first {len(data)} samples were read")
        if rate is None and (time := next((c for c in times if len(c) == len(data)), None)) is not None:
            values, unit = time[:], options.time_unit or time_unit(time.properties.get("unit_string", ""))
            if values.dtype.kind == "M":
                values, unit = values.astype("datetime64[us]").astype(np.int64), "us"
            clock = clocks.from_numbers(path, time.name, values.astype(float), unit)
            rate, _, data = timebase.on_grid(path, clock, data, options)
            options.account.rate_from = f"the channel {time.name!r}"
            starts = [clock.origin]
    units = [str(c.properties.get("unit_string", "")) for c in channels]
    return Signal(data, options.rate_of(path, rate), labels, units, start=clocks.epoch_start(min(starts)))
