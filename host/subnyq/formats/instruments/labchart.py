"""LabChart's text export: blocks, each under its own settings, with comments after the last sample of a row."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from subnyq.formats import clocks
from subnyq.formats.damage import damaged
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import stated_rates
from subnyq.formats.tables.document import UNREAD, Document, Heading, Layout
from subnyq.formats.tables.table import Column, Table
from subnyq.model import quantities
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_INTERVAL = re.compile(rb"(?m)^Interval=\t")
_OTHER_SETTING = re.compile(rb"(?m)^(ChannelTitle|ExcelDateTime)=")
_SETTING = re.compile(r"(?P<name>[A-Za-z]+)=\t?(?P<values>.*)")
_COMMENT_MARK = "#"
_COMMENT_CHANNEL = re.compile(r"(^|#)(\*|\d+) ")  # each comment starts with its channel's number, or * for all
_LAST_DAY = 2_958_465  # 31 December 9999, as a spreadsheet counts


@dataclass
class _Block:
    """One stretch of the recording."""

    settings: dict[str, list[str]] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)  # of its rows


def recognises(opening: bytes) -> bool:
    return bool(_INTERVAL.search(opening) and _OTHER_SETTING.search(opening))


def _blocks(path: Path, texts: list[str]) -> list[_Block]:
    """Returns the blocks that have rows. They must all have the same rate, channels and units."""
    blocks: list[_Block] = []
    for line, text in enumerate(texts):
        setting = _SETTING.match(text)
        if setting:
            if not blocks or blocks[-1].lines:
                blocks.append(_Block())
            blocks[-1].settings[setting["name"]] = setting["values"].rstrip("\t").split("\t")
        elif blocks and text.strip():
            blocks[-1].lines.append(line)
    blocks = [block for block in blocks if block.lines]
    if not blocks or "Interval" not in blocks[0].settings:
        raise damaged(path, "it has no rows under an Interval")
    for name in ("Interval", "ChannelTitle", "UnitName"):
        if any(block.settings.get(name) != blocks[0].settings.get(name) for block in blocks):
            raise SubnyqError(f"{path} has blocks with different rates, channels or units; export one kind to a file")
    return blocks


def _start_days(path: Path, blocks: list[_Block]) -> list[float]:
    """Returns the start of each block that states one, as a spreadsheet counts days."""
    days = []
    for block in blocks:
        if "ExcelDateTime" in block.settings:
            written = block.settings["ExcelDateTime"][0].replace(",", ".")
            day = quantities.number(written, ".") if quantities.is_number(written, ".") else -1
            if not 0 <= day <= _LAST_DAY:
                raise damaged(path, f"its ExcelDateTime of {written!r} is no date")
            days.append(day)
    return days


def _positions(path: Path, blocks: list[_Block], days: list[float], rate: float) -> np.ndarray:
    """Returns each row's index on the grid, (rows,). A block starts at its date, but never inside the one before."""
    are_dated = len(days) == len(blocks)
    if len(blocks) > 1 and not are_dated:
        warn(f"{path} does not say when its {len(blocks)} blocks start, so they are put end to end")
    positions = []
    next_free = 0
    for index, block in enumerate(blocks):
        first = next_free
        if are_dated:
            first = max(first, round((days[index] - days[0]) * clocks.DAY * rate))
        limits.check(path, first, 1)
        next_free = first + len(block.lines)
        positions.append(np.arange(first, next_free, dtype=float))
    return np.concatenate(positions)


def _layout(settings: dict[str, list[str]], rows: list[str]) -> Layout:
    """Returns the layout of `rows`, given without their comments. Times and dates before the samples are unread."""
    width = Counter(row.rstrip().count("\t") + 1 for row in rows).most_common(1)[0][0]
    names = settings.get("ChannelTitle") or [f"ch{channel}" for channel in range(max(width - 1, 1))]
    units = settings.get("UnitName") or [text.partition(" ")[2] for text in settings.get("Range", [])]
    units = units + [""] * len(names)
    headings = [UNREAD] * (width - len(names))
    headings += [Heading(name.strip(), unit.strip("* ")) for name, unit in zip(names, units, strict=False)]
    has_commas = any(re.search(r"\d,\d", row) for row in rows if "," in row)
    return Layout(headings, separator="\t", decimal="," if has_commas else ".", remark_mark=_COMMENT_MARK)


def _comment(text: str) -> str | None:
    """Returns the comments that end a row as one text, or None if it has none."""
    _, _, comments = text.partition(_COMMENT_MARK)
    if not comments:
        return None
    return " ".join(_COMMENT_CHANNEL.sub("", comments).split()) or None


def read(document: Document, options: ReadOptions) -> Table:
    """Reads all the blocks: a counter that places their rows, the channels, and the comments."""
    path = document.path
    texts = document.lines()
    blocks = _blocks(path, texts)
    settings = blocks[0].settings
    lines = [line for block in blocks for line in block.lines]
    layout = _layout(settings, [texts[line].partition(_COMMENT_MARK)[0] for line in lines])
    comment_texts = [_comment(texts[line]) for line in lines]
    del texts  # which take more memory than the samples will
    limits.check(path, len(lines), layout.width)
    channel_count = sum(heading.is_read for heading in layout.headings)
    channels = document.read_lines(layout, lines).columns[:channel_count]
    line_numbers = channels[0].cells.index
    interval = settings["Interval"][0]
    days = _start_days(path, blocks)
    positions = _positions(path, blocks, days, stated_rates.instrument_rate(path, interval))
    counter = Column.of_numbers("sample", positions, line_numbers)
    comments = Column("comment", "", pd.Series(comment_texts, index=line_numbers))
    return Table(
        [counter, *channels, comments],
        rate=stated_rates.of_instrument(path, interval),
        start=clocks.spreadsheet_date(days[0]) if days else None,
    )
