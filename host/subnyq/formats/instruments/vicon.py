"""Vicon Nexus's text export: sections, each with a title, its rate, and rows of devices, names and units."""

import re
from pathlib import Path

from subnyq.formats.tables.cells import rate_setting, split
from subnyq.model.quantities import HERTZ
from subnyq.support.errors import SubnyqError

SECTION = re.compile(
    rb'(?mi)^[ "]*([a-z][a-z ]*)[ ",;\t]*\n+[ "]*(\d[\d.]*)[ ",;\t]*\n+'
    rb'([^\n]*)\n+([ "]*Frame[ "]*([,;\t])[ "]*Sub.?Frame.*)\n'
)


def as_table(path: Path, data: bytes, wanted: str | None) -> bytes:
    sections = list(SECTION.finditer(data))
    titles = [section[1].decode().strip() for section in sections]
    if wanted not in titles and (wanted or len(sections) > 1):
        cause = f"has no section {wanted!r}" if wanted else "has several sections"
        raise SubnyqError(f"{path} {cause}; choose with `variable`, from: {', '.join(titles)}")
    at = titles.index(wanted) if wanted else 0
    found, stop = sections[at], sections[at + 1].start() if at + 1 < len(sections) else len(data)
    separator = found[5].decode()
    devices, names = (split(found[group].decode(), separator) for group in (3, 4))
    if len(set(filter(None, names))) < len(list(filter(None, names))):  # a device's name stands above its first column
        owners = (next(filter(None, reversed(devices[: at + 1])), "") for at in range(len(names)))
        names = [f"{owner} {name}".strip() if name else "" for owner, name in zip(owners, names, strict=True)]
    heading = separator.join('"{}"'.format(name.replace('"', "")) if name else "" for name in names)
    return f"{rate_setting(found[2].decode(), HERTZ)}\n{heading}\n".encode() + data[found.end() : stop]
