"""Oscilloscope files whose header has Start and Increment columns, with the values in its second row."""

import re
from pathlib import Path

from subnyq.formats.tables.layout import split

_HEAD = re.compile(rb'(?mi)^([^\n]*?)([,;\t])[ "]*Start[ "]*\2[ "]*Increment[ ",;\t]*\n([^\n]*)\n')


def recognises(head: bytes) -> bool:
    return bool(_HEAD.search(head))


def as_table(path: Path, data: bytes) -> tuple[bytes, str | None]:
    found = _HEAD.search(data)
    assert found
    separator = found[2].decode()
    names, second = (split(found[at].decode(), separator) for at in (1, 3))
    headings = [
        "sample" if unit == "Sequence" else f"{name} ({'V' if unit == 'Volt' else unit})"
        for name, unit in zip(names, second, strict=False)
    ]
    step = float(second[len(names) + 1].replace(",", "."))
    return f"# rate: {1 / step:.12g}\n{separator.join(headings)}\n".encode() + data[found.end() :], None
