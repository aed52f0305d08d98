"""Reads a text table as a signal."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from subnyq.errors import SubnyqError, warn
from subnyq.formats import timebase
from subnyq.formats.instruments import labview, preambles
from subnyq.formats.options import Options
from subnyq.formats.tables import cells, decoding, layout, roles, table
from subnyq.formats.tables.roles import Roles
from subnyq.formats.tables.table import Column
from subnyq.formats.triggers import trigger_markers
from subnyq.signal import Marker, Signal, select

_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|^\W*(?:rate|fs|srate))(?:_hz)?\W*?(?:[(\[](?P<before>k?hz)[)\]])?[\s:=,;\"]*"
    r"(?P<number>\d+(?:[ ,.]\d{3}(?!\d))*(?:[.,]\d+)?(?:e[-+]?\d+)?)[\s,;]*(?P<after>k?hz)?",
    re.I | re.M,
)


@dataclass(frozen=True)
class Rows:
    """A table before it is put on a grid."""

    found: Roles
    data: np.ndarray
    preamble: list[str]
    decimal: str

    @property
    def labels(self) -> list[str]:
        labels: dict[str, None] = {}
        for at, column in enumerate(self.found.signals):
            name, copy = column.name or f"ch{at}", 1
            while (label := name if copy == 1 else f"{name} {copy}") in labels:
                copy += 1
            labels[label] = None
        return list(labels)

    def signal(self, data: np.ndarray, rate: float, markers: list[Marker]) -> Signal:
        return Signal(data, rate, self.labels, [column.unit for column in self.found.signals], markers)


def _stated_rate(path: Path, rows: Rows, options: Options) -> float | None:
    if not (found := _STATED_RATE.search("\n".join(rows.preamble))):
        return None
    number = found["number"].replace(" ", "")
    if (
        re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", number)
        and (rows.decimal not in number or number[0] != "0")
        and "," in number
    ):
        if options.rate is None:
            raise SubnyqError(f"{path} states its rate as {number!r}, a decimal or thousands; give --rate")
        return None
    thousands = "," if number.rfind(".") > number.rfind(",") else "."
    return float(number.replace(thousands, "").replace(",", ".")) * (
        1000 if (found["before"] or found["after"] or "").lower() == "khz" else 1
    )


def _rows_to_keep(path: Path, columns: list[Column], blank: np.ndarray, policy: str | None) -> np.ndarray:
    """An empty row is a gap only where no time or counter column could show a gap instead."""
    missing = np.array([c.texts.isna().to_numpy() if c.numbers is None else np.isnan(c.numbers) for c in columns])
    empty: np.ndarray = np.logical_and.reduce(missing)
    if not empty.any() or policy == "skip":
        return ~empty
    found = roles.assign([_subset(column, ~empty) for column in columns])
    if found.times or found.counted is not None:
        return ~empty
    if policy == "missing":
        return np.ones_like(empty)
    skipped = empty if (empty & ~blank).sum() <= 1 and not missing[:, ~empty].any() and len(columns) > 1 else blank
    if (empty & ~skipped).any() or (len(columns) == 1 and empty.mean() < 0.45) or (skipped & ~blank).any():
        taken = "missing samples" if (empty & ~skipped).any() else "nothing, and skipped"
        warn(f"{path} has {empty.sum()} empty rows, taken for {taken}; say which with --empty-rows skip|missing")
    return ~skipped


def _subset(column: Column, keep: np.ndarray) -> Column:
    numbers = None if column.numbers is None else column.numbers[keep]
    return Column(column.name, column.unit, numbers, column.texts[keep], column.is_clock)


def parse(path: Path, data: bytes, options: Options) -> Rows:
    decimal = options.decimal
    if labview.is_labview(data):
        data, decimal = labview.as_table(path, data)
    form = layout.sniff(path, data, decimal)
    columns, blank = table.parse(path, data, form, text_columns=roles.MARKERS)
    if not (keep := _rows_to_keep(path, columns, blank, options.empty_rows)).all():
        columns = [_subset(column, keep) for column in columns]
    found = roles.assign(columns)
    if not found.signals:
        raise SubnyqError(f"{path} has times, counters or text but no signal; give a table with a column of samples")
    return Rows(found, np.array([column.numbers for column in found.signals]).T, form.preamble, form.decimal)


def _markers(found: Roles, positions: np.ndarray, rate: float) -> list[Marker]:
    markers = []
    for column in found.markers:
        if column.numbers is not None and not np.isnan(column.numbers).any():
            markers += [
                m._replace(time=float(positions[round(m.time)] / rate)) for m in trigger_markers(column.numbers, 1)
            ]
            continue
        for at in np.flatnonzero(column.texts.notna().to_numpy()):
            text = str(column.texts.iloc[at]) if column.numbers is None else f"{column.numbers[at]:g}"
            markers += cells.cell_markers(text, float(positions[at] / rate))
    return markers


def to_signal(path: Path, rows: Rows, options: Options) -> Signal:
    rate, positions = _stated_rate(path, rows, options), rows.found.counted
    known = rate or options.rate
    if not known or positions is None:
        try:
            if clock := roles.clock(path, rows.found.times, options.time_unit):
                measured, positions = timebase.grid(path, clock, positions)
                if known and abs(measured / known - 1) > 0.02:
                    warn(
                        f"the times in {path} imply {measured:g} Hz, but {known:g} Hz was "
                        f"{'given' if options.rate else 'stated'} and is used"
                    )
                rate = known or measured
        except SubnyqError as error:
            if not known:
                raise
            if isinstance(error, timebase.Irregular):
                warn(f"{path} has irregular times, which were ignored in favour of {known:g} Hz")
    rate = options.rate_of(path, rate)
    data = timebase.place(path, rows.data, positions)
    if len(data) > len(rows.data):
        warn(f"{path} skips {len(data) - len(rows.data)} rows, which are now missing samples")
    markers = _markers(rows.found, np.arange(len(data)) if positions is None else positions, rate)
    return preambles.finish(rows.signal(data, rate, markers), rows.preamble)


def read(path: Path, options: Options) -> Signal:
    return to_signal(path, parse(path, decoding.utf8(path, options.encoding), options), options)


def read_timed(path: Path, options: Options) -> tuple[np.ndarray, Signal] | None:
    """Each row's time in seconds, and the rows as a Signal at `options.rate`. None without exact times."""
    rows = parse(path, decoding.utf8(path, options.encoding), options)
    try:
        clock = roles.clock(path, rows.found.times, options.time_unit)
    except SubnyqError:
        return None
    if clock is None or options.rate is None or np.isnan(clock.seconds).any():
        return None
    if clock.by_host or np.mean(np.diff(clock.seconds) == 0) > 0.05:
        return None
    # Times that start near zero keep it as their origin.
    seconds = clock.seconds + (clock.origin if 0 <= clock.origin <= 0.1 * clock.seconds[-1] else 0)
    signal = rows.signal(rows.data, options.rate, _markers(rows.found, seconds, 1))
    return seconds, select(signal, options.channels) if options.channels else signal
