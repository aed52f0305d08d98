"""Reads a text table as a signal."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from subnyq.errors import SubnyqError, warn
from subnyq.formats import timebase
from subnyq.formats.instruments import biopac, labchart, labview, monitor, preambles, rigol, tektronix
from subnyq.formats.options import Options
from subnyq.formats.tables import cells, decoding, layout, roles, settings, strict, table
from subnyq.formats.tables.roles import Roles
from subnyq.formats.tables.table import Column
from subnyq.formats.triggers import trigger_markers
from subnyq.signal import Marker, Signal, select

_MAKERS = (labview, labchart, biopac, tektronix, rigol, monitor)  # each rewrites its files as a plain table


@dataclass(frozen=True)
class Rows:
    """A table before it is put on a grid."""

    found: Roles
    data: np.ndarray
    preamble: list[str]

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
    if maker := next((maker for maker in _MAKERS if maker.recognises(data[:4096])), None):
        data, stated = maker.as_table(path, data)
        decimal = stated or decimal
    form = layout.sniff(path, data, decimal)
    columns, blank = table.parse(path, data, form, text_columns=roles.MARKERS)
    if not (keep := _rows_to_keep(path, columns, blank, options.empty_rows)).all():
        columns = [_subset(column, keep) for column in columns]
    found = roles.assign(columns)
    if (found.signals[1:] and len(keep) > 20) and all(
        c.numbers[0] == len(c.numbers) - 1 for c in found.signals if c.numbers is not None
    ):
        warn(f"{path} starts with a row that counts its samples, which was left out")
        found = roles.assign([_subset(column, np.arange(len(column.texts)) > 0) for column in columns])
    if not found.signals:
        raise SubnyqError(f"{path} has times, counters or text but no signal; give a table with a column of samples")
    return Rows(found, np.array([column.numbers for column in found.signals]).T, form.preamble)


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
            markers += cells.cell_markers(text, float(positions[at] / rate), ours=found.ours)
    return markers


def _evenness(seconds: np.ndarray) -> float:
    steps = np.diff(seconds)
    return float(np.mean(np.abs(steps - np.median(steps)) <= 0.1 * np.median(steps))) if len(steps) else 0.0


def _event_rows(rows: Rows, clock: timebase.Clock) -> np.ndarray:
    """Rows with no sample that are not points of the grid: they carry a marker, or fall between its times."""
    found, empty = rows.found, np.isnan(rows.data[:, 0])
    if found.ours or found.counted is not None or not empty.any():
        return np.zeros_like(empty)
    empty = np.isnan(rows.data).all(axis=1)
    if _evenness(clock.seconds[~empty]) > _evenness(clock.seconds) + 0.2:
        return empty
    marked = np.any([np.zeros_like(empty), *(c.texts.notna().to_numpy() for c in found.markers)], axis=0)
    return empty & marked & ~empty.all() & (_evenness(clock.seconds) < 1)


def to_signal(path: Path, rows: Rows, options: Options) -> Signal:
    rate, positions = settings.rate(path, rows.preamble, options), rows.found.counted
    known, clock, events = rate or options.rate, None, np.zeros(len(rows.data), bool)
    try:
        if clock := roles.clock(path, rows.found.times, options.time_unit):
            events = _event_rows(rows, clock)
            sampled = replace(clock, seconds=clock.seconds[~events]) if events.any() else clock
            measured, positions = timebase.grid(path, sampled, positions, rows.found.wraps_at)
            if known and abs(measured / known - 1) > 0.02:
                warn(
                    f"the times in {path} imply {measured:g} Hz, but {known:g} Hz was "
                    f"{'given' if options.rate else 'stated'} and is used"
                )
            rate = known or measured
    except SubnyqError as error:
        if not known or isinstance(error, timebase.WildTime):
            raise
        if isinstance(error, timebase.Irregular):
            warn(f"{path} has irregular times, which were ignored in favour of {known:g} Hz")
    rate, samples = options.rate_of(path, rate), rows.data[~events] if events.any() else rows.data
    data = timebase.place(path, samples, positions)
    if len(data) > len(samples):
        warn(f"{path} skips {len(data) - len(samples)} rows, which are now missing samples")
    positions = np.arange(len(data)) if positions is None else positions
    if events.any():
        stamps = np.arange(len(events)) if clock is None or np.isnan(clock.seconds).any() else clock.seconds
        positions = np.interp(stamps, stamps[~events], positions)
    signal = rows.signal(data, rate, _markers(rows.found, positions, rate))
    start = (clock and clock.start) or settings.start(rows.preamble)
    return preambles.finish(replace(signal, start=start), rows.preamble)


def read(path: Path, options: Options) -> Signal:
    if ours := strict.read(path, options):
        return ours
    rows = parse(path, decoding.utf8(path, options.encoding), options)
    return strict.with_what_still_holds(path, to_signal(path, rows, options))


def read_timed(path: Path, options: Options) -> tuple[np.ndarray, Signal] | None:
    """Each row's time in seconds, and the rows as a Signal at `options.rate`. None without exact times."""
    if ours := strict.read(path, options):
        ours = select(ours, options.channels) if options.channels else ours
        return np.arange(len(ours.data)) / ours.rate, replace(ours, rate=options.rate or ours.rate)
    rows = parse(path, decoding.utf8(path, options.encoding), options)
    try:
        clock = roles.clock(path, rows.found.times, options.time_unit)
    except SubnyqError:
        return None
    if clock is None or options.rate is None or np.isnan(clock.seconds).any():
        return None
    timebase.refuse_wild(path, clock)
    if clock.by_host or np.mean(np.diff(clock.seconds) == 0) > 0.05:
        return None
    # Times that start near zero keep it as their origin.
    seconds = clock.seconds + (clock.origin if 0 <= clock.origin <= 0.1 * clock.seconds[-1] else 0)
    signal = rows.signal(rows.data, options.rate, _markers(rows.found, seconds, 1))
    signal = strict.with_what_still_holds(path, replace(signal, start=settings.start(rows.preamble)))
    return seconds, select(signal, options.channels) if options.channels else signal
