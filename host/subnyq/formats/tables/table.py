"""The table that every reader of text or of a workbook returns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
import pandas as pd

from subnyq.support.errors import SubnyqError


class NoNumbers(SubnyqError):
    """A file in which no rows of a table were found."""


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table."""

    name: str
    unit: str
    cells: pd.Series  # as they were read, indexed by the number of their line; NaN or NaT where empty
    numbers: np.ndarray | None = None  # (rows,), with NaN where empty; None for text and for dates
    is_clock: bool = False  # it holds dates or times of day
    rate: float | None = None  # in Hz, if it states its own
    over_range: np.ndarray | None = None  # (rows,): a mask of the samples that were past the instrument's range

    @classmethod
    def of_numbers(cls, name: str, numbers: np.ndarray, lines: pd.Index | None = None) -> "Column":
        """Makes a column with no unit from numbers, (rows,), that a reader has worked out itself."""
        return cls(name, "", pd.Series(numbers, index=lines), numbers)

    @property
    def missing(self) -> np.ndarray:
        """A mask of the rows in which it has no value."""
        if self.numbers is None:
            return self.cells.isna().to_numpy()
        return np.isnan(self.numbers)

    def take(self, rows: np.ndarray) -> "Column":
        """Returns the column with only some of its rows. `rows` is a mask or an array of indices."""
        return replace(
            self,
            cells=self.cells.iloc[rows],
            numbers=None if self.numbers is None else self.numbers[rows],
            over_range=None if self.over_range is None else self.over_range[rows],
        )


@dataclass(frozen=True)
class StatedRate:
    """What a header says of the sampling rate: nothing, one rate, or several."""

    words: Mapping[float, str] = field(default_factory=dict)  # for each rate in Hz, the words that state it
    is_plain: bool = True  # and not the rate of some output, which may be another than the rows'
    unclear: str | None = None  # a setting that could not be read, and why


@dataclass(frozen=True)
class Table:
    """Named columns of one length, with what their header states."""

    columns: list[Column]
    rate: StatedRate = field(default_factory=StatedRate)
    start: datetime | None = None
    decimal: str = "."  # the mark of any numbers that are still text
    preamble: list[str] = field(default_factory=list)  # the lines above the rows, unless an instrument's rule read them
    # Of the rows that have no value, by the number of their line. Any other such row has separators alone.
    blank_lines: Collection[int] = ()  # those with nothing on them
    nan_lines: Collection[int] = ()  # those that spell out their missing samples, as with NaN
