"""Reads the names, units and rates that stand above a table's columns."""

import re
from collections import Counter

from subnyq.formats.tables import cells
from subnyq.formats.tables.cells import LETTER, SPACES, is_comment, split, trimmed
from subnyq.formats.tables.document import IsHeading
from subnyq.formats.tables.escaping import unprotect
from subnyq.model import quantities

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%1Ng]?|[munpkµμMc]?([sVAmg]|Pa|Hz|N|T|Ohm)(/(s|sec|s2|s²|s\^2|min))?|volts?|no_units|"
    r"voltage \(.*\)|mm ?Hg|a\.?u\.?|(°|deg) ?[CF]?|deg/s|rad(/s)?|dB|counts?|bpm|[hH]+:mm.*",
    re.I,
)
_TIME = re.compile(r"(t|time|time ?stamp|start|onset)( ?[(\[].*)?", re.I)
_NAME_AND_UNIT = re.compile(r"(?P<name>.*?)\s*(?:\((?P<round>[^()]*)\)|\[(?P<square>[^\[\]]*)\])")
_NO_UNIT = re.compile(r"D\d+|Formatted")  # in round brackets after a name: a digital pin, and OpenBCI's written time
_BEFORE_NAMES = re.compile(
    r"^\W*(headers?|columns?|(column|channel)?[ _]?(names?|labels?|titles?)|fields?|(data )?format)\W", re.I
)
_PLACEHOLDER = re.compile(r"%\w+\(([^()]+)\)")  # a name in a format, such as %float(x)


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"'))


def _could_be_names(row: list[str]) -> bool:
    """Tests whether a row's cells all differ, and each starts with a letter."""
    return len(set(row)) == len(row) and all(LETTER.match(cell) for cell in row)


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell) or quantities.time_unit(cell))


def known_names(rows: list[list[str]], is_heading: IsHeading) -> tuple[list[str], list[list[str]]]:
    """Returns a worded table's row of names, and the rows under it. With no such row, returns [] and all the rows.

    The names are the widest of the rows that have a known heading and no number.
    """
    headed = [row for row in rows if any(map(is_heading, row)) and not any(map(cells.is_quantity, row))]
    if not headed:
        return [], rows
    names = max(headed, key=lambda row: len(trimmed(row)))
    return names, rows[rows.index(names) + 1 :]


def fullest_column(rows: list[list[str]]) -> tuple[int, int]:
    """Returns the column with the most numbers, with or without units, and how many it has."""
    counts: Counter[int] = Counter()
    for row in rows:
        counts.update(column for column, cell in enumerate(row) if cells.is_quantity(cell))
    return counts.most_common(1)[0] if counts else (0, 0)


def are_units(names: list[str], row: list[str]) -> bool:
    """Tests whether most of a row's cells are known units, or it has a unit of time or a blank under a time's name."""
    are_known = [_is_unit(cell) for cell in row if cell]
    if 2 * sum(are_known) > len(are_known):
        return True
    under_time = [cell for name, cell in zip(names, row, strict=False) if _TIME.fullmatch(name)]
    is_timed = any(cell in ("", "-") or quantities.time_unit(cell) for cell in under_time)
    has_single_words = any(row) and " " not in "".join(row)
    return is_timed and has_single_words and _could_be_names(trimmed(names))


def bare_unit(cell: str) -> str:
    """Returns a cell of a row of units without its brackets, or "" if it says that there is no unit."""
    if cell in ("-", "no_units"):
        return ""
    return re.sub(r"^[(\[]\s*(.*?)\s*[)\]]$", r"\1", cell)


def name_and_unit(name: str, unit: str) -> tuple[str, str]:
    """Returns a column's name and unit. If it has no `unit` yet, one in brackets at the end of its name is that."""
    parts = None if unit else _NAME_AND_UNIT.fullmatch(name)
    if not parts or not parts["name"] or _NO_UNIT.fullmatch(parts["round"] or ""):
        return name, unit
    return parts["name"], parts["round"] or parts["square"] or ""


def without_rates(above: list[str], separator: str, decimal: str) -> tuple[list[str], list[float | None]]:
    """Takes off any rows of each column's rate or step, which stand between the names and the samples.

    Returns the other lines that are not blank, and the rates in Hz. The highest such row gives those, since instruments
    write the rate above its rounded step.
    """
    above = [line for line in above if _has_content(line)]
    rates: list[float | None] = []
    while len(above) > 1:
        row = split(above[-1], separator)
        if not all(quantities.unit_of(cell) for cell in row if cell):
            break
        rates = [quantities.hertz(cell, decimal=decimal) if cell else None for cell in row]
        above.pop()
    return above, rates


