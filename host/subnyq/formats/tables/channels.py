"""Picks a table's rows and columns of samples, and makes markers of its other columns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from subnyq.condition.clipping import spans_over
from subnyq.formats.instruments import makers
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import escaping, roles, rows
from subnyq.formats.tables.roles import Role, Roles
from subnyq.formats.tables.table import Column, Table
from subnyq.formats.triggers import trigger_markers
from subnyq.model.markers import CLIPPED, Marker, span_over
from subnyq.support.errors import SubnyqError, warn

_MOST_LISTED = 8


@dataclass(frozen=True)
class Channels:
    """A table's samples, before they are put on a grid."""

    roles: Roles
    data: np.ndarray  # (rows, channels)

    @property
    def labels(self) -> list[str]:
        """Each channel's name, with a number after one that is there already."""
        labels: dict[str, None] = {}  # a set that keeps its order
        for index, column in enumerate(self.roles.signals):
            name = column.name or f"ch{index}"
            label = name
            copies = 1
            while label in labels:
                copies += 1
                label = f"{name} {copies}"
            labels[label] = None
        return list(labels)

    @property
    def units(self) -> list[str]:
        return [column.unit for column in self.roles.signals]

    def markers(self, positions: np.ndarray, rate: float) -> list[Marker]:
        """Returns the markers of the rows, whose `positions` are on a grid at `rate`.

        In a table with no times or counter, a column of markers may state a rate of its own.
        """
        markers = []
        for column in self.roles.markers:
            times = positions / rate
            if column.rate and not (self.roles.times or self.roles.counter):
                times = np.arange(len(column.cells)) / column.rate
            markers += _column_markers(column, times, ours=self.roles.ours)
        return markers

    def clipped_spans(self, positions: np.ndarray, rate: float) -> list[Marker]:
        """Returns spans over the samples that were past the instrument's range. The arguments are as for `markers`."""
        spans: list[Marker] = []
        for label, column in zip(self.labels, self.roles.signals, strict=True):
            if column.over_range is None or not column.over_range[: len(positions)].any():
                continue
            points = np.rint(positions[column.over_range[: len(positions)]]).astype(int)
            spans += [span_over(CLIPPED, start, stop, rate, label) for start, stop in spans_over(points, rate)]
        return spans

    def event_rows(self, seconds: np.ndarray) -> np.ndarray:
        """Masks the rows with no sample that are no points of the grid either, given each row's time.

        Such a row carries a marker, or the times leave no room for it between its neighbours.
        """
        none = np.zeros(len(self.data), bool)
        if self.roles.ours or self.roles.counter:
            return none
        is_empty = np.isnan(self.data[:, 0])
        is_empty[is_empty] = np.isnan(self.data[is_empty]).all(axis=1)  # faster than a test of every row
        if not is_empty.any() or is_empty.all():
            return none
        steps = np.diff(seconds[~is_empty])
        over_empty = np.diff(np.flatnonzero(~is_empty)) > 1
        if over_empty.any() and not over_empty.all():
            usual_step = np.median(steps[~over_empty])
            if 0 < np.median(steps[over_empty]) < 1.5 * usual_step:
                return is_empty
        is_marked = none
        for column in self.roles.markers:
            is_marked = is_marked | (~column.missing if column.numbers is None else abs(column.numbers) > 0)
        return is_empty & is_marked


def _column_markers(column: Column, times: np.ndarray, *, ours: bool) -> list[Marker]:
    """Returns a marker for each filled cell, or for each new code if all are filled. `times` are in seconds."""
    if column.numbers is not None and not column.missing.any():
        by_row = trigger_markers(column.numbers, rate=1)
        return [marker._replace(time=float(times[round(marker.time)])) for marker in by_row]
    markers = []
    for row in np.flatnonzero(~column.missing):
        text = str(column.cells.iloc[row]) if column.numbers is None else f"{column.numbers[row]:.15g}"
        markers += escaping.cell_markers(text, float(times[row]), ours=ours)
    return markers


