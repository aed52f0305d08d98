"""What the lines above a table state: its rate, its columns' names and units, and its start."""

import json
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from subnyq.errors import SubnyqError
from subnyq.formats.options import SECONDS, Options

_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|(?:^\W*|\")(?:rate|fs|srate|sfreq))(?:_hz)?\W*?"
    r"(?:[(\[](?P<before>k?hz)[)\]])?[\s:=,;\"]*"
    r"(?P<number>\d+(?:[ ,.]\d{3}(?!\d))*(?:[.,]\d+)?(?:e[-+]?\d+)?)[\s,;]*(?P<after>k?hz)?",
    re.I | re.M,
)
_STEP = re.compile(
    r"^\W*(?:(?:sampl\w*[ _]?)?interval|sampl\w*[ _]?period|time[ _]?step|delta[ _]?t|dt)[ \t]*"
    r"(?:[(\[](?P<before>[muµn]?s)\w*[)\]])?[ \t:=,;\"]+(?P<number>\d*[.,]?\d+(?:e[-+]?\d+)?)"
    r"[ \t,;]*(?:(?P<after>[muµn]?s)(?:ec\w*)?)?[ \t,;\"]*$",
    re.I | re.M,
)
_START = re.compile(
    r"^\W*(?:start\w*(?:[ _]?time)?|date(?:[ _]?time)?)[\s:=,;\"]+(\d{4}-\d\d-\d\d[ T][\d:.+Z-]+)", re.I
)
NAMES = r"columns?|labels?|(?:channel|column)[ _]?(?:titles?|names?|labels?)|channels"
UNITS = r"(?:(?:channel|column)[ _]?)?unit(?:s|[ _]?names?)?"


def _step_rate(text: str) -> float | None:
    if not (found := _STEP.search(text)):
        return None
    step, unit = float(found["number"].replace(",", ".")), (found["before"] or found["after"] or "").lower()
    if not step or (not unit and step >= 1):
        return None
    return float(f"{1 / (step * SECONDS[unit.replace('µ', 'u').replace('μ', 'u') or 's']):.12g}")


def rate(path: Path, preamble: list[str], options: Options) -> float | None:
    if not (found := _RATE.search("\n".join(preamble))):
        return _step_rate("\n".join(preamble))
    number = found["number"].replace(" ", "")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
        if options.rate is None:
            raise SubnyqError(f"{path} states its rate as {number!r}, a decimal or thousands; give --rate")
        return None
    thousands = "," if number.rfind(".") > number.rfind(",") else "."
    scale = 1000 if (found["before"] or found["after"] or "").lower() == "khz" else 1
    return float(number.replace(thousands, "").replace(",", ".")) * scale


def _objects(preamble: list[str]) -> list[dict[str, Any]]:
    """The JSON among the lines: one object, or one for each device."""
    text = "\n".join(
        line.lstrip('#%/ \t"') if line.lstrip().startswith(("#", "%", "//")) else line for line in preamble
    )
    with suppress(ValueError, RecursionError):
        found = json.JSONDecoder().raw_decode(text, text.index("{"))[0]
        return [found] if not all(isinstance(inner, dict) for inner in found.values()) else list(found.values())
    return []


def listed(preamble: list[str], key: str, counts: tuple[int, ...]) -> list[str] | None:
    """The texts that a setting gives, one for each column, if their number is among `counts`."""
    joined: dict[str, list[str]] = {}
    for device in _objects(preamble):
        for name, value in device.items():
            if re.fullmatch(key, name, re.I) and isinstance(value, list):
                joined.setdefault(name, []).extend(map(str, value))
    candidates = list(joined.values())
    for line in preamble:
        if found := re.fullmatch(rf"\W*(?:{key})\s*(?::=|[:=])(.*)", line, re.I):
            text = found[1].strip(' \t,;"')
            candidates += [re.split(r"\s*[\t,;]\s*", text), text.split()]
    fitting = (each for each in candidates if len(each) in counts and re.search(r"[^\d\s.]", "".join(each)))
    return next(fitting, None)


def start(preamble: list[str]) -> datetime | None:
    """Only a date that starts with its year, since others are ambiguous."""
    with suppress(ValueError, TypeError):
        for device in _objects(preamble):
            if "date" in device and "time" in device:
                return datetime.strptime(f"{device['date']} {device['time']}", "%Y-%m-%d %H:%M:%S.%f")
        return next((datetime.fromisoformat(found[1]) for found in map(_START.match, preamble) if found), None)
    return None
