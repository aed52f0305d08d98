"""The time records of a Universal File Format file (data set 58, as text or binary), through pyuff."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from subnyq.formats import clocks, timebase
from subnyq.formats.damage import damaged, damaged_if
from subnyq.formats.libraries import aligned, of_one_rate
from subnyq.formats.options import ReadOptions
from subnyq.model.quantities import SECONDS, time_unit
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.extras import optional

_PYUFF_ERROR = Exception  # pyuff raises no narrower kind
_FUNCTION_SET = 58
_TIME_FUNCTIONS = (0, 1)  # general, and time response
_NOT_TIME_ABSCISSAS = (18, 19, 20)  # frequency, rpm and order
_DIRECTIONS = {1: "X", 2: "Y", 3: "Z", 4: "RX", 5: "RY", 6: "RZ"}
_STEP_PRECISION = 5e-6  # the file gives a step to six digits
_REQUIRED = ("func_type", "rsp_node", "rsp_dir", "num_pts", "abscissa_spacing", "abscissa_spec_data_type", "x", "data")

_BINARY_SET = re.compile(rb"\n +58b")
# Spaces after the -1 that delimits a set. In a text file, also those after the last number of a line of samples.
_PADDING_IN_BINARY = re.compile(rb"(    -1)[ \t]+(?=[\r\n]|\Z)")
_PADDING_IN_TEXT = re.compile(rb"(^    -1|[Ee][-+]\d+)[ \t]+(?=[\r\n]|\Z)", re.MULTILINE)

Record = dict[str, Any]


class _Series(NamedTuple):
    """A record's samples on an even grid."""

    rate: float
    start_s: float
    samples: np.ndarray


@contextmanager
def _without_trailing_spaces(path: Path) -> Iterator[Path]:
    """Yields the file, or a temporary copy without the spaces at the ends of lines that pyuff cannot read past."""
    content = path.read_bytes()
    padding = _PADDING_IN_BINARY if _BINARY_SET.search(content) else _PADDING_IN_TEXT
    content, padded_lines = padding.subn(rb"\1", content)
    if not padded_lines:
        del content  # since pyuff reads the whole file too
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.uff")
        copy.write_bytes(content)
        del content
        yield copy


def _read_records(path: Path) -> list[Record]:
    """Reads each data set 58, whatever its function is of."""
    pyuff = optional("pyuff", "uff", path)
    limits.check(path, path.stat().st_size // 4, 1)
    with _without_trailing_spaces(path) as trimmed, damaged_if(path, _PYUFF_ERROR):
        file = pyuff.UFF(str(trimmed))
        records = [file.read_sets(at) for at, kind in enumerate(file.get_set_types()) if kind == _FUNCTION_SET]
    if any(record.get(key) is None for record in records for key in _REQUIRED):
        raise damaged(path, "a record's header lacks a field")
    return records


def _text(record: Record, key: str) -> str:
    """Returns a field of text. The format writes NONE for an empty one."""
    text = str(record.get(key, "")).strip()
    return "" if text.upper() == "NONE" else text


def _is_of_time(record: Record) -> bool:
    return (
        record["func_type"] in _TIME_FUNCTIONS
        and record["abscissa_spec_data_type"] not in _NOT_TIME_ABSCISSAS
        and _text(record, "abscissa_axis_units_lab").lower() != "hz"
        and not np.iscomplexobj(record["data"])
    )


def _with_direction(name: str, record: Record) -> str:
    """Adds the direction of a record's response to the name of its measuring point, such as "Point 1 +Z"."""
    code = record["rsp_dir"]
    if not name or abs(code) not in _DIRECTIONS:
        return name
    sign = "-" if code < 0 else "+"
    return f"{name} {sign}{_DIRECTIONS[abs(code)]}"


def _labels(records: list[Record]) -> list[str]:
    """Returns the measuring points, the titles or the nodes: the first of those that tell all the records apart."""
    points = [_with_direction(_text(record, "rsp_ent_name"), record) for record in records]
    titles = [_text(record, "id1") for record in records]
    nodes = [_with_direction(f"node {record['rsp_node']}", record) for record in records]
    for labels in (points, titles, nodes):
        if all(labels) and len(set(labels)) == len(labels):
            return labels
    return [f"ch{at}" for at in range(len(records))]


def _series(path: Path, record: Record, options: ReadOptions) -> _Series:
    """Returns a record's samples, put on a grid if it gives each one's time."""
    count = record["num_pts"]
    if len(record["data"]) < count:
        warn(f"{path} is cut short; the first {len(record['data'])} of a record's {count} samples were read")
    unit_s = SECONDS[time_unit(_text(record, "abscissa_axis_units_lab")) or "s"]
    samples = record["data"][:count]
    times = record["x"][:count] * unit_s
    if not len(times) or not np.isfinite(times).all():
        raise damaged(path, "a record has no samples, or no times for them")
    start_s = float(times[0])
    if record["abscissa_spacing"]:  # which is even
        step_s = record["abscissa_inc"] * unit_s
        if not step_s > 0:
            raise damaged(path, f"a record's samples are {step_s:g} s apart")
        return _Series(timebase.simplest(1 / step_s, _STEP_PRECISION), start_s, samples)
    clock = clocks.Clock("its abscissa", times - times[0], by_host=False)
    rate, _, grid = timebase.on_grid(path, clock, samples[:, None], options)
    return _Series(options.rate_of(path, rate), start_s, grid[:, 0])


def _start(record: Record) -> datetime | None:
    """Returns the date in a record's third line, where it is by custom, or None."""
    try:
        return datetime.strptime(_text(record, "id3"), "%d-%b-%y %H:%M:%S")
    except ValueError:
        return None


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads the chosen time records as channels. They must have one rate."""
    all_records = _read_records(path)
    records = [record for record in all_records if _is_of_time(record)]
    if not records:
        raise SubnyqError(f"{path} has no whole time record (data set 58); export the time responses")
    left_out = len(all_records) - len(records)
    if left_out:
        warn(f"{path} has {left_out} records that are not of time, such as spectra, which were left out")
    all_labels = _labels(records)
    all_series = [_series(path, record, options) for record in records]
    chosen = of_one_rate(path, all_labels, [series.rate for series in all_series], options)
    labels = [all_labels[at] for at in chosen]
    units = [_text(records[at], "ordinate_axis_units_lab") for at in chosen]
    columns = [all_series[at].samples for at in chosen]
    starts_s = [all_series[at].start_s for at in chosen]
    rate = all_series[chosen[0]].rate
    return Signal(aligned(path, labels, columns, starts_s, rate), rate, labels, units, start=_start(records[0]))
