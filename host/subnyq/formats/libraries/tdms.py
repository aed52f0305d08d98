"""National Instruments' TDMS, through npTDMS."""

from pathlib import Path

import numpy as np

from subnyq import limits
from subnyq.errors import warn
from subnyq.formats import timebase
from subnyq.formats.libraries import of_one_rate
from subnyq.formats.options import Options
from subnyq.lazy import optional
from subnyq.signal import Signal

SELECTS_CHANNELS = True


def read(path: Path, options: Options) -> Signal:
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
        limits.check(path, max(map(len, channels)), len(channels))
        data = np.full((max(map(len, channels)), len(channels)), np.nan)
        for at, channel in enumerate(channels):
            data[: len(channel), at] = channel[:]
        if file.file_status.incomplete_final_segment:
            warn(f"{path} is cut short; its first {len(data)} samples were read")
        if rate is None and (time := next((c for c in times if len(c) == len(data)), None)) is not None:
            values, unit = time[:], options.time_unit or time.properties.get("unit_string")
            if values.dtype.kind == "M":
                values, unit = values.astype("datetime64[us]").astype(np.int64), "us"
            rate, positions = timebase.grid(path, timebase.from_numbers(path, time.name, values.astype(float), unit))
            data = timebase.place(path, data, positions)
    stamp = channels[0].properties.get("wf_start_time")
    start = timebase.epoch_start(stamp.astype("datetime64[us]").astype(int) / 1e6) if stamp is not None else None
    units = [str(c.properties.get("unit_string", "")) for c in channels]
    return Signal(data, options.rate_of(path, rate), [labels[at] for at in chosen], units, start=start)
