"""Reads a text table as a signal."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from subnyq.condition.clipping import spans_over
from subnyq.formats import clocks, timebase
from subnyq.formats.counters import Counter
from subnyq.formats.instruments import makers
from subnyq.formats.libraries import of_one_rate
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import cells, roles, settings, strict, table
from subnyq.formats.tables.roles import Role, Roles
from subnyq.formats.tables.settings import Stated
from subnyq.formats.tables.table import Column
from subnyq.formats.triggers import trigger_markers
from subnyq.model.markers import CLIPPED, span_over
from subnyq.model.signal import Marker, Signal, select
from subnyq.support.errors import SubnyqError, warn


@dataclass(frozen=True)
class Rows:
    """A table before it is put on a grid."""

    found: Roles
    data: np.ndarray
    preamble: list[str]
    decimal: str | None = None  # the mark that settles a number such as 1.250 in the preamble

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

    def over_range(self, positions: np.ndarray, rate: float) -> list[Marker]:
        """Clipped spans over the samples that were past the instrument's range. `positions` are the rows' points."""
        spans: list[Marker] = []
        for label, column in zip(self.labels, self.found.signals, strict=True):
            if len(column.over_range):
                rows = column.texts.index.isin(column.over_range)[: len(positions)]
                points = np.rint(positions[rows]).astype(int)
                spans += [span_over(CLIPPED, start, stop, rate, label) for start, stop in spans_over(points, rate)]
        return spans


def _rows_to_keep(path: Path, read: table.Table, policy: str | None) -> np.ndarray:
    """An empty row is a gap only where no time or counter column could show a gap instead."""
    columns = read.columns
    missing = np.array([c.texts.isna().to_numpy() if c.numbers is None else np.isnan(c.numbers) for c in columns])
    empty: np.ndarray = np.logical_and.reduce(missing)
    if not empty.any() or policy == "skip":
        return ~empty
    found = roles.assign([_subset(column, ~empty) for column in columns])
    if found.times or found.counter:
        return ~empty
    if policy == "missing":
        return np.ones_like(empty)
    lines = columns[0].texts.index
    blank: np.ndarray = lines.isin([at for at, line in read.empty_lines.items() if not line.strip(b" ")])
    empty &= ~lines.isin([at for at, line in read.empty_lines.items() if re.search(rb"[A-Za-z]", line)])  # such as NaN
    if not empty.any():
        return ~empty
    skipped = empty if (empty & ~blank).sum() <= 1 and not missing[:, ~empty].any() and len(columns) > 1 else blank
    if (empty & ~skipped).any() or (len(columns) == 1 and empty.mean() < 0.45) or (skipped & ~blank).any():
        taken = "missing samples" if (empty & ~skipped).any() else "nothing, and skipped"
        warn(f"{path} has {empty.sum()} empty rows, taken for {taken}; say which with `empty_rows` (skip or missing)")
    return ~skipped


def _subset(column: Column, keep: np.ndarray) -> Column:
    numbers = None if column.numbers is None else column.numbers[keep]
    return replace(column, numbers=numbers, texts=column.texts[keep])


def _account_for(path: Path, rows: Rows, options: ReadOptions) -> None:
    """Notes what became of each column, and warns of any whose content is lost."""
    labels = dict(zip(map(id, rows.found.signals), rows.labels, strict=True))
    wanted = {str(each).lower() for each in options.channels or ()}
    unmatched = wanted - set(map(str.lower, rows.labels))
    fates, dropped = [], []
    for at, (column, role) in enumerate(rows.found.fates):
        name = labels.get(id(column)) or column.name or f"column {at + 1}"
        if column.numbers is None and name.lower() in unmatched:
            raise SubnyqError(f"{path} has text in {name!r}, so that cannot be a channel; choose a column of numbers")
        fates.append((name, str(role)))
        dropped += [name] * (role is Role.DROPPED and bool(column.texts.notna().any()))
        if role is Role.MARKERS and not column.name and column.numbers is not None:
            warn(f"{path} has a few numbers in a last column with no name, which were taken for markers")
    options.account.columns = fates
    if dropped and not wanted:
        warn(
            f"{path} has columns of text or of no use, which were dropped ({', '.join(dict.fromkeys(dropped))}); "
            "`channels` can name one that holds numbers"
        )
    columns = zip(rows.labels, rows.data.T, strict=True)
    if empty := [label for label, column in columns if np.isnan(column[0]) and np.isnan(column).all()]:
        warn(f"{path} has no samples under {', '.join(empty[:8])}; check that the names stand above the right columns")


def _signal_rows(path: Path, options: ReadOptions) -> Rows:
    read = table.read(path, options)
    columns = read.columns
    form = read.layout
    if not (keep := _rows_to_keep(path, read, options.empty_rows)).all():
        columns = [_subset(column, keep) for column in columns]
    assign = partial(roles.assign, wanted=options.channels or (), unused=makers.unused_columns(form.preamble))
    found = assign(columns)
    if (found.signals[1:] and len(keep) > 20) and all(
        c.numbers[0] == len(c.numbers) - 1 for c in found.signals if c.numbers is not None
    ):
        warn(f"{path} starts with a row that counts its samples, which was left out")
        found = assign([_subset(column, np.arange(len(column.texts)) > 0) for column in columns])
    if not found.signals:
        raise SubnyqError(f"{path} has times, counters or text but no signal; name a column of samples with `channels`")
    # A header is often in English whatever the table is in, so only the user can say that its comma is a decimal.
    mark = options.decimal or ("." if form.shows_decimal and form.decimal == "." else None)
    rows = Rows(found, np.array([column.numbers for column in found.signals]).T, form.preamble, mark)
    _account_for(path, rows, options)
    return rows


def _markers(found: Roles, positions: np.ndarray, rate: float) -> list[Marker]:
    """`positions` are the rows' points, on a grid at `rate`. With no times or counter, a column may have its own."""
    markers = []
    for column in found.markers:
        times = positions / rate
        if column.rate and not (found.times or found.counter):
            times = np.arange(len(column.texts)) / column.rate
        if column.numbers is not None and not np.isnan(column.numbers).any():
            markers += [m._replace(time=float(times[round(m.time)])) for m in trigger_markers(column.numbers, 1)]
            continue
        for at in np.flatnonzero(column.texts.notna().to_numpy()):
            text = str(column.texts.iloc[at]) if column.numbers is None else f"{column.numbers[at]:.15g}"
            markers += cells.cell_markers(text, float(times[at]), ours=found.ours)
    return markers


