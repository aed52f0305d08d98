"""Reads a text file or a workbook as a table: by an instrument's own rule if it has one, and otherwise by its looks."""

import zipfile
from dataclasses import replace
from pathlib import Path

from subnyq.formats.instruments import makers
from subnyq.formats.kinds import TEXT, WORKBOOKS
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import decoding, delimited, settings, sniffing, stated_rates
from subnyq.formats.tables.delimited import DelimitedText
from subnyq.formats.tables.document import Document, IsHeading
from subnyq.formats.tables.table import Table
from subnyq.model.quantities import Unclear
from subnyq.support.errors import SubnyqError


def _open(path: Path, options: ReadOptions, *, is_worded: bool) -> Document:
    """Opens a workbook's sheet or a text file."""
    suffix = path.suffix.lower()
    if suffix in WORKBOOKS or (suffix not in TEXT and zipfile.is_zipfile(path)):
        from subnyq.formats.tables import excel

        sheet = excel.open_sheet(path, options.variable, options.decimal)
        if not sheet.is_pasted_text:
            return sheet
        data = sheet.text
    else:
        data = decoding.utf8(path, options.encoding)
    if not is_worded:
        data = delimited.with_infinity_signs(delimited.with_usual_comments(data))
    return DelimitedText(path, data, options.decimal)


def _read_plain(document: Document, options: ReadOptions) -> Table:
    """Reads a table of samples that needs no instrument's rule."""
    header = sniffing.find_header(document, is_heading=None)
    table = document.read_block(header.layout, first_line=len(header.lines))
    # A header is often in English whatever the table is in, so only the user can say that its comma is a decimal.
    shows_point = header.shows_decimal and header.layout.decimal == "."
    header_decimal = options.decimal or ("." if shows_point else None)
    return replace(
        table,
        rate=stated_rates.in_preamble(header.lines, header_decimal),
        start=settings.start(header.lines),
        preamble=header.lines,
    )


def read_samples(path: Path, options: ReadOptions) -> Table:
    """Reads a table of samples."""
    document = _open(path, options, is_worded=False)
    try:
        return makers.read(document, options) or _read_plain(document, options)
    except Unclear as cause:
        raise SubnyqError(f"in {path}, {cause}; say which mark is its decimal with `decimal`") from None


def read_worded(path: Path, is_heading: IsHeading) -> Table:
    """Reads a table whose cells all stay text, such as one of events. `is_heading` knows a cell of its names."""
    document = _open(path, ReadOptions(), is_worded=True)
    try:
        header = sniffing.find_header(document, is_heading)
    except Unclear as cause:
        raise SubnyqError(
            f"in {path}, {cause}; head the columns, as in time,label, "
            "and write thousands with no mark and decimals with four digits"
        ) from None
    return document.read_block(header.layout, first_line=len(header.lines))
