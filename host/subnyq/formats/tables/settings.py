"""Finds the columns' names and units, and the start, among the settings above a table."""

import json
import re
from datetime import datetime
from typing import Any

from subnyq.formats.tables.cells import is_comment

NAMES = r"columns?|labels?|(?:channel|column)[ _]?(?:titles?|names?|labels?)|channels"
UNITS = r"(?:(?:channel|column)[ _]?)?unit(?:s|[ _]?names?)?"
_START = re.compile(
    r"^\W*(?:start\w*(?:[ _]?time)?|date(?:[ _]?time)?|time)[\s:=,;\"]+"
    r"(?P<date>\d{4}-\d\d-\d\d)[ T,;\"\t]+(?P<time>\d+:[\d:.]+) ?(?P<zone>Z|[+-][\d:]+)?",
    re.I,
)


def _json_objects(preamble: list[str]) -> list[dict[str, Any]]:
    """Returns the JSON among the lines: one object, or one for each device."""
    text = "\n".join(line.lstrip('#%/ \t"') if is_comment(line) else line for line in preamble)
    if "{" not in text:
        return []
    try:
        found, _ = json.JSONDecoder().raw_decode(text, text.index("{"))
    except (ValueError, RecursionError):
        return []
    if all(isinstance(inner, dict) for inner in found.values()):
        return list(found.values())
    return [found]


def listed(preamble: list[str], key: str, count: int) -> list[str] | None:
    """Returns a text for each of `count` columns, from a setting whose name matches the pattern `key`, or None."""
    of_all_devices: dict[str, list[str]] = {}
    for device in _json_objects(preamble):
        for name, value in device.items():
            if re.fullmatch(key, name, re.I) and isinstance(value, list):
                of_all_devices.setdefault(name, []).extend(map(str, value))
    candidates = list(of_all_devices.values())
    for line in preamble:
        setting = re.fullmatch(rf"\W*(?:{key})\s*(?::=|[:=])(.*)", line, re.I)
        if setting:
            value = setting[1].strip(' \t,;"')
            candidates.append(re.split(r"\s*[\t,;]\s*", value))
            candidates.append(value.split())
    for texts in candidates:
        is_more_than_numbers = re.search(r"[^\d\s.]", "".join(texts))
        if len(texts) == count and is_more_than_numbers:
            return texts
    return None


def start(preamble: list[str]) -> datetime | None:
    """Returns the start that a setting gives, if its date begins with the year."""
    try:
        for device in _json_objects(preamble):
            if "date" in device and "time" in device:
                return datetime.strptime(f"{device['date']} {device['time']}", "%Y-%m-%d %H:%M:%S.%f")
        for setting in filter(None, map(_START.match, preamble)):
            return datetime.fromisoformat(f"{setting['date']}T{setting['time']}{setting['zone'] or ''}")
    except ValueError:
        return None
    return None