def _event_rows(rows: Rows, seconds: np.ndarray) -> np.ndarray:
    """Rows with no sample that are no points of the grid: they carry a marker, or the times leave no room for them."""
    empty = np.isnan(rows.data[:, 0]) & (not rows.found.ours and not rows.found.counter)
    empty[empty] = np.isnan(rows.data[empty]).all(axis=1)
    if not empty.any() or empty.all():
        return np.zeros_like(empty)
    spans = np.diff(seconds[~empty])
    skips = np.diff(np.flatnonzero(~empty)) > 1
    if skips.any() and not skips.all() and 0 < np.median(spans[skips]) < 1.5 * np.median(spans[~skips]):
        return empty
    marks = [c.texts.notna().to_numpy() if c.numbers is None else abs(c.numbers) > 0 for c in rows.found.markers]
    return empty & np.any(marks, axis=0)


def _at_their_own_rate(path: Path, rows: Rows, options: ReadOptions) -> tuple[Rows, Stated | None]:
    """For columns that each state a rate. The slower ones end sooner, so the rows end with the chosen ones."""
    rates = [column.rate for column in rows.found.signals]
    if not any(rates):
        return rows, None
    chosen = of_one_rate(path, rows.labels, rates, options)
    if len(set(rates)) > 1:
        length = len(rows.data) - int(np.argmax(~np.isnan(rows.data[::-1, chosen]).all(axis=1)))
        timed_markers = [column for column in rows.found.markers if column.rate]
        rows = Rows(Roles(rows.found.signals, markers=timed_markers), rows.data[:length], rows.preamble)
    return rows, Stated({rate: f"{rate:.9g} Hz"}) if (rate := rates[chosen[0]]) else None