def _guessed_skips(path: Path, table: Table, missing: np.ndarray) -> np.ndarray:
    """Masks the empty rows that are likely no samples, with a warning unless that is plain.

    `missing`, (columns, rows), masks the cells with no value. A blank line is skipped, and NaN is a missing sample.
    A row of separators alone is a missing sample too, unless it is the only hole in the table.
    """
    lines = table.columns[0].cells.index
    is_empty = missing.all(axis=0) & ~lines.isin(table.nan_lines)
    is_blank: np.ndarray = lines.isin(table.blank_lines)
    only_separators = is_empty & ~is_blank
    has_one_column = len(table.columns) == 1
    if only_separators.sum() == 1 and not has_one_column and not missing[:, ~is_empty].any():
        skipped = is_empty
    else:
        skipped = is_blank
    # In one column, a blank line is how a missing sample looks, unless the whole file is double-spaced.
    could_be_samples = has_one_column and 0 < is_empty.mean() < 0.45
    if only_separators.any() or could_be_samples:
        taken = "missing samples" if (is_empty & ~skipped).any() else "nothing, and skipped"
        warn(
            f"{path} has {is_empty.sum()} empty rows, taken for {taken}; say which with `empty_rows` (skip or missing)"
        )
    return skipped


def _rows_to_skip(path: Path, table: Table, policy: str | None) -> np.ndarray:
    """Masks the empty rows that are no samples. One is a gap only where no time or counter could show a gap instead."""
    missing = np.array([column.missing for column in table.columns])
    is_empty: np.ndarray = np.logical_and.reduce(missing)
    if is_empty.all():
        raise rows.no_rows(path)
    if not is_empty.any() or policy == "skip":
        return is_empty
    found = roles.assign([column.take(~is_empty) for column in table.columns])
    if found.times or found.counter:
        return is_empty
    if policy == "missing":
        return np.zeros_like(is_empty)
    return _guessed_skips(path, table, missing)


def _starts_with_counts(signals: list[Column]) -> bool:
    """Tests whether the first row of several long channels gives each one's length, as some instruments write."""
    row_count = len(signals[0].cells) if signals else 0
    if len(signals) < 2 or row_count <= 20:
        return False
    return all(column.numbers is not None and column.numbers[0] == row_count - 1 for column in signals)


def _account_for(path: Path, channels: Channels, options: ReadOptions) -> None:
    """Notes in `options.account` what became of each column, and warns of any whose content is lost."""
    labels = dict(zip(channels.roles.signals, channels.labels, strict=True))
    wanted = {str(name).lower() for name in options.channels or ()}
    unmatched = wanted - {label.lower() for label in labels.values()}
    accounts = []
    dropped = []
    for number, (column, role) in enumerate(channels.roles.of_column.items(), 1):
        name = labels.get(column) or column.name or f"column {number}"
        if column.numbers is None and name.lower() in unmatched:
            raise SubnyqError(f"{path} has text in {name!r}, so that cannot be a channel; choose a column of numbers")
        accounts.append((name, str(role)))
        if role is Role.DROPPED and column.cells.notna().any() and name not in dropped:
            dropped.append(name)
        if role is Role.MARKERS and not column.name and column.numbers is not None:
            warn(f"{path} has a few numbers in a last column with no name, which were taken for markers")
    options.account.columns = accounts
    if dropped and not wanted:
        warn(
            f"{path} has columns of text or of no use, which were dropped ({', '.join(dropped)}); "
            "`channels` can name one that holds numbers"
        )
    empty = [label for column, label in labels.items() if column.missing.all()]
    if empty:
        listed = ", ".join(empty[:_MOST_LISTED])
        warn(f"{path} has no samples under {listed}; check that the names stand above the right columns")


def of_table(path: Path, table: Table, options: ReadOptions) -> Channels:
    """Returns a table's samples, with the roles of all its columns."""
    columns = table.columns
    skipped = _rows_to_skip(path, table, options.empty_rows)
    if skipped.any():
        columns = [column.take(~skipped) for column in columns]
    wanted = options.channels or ()
    unused = makers.unused_columns(table.preamble)
    found = roles.assign(columns, wanted, unused)
    if _starts_with_counts(found.signals):
        warn(f"{path} starts with a row that counts its samples, which was left out")
        later_rows = np.arange(1, len(columns[0].cells))
        found = roles.assign([column.take(later_rows) for column in columns], wanted, unused)
    if not found.signals:
        raise SubnyqError(f"{path} has times, counters or text but no signal; name a column of samples with `channels`")
    channels = Channels(found, np.array([column.numbers for column in found.signals]).T)
    _account_for(path, channels, options)
    return channels
