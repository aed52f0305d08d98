"""Oscilloscope files whose header has Start and Increment columns, with the values in its second row."""

import re
from pathlib import Path

_HEAD = re.compile(rb"(?m)^([^\n]*?)([,;\t])Start\2Increment\2?\n([^\n]*)\n")


def recognises(head: bytes) -> bool:
    return bool(_HEAD.search(head))


def as_table(path: Path, data: bytes) -> tuple[bytes, str | None]:
    found = _HEAD.search(data)
    assert found
    separator = found[2].decode()
    names, second = found[1].decode().split(separator), found[3].decode().split(separator)
    headings = [
        "sample" if unit == "Sequence" else f"{name} ({'V' if unit == 'Volt' else unit})"
        for name, unit in zip(names, second, strict=False)
    ]
    step = float(second[len(names) + 1].replace(",", "."))
    return f"# rate: {1 / step:.12g}\n{separator.join(headings)}\n".encode() + data[found.end() :], None
