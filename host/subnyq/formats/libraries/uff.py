"""The time records of a Universal File Format file (data set 58, as text or binary), through pyuff."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.formats import clocks, timebase
from subnyq.formats.libraries import aligned, of_one_rate
from subnyq.formats.options import ReadOptions
from subnyq.model.quantities import SECONDS, time_unit
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.extras import optional

_TIME_RESPONSE, _GENERAL = 1, 0  # function types
_FREQUENCY, _RPM, _ORDER = 18, 19, 20  # types of abscissa that are not time
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


def _text(record: dict[str, Any], key: str) -> str:
    text = str(record.get(key, "")).strip()
    return "" if text.upper() == "NONE" else text


def _is_time(record: dict[str, Any]) -> bool:
    against_time = record["abscissa_spec_data_type"] not in (_FREQUENCY, _RPM, _ORDER)
    against_time &= _text(record, "abscissa_axis_units_lab").lower() != "hz"
    return record["func_type"] in (_TIME_RESPONSE, _GENERAL) and against_time and not np.iscomplexobj(record["data"])


def _labels(records: list[dict[str, Any]]) -> list[str]:
    """The first of the measuring point, the title and the node that tells all the records apart."""

    def point(record: dict[str, Any], name: str) -> str:
        way = record["rsp_dir"]
        return f"{name} {'+-'[way < 0]}{_DIRECTIONS[abs(way)]}" if name and 0 < abs(way) < len(_DIRECTIONS) else name

    for labels in (
        [point(record, _text(record, "rsp_ent_name")) for record in records],
        [_text(record, "id1") for record in records],
        [point(record, f"node {record['rsp_node']}") for record in records],
    ):
        if all(labels) and len(set(labels)) == len(labels):
            return labels
    return [f"ch{at}" for at in range(len(records))]


def _evenly(path: Path, record: dict[str, Any], options: ReadOptions) -> tuple[float, float, np.ndarray]:
    """The rate, the time of the first sample, and the samples."""
    count, unit = record["num_pts"], SECONDS[time_unit(_text(record, "abscissa_axis_units_lab")) or "s"]
    if len(record["data"]) < count:
        warn(f"{path} is cut short; the first {len(record['data'])} of a record's {count} samples were read")
    data, times = record["data"][:count], record["x"][:count] * unit
    if record["abscissa_spacing"]:
        return timebase.simplest(1 / (record["abscissa_inc"] * unit), 5e-6), float(times[0]), data  # six digits
    clock = clocks.Clock("its abscissa", times - times[0], False)
    rate, _, spread = timebase.on_grid(path, clock, data[:, None], options)
    return options.rate_of(path, rate), float(times[0]), spread[:, 0]


def _start(record: dict[str, Any]) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(_text(record, "id3"), "%d-%b-%y %H:%M:%S")
    return None


def read(path: Path, options: ReadOptions) -> Signal:
    pyuff = optional("pyuff", "uff", path)
    limits.check(path, path.stat().st_size // 4, 1)
    try:
        file = pyuff.UFF(str(path))
        every = [file.read_sets(int(at)) for at in np.flatnonzero(np.equal(file.get_set_types(), 58))]
    except Exception as error:  # pyuff raises no narrower kind
        raise ValueError(str(error)) from error
    if not (records := list(filter(_is_time, every))):
        raise SubnyqError(f"{path} has no whole time record (data set 58); export the time responses")
    if len(records) < len(every):
        warn(
            f"{path} has {len(every) - len(records)} records that are not of time, such as spectra, which were left out"
        )
    labels, found = _labels(records), [_evenly(path, record, options) for record in records]
    chosen = of_one_rate(path, labels, [rate for rate, _, _ in found], options)
    labels, (rates, starts, columns) = [labels[at] for at in chosen], zip(*(found[at] for at in chosen), strict=True)
    units = [_text(records[at], "ordinate_axis_units_lab") for at in chosen]
    return Signal(aligned(path, labels, columns, starts, rates[0]), rates[0], labels, units, start=_start(records[0]))
