"""What a text file and a workbook's sheet have in common: lines, and rows that can be read once their layout is known.

A table of samples is nearly all numbers. A worded table, such as one of events, may have few rows and any text beside
its times. The caller says which it expects, since `2.5<tab>5 ml` is two numbers in the one, and one in the other.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from subnyq.formats.tables.table import Table
from subnyq.model import quantities

HEAD_LINES = 2000  # the first lines, from which a layout is worked out

IsHeading = Callable[[str], bool]  # knows a cell in a worded table's row of names


class Dialect(NamedTuple):
    """How a table's lines are written."""

    separator: str
    decimal: str | None  # None if the first lines do not show it


@dataclass(frozen=True)
class Heading:
    """What is known of a column before its rows are read."""

    name: str = ""
    unit: str = ""
    rate: float | None = None  # in Hz, if it states its own
    is_clock: bool = False  # its first cells are dates or times of day
    is_sparse: bool = False  # most of its first cells are empty
    is_read: bool = True  # if not, the table leaves it out


UNREAD = Heading(is_read=False)


@dataclass(frozen=True)
class Layout:
    """How a table's rows are split, and what each cell is."""

    headings: Sequence[Heading]  # one for each cell of a row
    separator: str
    decimal: str
    is_worded: bool = False
    remark_mark: str | None = None  # from which on the rest of a line of text is no cell

    @property
    def width(self) -> int:
        return len(self.headings)


class Document(ABC):
    """A file, or a sheet, that holds a table. Its lines are counted from 0, and its text is UTF-8 with line feeds."""

    path: Path
    decimal: str | None  # the mark that the user gave, or that the kind of file implies

    @property
    @abstractmethod
    def opening(self) -> bytes:
        """The text of at least the first `HEAD_LINES` lines, in which a header is looked for."""

    @property
    @abstractmethod
    def text(self) -> bytes:
        """The text of every line, for a file that has headers further down too."""

    @abstractmethod
    def dialect(self, lines: list[str], is_heading: IsHeading | None) -> Dialect:
        """Works out the dialect from the first `lines`. The table is a worded one if `is_heading` is given."""

    @abstractmethod
    def varied_rows(self, first_line: int, separator: str) -> Iterable[list[str]]:
        """Yields rows from `first_line` on, with at least one for each way in which their numbers are written."""

    @abstractmethod
    def read_block(self, layout: Layout, first_line: int, stop_line: int | None = None) -> Table:
        """Reads the rows from one line to another or to the end, without comments, a footer or a cut-off last row."""

    @abstractmethod
    def read_lines(self, layout: Layout, lines: Sequence[int]) -> Table:
        """Reads exactly these lines as rows."""

    def lines(self) -> list[str]:
        """Returns every line."""
        return self.text.decode().split("\n")

    def line_at(self, offset: int) -> int:
        """Returns the line in which a byte of the opening stands."""
        return self.opening.count(b"\n", 0, offset)

    def decimal_mark(self, first_line: int, separator: str, columns: slice = slice(None)) -> str | None:
        """Returns the decimal mark that is known, or that some `columns` of the rows show. It may be `Unclear`."""
        if self.decimal:
            return self.decimal
        rows = (row[columns] for row in self.varied_rows(first_line, separator))
        return quantities.decimal_mark(rows, usual="." if separator == "," else None)