def _are_descriptions(names: list[str], row: list[str]) -> bool:
    """Tests whether a row cannot name the columns, since it repeats itself, while the row above it can."""
    names = trimmed(names)
    row = trimmed(row)
    return _could_be_names(names) and len(set(row)) < len(row) == len(names)


def _described_unit(description: str) -> str:
    """Returns the unit in a description such as "acceleration - g" or "acceleration (g)", or ""."""
    parts = [part.strip() for part in re.split(r" - | in |[()\[\]]", description)[1:]]
    return next((part for part in parts if part and _is_unit(part)), "")


def bare_names(line: str, separator: str, widest: int) -> str:
    """Returns a line of names without a word that only introduces them, and without the types of a format.

    `widest` is the most cells that a row of samples has.
    """
    fields = [_PLACEHOLDER.findall(cell) for cell in trimmed(line.split(separator))]
    if len(fields) == widest and all(fields):
        return separator.join(names[0] if len(names) == 1 else "date and time" for names in fields)
    introduction = _BEFORE_NAMES.match(line)
    if not introduction:
        return line
    if not is_comment(line) and len(trimmed(split(line, separator))) <= widest:
        return line
    rest = line[introduction.end() :].lstrip(" \t:=,;")
    names_every_column = len(trimmed(split(rest, separator))) >= widest
    if names_every_column or introduction[1].lower().startswith("header"):
        return rest
    return line


def uncommented(line: str) -> str:
    """Returns a line without the mark of a comment, unless that mark is the whole of its first cell."""
    return re.sub(r"^\s*(#|%|//)+(?![,;\t])\s*", "", line)


def spaced_names(line: str) -> list[str]:
    """Splits names at spaces. A unit in brackets belongs to the name before it."""
    return re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)


def _heading_cells(line: str, separator: str, width: int) -> list[str]:
    """Splits a line of names or units. Between spaces, one may hold single spaces itself."""
    row = split(line, separator)
    if separator != SPACES or len(row) <= width:
        return row
    between_wide_gaps = re.split(r"\s{2,}", line.strip())
    return between_wide_gaps if len(between_wide_gaps) == width else spaced_names(line)


def _units_in(upper: list[str], lower: list[str], width: int, *, may_describe: bool) -> list[str] | None:
    """Returns the units that the `lower` of the last two rows gives, or None if that row is the names."""
    name_count = len(trimmed(upper)) if len(upper) >= width else 0
    unit_count = max(len(trimmed(lower)), 2)
    if name_count and name_count >= min(width, unit_count) and are_units(upper, lower):
        units = [bare_unit(cell) for cell in lower]
    elif may_describe and _are_descriptions(upper, lower):
        units = [_described_unit(cell) for cell in lower]
    else:
        return None
    return (units + [""] * width)[:width]


def _are_names(row: list[str], separator: str, width: int) -> bool:
    """Tests whether a row names the columns, and is neither a setting nor a title."""
    if len(row) < width or (separator == SPACES and len(row) > width):
        return False
    if width == 1:
        return not re.search(r"[:=]\s*\d", row[0])
    return len(trimmed(row)) != 1 or bool(re.fullmatch(r"\w+( ?[(\[].*)?", row[0]))


def names_and_units(above: list[str], separator: str, width: int) -> tuple[list[str], list[str]]:
    """Returns the name and the unit of each of `width` columns, from the lines above them. Either may be ""."""
    lines = [uncommented(line) for line in above if _has_content(line)]
    while len(lines) > 1 and not LETTER.search(lines[-1]) and len(trimmed(split(lines[-1], separator))) < width:
        lines.pop()  # a stray row between the headings and the samples
    rows = [_heading_cells(line, separator, width) for line in lines[-2:]]
    names = [""] * width
    units = [""] * width
    if len(rows) == 2:
        may_describe = separator != SPACES and not is_comment(above[-2])
        stated_units = _units_in(rows[0], rows[1], width, may_describe=may_describe)
        if stated_units is not None:
            units = stated_units
            rows.pop()
    if rows and _are_names(rows[-1], separator, width):
        for column in range(width):
            names[column], units[column] = name_and_unit(unprotect(rows[-1][column]), units[column])
    return names, units