def _trusted_counter(path: Path, found: Roles, *, alone: bool) -> Counter | None:
    """The counter, unless other packets share it. If it is `alone`, no times can make up for its faults."""
    if found.counter and found.counter.is_shared:
        if alone:
            warn(f"{found.counter_name!r} in {path} skips evenly, as if other packets share it, so no row is missing")
        return None
    if found.counter and found.counter.resets and alone:
        warn(f"{found.counter_name!r} in {path} starts again {found.counter.resets} time(s); rows may be missing there")
    return found.counter


def _chosen_rate(
    path: Path, stated: Stated, clock: clocks.Clock | None, measured: float, options: ReadOptions
) -> float:
    """One plainly stated rate must agree with the times. Any other statement counts only if it does."""
    words, witness = stated.words, measured or options.rate
    if witness and (len(words) > 1 or not stated.is_plain):
        words = {rate: own for rate, own in words.items() if abs(witness / rate - 1) <= timebase.AGREE}
    elif len(words) > 1:
        raise SubnyqError(f"{path} states several rates ({'; '.join(words.values())}); choose with `rate`")
    known = next(iter(words), None)
    if known:
        options.account.rate_from = f"the header's {words[known]!r}"
    elif clock:
        options.account.rate_from = f"the times in {clock.name!r}"
    return timebase.agreed(path, known, measured, options)


def _to_signal(path: Path, rows: Rows, options: ReadOptions) -> Signal:
    rows, stated = _at_their_own_rate(path, rows, options)
    stated = stated or settings.rates(path, rows.preamble, rows.decimal, needed=not (options.rate or rows.found.times))
    known = [*stated.words] or [options.rate or 0]
    try:
        clock = roles.clock(path, rows.found.times, options.time_unit, known)
    except SubnyqError:
        if not any(known):
            raise
        clock = None
        warn(f"{path} has times that cannot be used, which were ignored in favour of {options.rate or known[0]:g} Hz")
    counter = _trusted_counter(path, rows.found, alone=clock is None)
    if clock is None:
        positions = counter.positions if counter else np.arange(len(rows.data))
        measured, data = 0.0, timebase.place(path, rows.data, positions)
    else:
        clock = replace(clock, counter=counter, left_out=_event_rows(rows, clock.seconds))
        measured, positions, data = timebase.on_grid(path, clock, rows.data, options, known[0])
    rate = _chosen_rate(path, stated, clock, measured, options)
    signal = rows.signal(data, rate, _markers(rows.found, positions, rate) + rows.over_range(positions, rate))
    return makers.finish(replace(signal, start=(clock and clock.start) or settings.start(rows.preamble)), rows.preamble)


def read(path: Path, options: ReadOptions) -> Signal:
    if ours := strict.read(path, options):
        return ours
    return strict.with_what_still_holds(path, _to_signal(path, _signal_rows(path, options), options))


def read_timed(path: Path, options: ReadOptions) -> tuple[np.ndarray, Signal] | None:
    """Each row's time in seconds, and the rows as a Signal at `options.rate`. None without exact times."""
    if ours := strict.read(path, options):
        ours = select(ours, options.channels) if options.channels else ours
        return np.arange(len(ours.data)) / ours.rate, replace(ours, rate=options.rate or ours.rate)
    rows = _signal_rows(path, options)
    try:
        clock = roles.clock(path, rows.found.times, options.time_unit)
    except SubnyqError:
        return None
    if clock is None or options.rate is None:
        return None
    left_out = _event_rows(rows, clock.seconds) | timebase.repeats(clock.seconds, rows.data)
    seconds = timebase.sample_times(path, replace(clock, counter=rows.found.counter, left_out=left_out))
    if seconds is None:
        return None
    if 0 <= clock.origin <= 0.1 * seconds[-1]:  # times that start near zero keep it as their origin
        seconds = seconds + clock.origin
    markers = _markers(rows.found, seconds, 1) + rows.over_range(seconds * options.rate, options.rate)
    signal = rows.signal(rows.data[~left_out], options.rate, markers)
    signal = strict.with_what_still_holds(path, replace(signal, start=clock.start or settings.start(rows.preamble)))
    return seconds[~left_out], select(signal, options.channels) if options.channels else signal
