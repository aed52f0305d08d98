"""What the lines above a table state: its rate, its columns' names and units, and its start."""

import json
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from subnyq.formats.tables.cells import is_comment
from subnyq.model.quantities import HERTZ, SECOND, rates_in
from subnyq.support.errors import SubnyqError

_RATE = r"[ _]?(?:rates?|freq(?:uency|uencies|\.)?)"
_FIRST_WORD = r"(?:^\W{0,9}|\")"
_SAMPLING_RATE = (
    rf"(?:sampl(?:e|es|ing)|scan|acq(?:uisition)?){_RATE}|samples(?= per s)|{_FIRST_WORD}(?:fs|srate|sfreq)"
)
_SAMPLING_STEP = rf"sampl(?:e|ing)[ _]?(?:interval|period)|{_FIRST_WORD}(?:time[ _]?step|delta[ _]?t|dt)"
_OUTPUT_RATE = rf"(?:output|data|update|log(?:ging)?|record(?:ing)?|measure(?:ment)?|frame){_RATE}|\bodr"
_ACTIGRAPH_RATE = re.compile(r"ActiGraph.{0,200}? (at (\d+) Hz)", re.I)
_ACTIGRAPH_EPOCH = re.compile(r"^\W*epoch[ _]?(?:period|length)\D*(\d\d):(\d\d):(\d\d)", re.I | re.M)
_ROUNDING = 1.5  # the most that a step written to one digit can differ from the true one, as a factor
_START = re.compile(
    r"^\W*(?:start\w*(?:[ _]?time)?|date(?:[ _]?time)?|time)[\s:=,;\"]+"
    r"(\d{4}-\d\d-\d\d)[ T,;\"\t]+(\d+:[\d:.]+) ?(Z|[+-][\d:]+)?",
    re.I,
)
NAMES = r"columns?|labels?|(?:channel|column)[ _]?(?:titles?|names?|labels?)|channels"
UNITS = r"(?:(?:channel|column)[ _]?)?unit(?:s|[ _]?names?)?"


class Stated(NamedTuple):
    words: dict[float, str]  # for each rate in Hz, those that state it
    is_plain: bool = True  # and not the rate of some output, which may be another than the rows'


def _of_actigraph(text: str) -> dict[float, str]:
    """The one instrument that gives its rate in a sentence. In a file of counts, each row is an epoch."""
    epoch = _ACTIGRAPH_EPOCH.search(text)
    seconds = 3600 * int(epoch[1]) + 60 * int(epoch[2]) + int(epoch[3]) if epoch else 0
    if epoch and seconds:
        return {1 / seconds: epoch[0]}
    sentence = _ACTIGRAPH_RATE.search(text)
    return {float(sentence[2]): sentence[1]} if sentence else {}


def rates(path: Path, preamble: list[str], decimal: str | None, *, needed: bool) -> Stated:
    """Each rate that is stated in the clearest way that any is.

    `decimal` settles a number such as 1.250. A setting that cannot be read is refused if the rate is `needed`.
    """
    text = "\n".join(preamble)
    plain, causes = rates_in(text, _SAMPLING_RATE, HERTZ, decimal)
    if causes and needed:
        raise SubnyqError(f"{path} has {causes[0]}; give the rate with `rate`")
    steps, causes = rates_in(text, _SAMPLING_STEP, SECOND, decimal)
    plain |= {step: steps[step] for step in steps if not any(1 / _ROUNDING < step / hz < _ROUNDING for hz in plain)}
    if found := plain or _of_actigraph(text):
        return Stated(found)
    for key, default in ((_FIRST_WORD + "rate", HERTZ), (_FIRST_WORD + "interval", SECOND), (_OUTPUT_RATE, None)):
        found, more = rates_in(text, key, default, decimal)
        if found:
            return Stated(found, is_plain=key != _OUTPUT_RATE)
        causes += more
    if causes and needed:
        raise SubnyqError(f"{path} has {causes[0]}; give the rate with `rate`")
    return Stated({})


def _objects(preamble: list[str]) -> list[dict[str, Any]]:
    """The JSON among the lines: one object, or one for each device."""
    text = "\n".join(line.lstrip('#%/ \t"') if is_comment(line) else line for line in preamble)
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
        for found in filter(None, map(_START.match, preamble)):
            return datetime.fromisoformat("{}T{}{}".format(*found.groups("")))
    return None
