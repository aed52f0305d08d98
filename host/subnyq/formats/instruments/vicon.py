"""Vicon Nexus's text export: sections, each with a title, its rate, and rows of devices, names and units."""

import re
from dataclasses import replace
from pathlib import Path

from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import headings, stated_rates
from subnyq.formats.tables.cells import split, trimmed
from subnyq.formats.tables.document import Document, Heading, Layout
from subnyq.formats.tables.table import Table
from subnyq.model.quantities import HERTZ
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_SECTION = re.compile(
    rb'(?mi)^[ "]*(?P<title>[a-z][a-z ]*)[ ",;\t]*\n+[ "]*(?P<rate>\d[\d.]*)[ ",;\t]*\n+(?P<devices>[^\n]*)\n+'
    rb'(?P<names>[ "]*Frame[ "]*(?P<separator>[,;\t])[ "]*Sub.?Frame.*)(?:\n *(?=\n))*\n'
    rb'(?:(?P<units>[ "]*(?P=separator).*)\n)?'  # which leave the frame's column empty
)


def recognises(opening: bytes) -> bool:
    return bool(_SECTION.search(opening))


def _chosen(path: Path, sections: list[re.Match[bytes]], wanted: str | None) -> int:
    """Returns the index of the section that is `wanted`, or of the only one."""
    titles = [section["title"].decode().strip() for section in sections]
    if wanted in titles:
        return titles.index(wanted)
    if not wanted and len(titles) == 1:
        return 0
    cause = f"has no section {wanted!r}" if wanted else "has several sections"
    raise SubnyqError(f"{path} {cause}; choose with `variable`, from: {', '.join(titles)}")


def _headings(section: re.Match[bytes], separator: str) -> list[Heading]:
    """Returns the columns' headings. If any name is there twice, each gets its device's name in front."""
    names = trimmed(split(section["names"].decode(), separator))
    padding = [""] * len(names)
    devices = split(section["devices"].decode(), separator) + padding
    units = split((section["units"] or b"").decode(), separator) + padding
    filled = [name for name in names if name]
    names_repeat = len(set(filled)) < len(filled)
    found = []
    device = ""
    for column, name in enumerate(names):
        device = devices[column] or device  # a device's name stands above its first column only
        full_name = f"{device} {name}".strip() if name and names_repeat else name
        label, unit = headings.name_and_unit(full_name, headings.bare_unit(units[column]))
        found.append(Heading(label, unit))
    return found


def read(document: Document, options: ReadOptions) -> Table:
    """Reads the section that `options.variable` names, or the only one."""
    text = document.text
    sections = list(_SECTION.finditer(text))
    index = _chosen(document.path, sections, options.variable)
    section = sections[index]
    separator = section["separator"].decode()
    first_line = text.count(b"\n", 0, section.end())
    stop_line = None
    if index + 1 < len(sections):
        stop_line = text.count(b"\n", 0, sections[index + 1].start())
    layout = Layout(_headings(section, separator), separator, document.decimal_mark(first_line, separator) or ".")
    limits.check(document.path, 1, layout.width - 2)  # the first two count frames
    table = document.read_block(layout, first_line, stop_line)
    return replace(table, rate=stated_rates.of_instrument(document.path, section["rate"].decode(), HERTZ))
