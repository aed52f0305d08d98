"""What the lines above a table state: its rate, its columns' names and units, and its start."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from subnyq.errors import SubnyqError
from subnyq.formats.options import SECONDS, Options

_NUMBER = r"(?P<number>\d+(?:[ ,.]\d{3}(?!\d))*(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_VALUE = rf"(?:_hz)?\W*?(?:[(\[](?P<before>k?hz)[)\]])?[\s:=,;\"]*{_NUMBER}[\s,;\"]*(?P<after>k?hz)?"
_SAMPLING = r"(?:sampl\w*|scan|acq\w*)[ _]?(?:rate|freq\w*)|(?:^\W*|\")(?:rate|fs|srate|sfreq)"
_OUTPUT = r"(?:output|data|update|log\w*|record\w*|measure\w*|frame)[ _]?(?:rate|freq\w*)|\bodr"  # only in Hz
_RATE, _OUTPUT_RATE = (re.compile(f"(?:{key}){_VALUE}", re.I | re.M) for key in (_SAMPLING, _OUTPUT))
_IN_WORDS = re.compile(
    rf"(?P<before>)(?:\bat |@ ?|(?=[\d.]+ ?(?:sps|samples/s))){_NUMBER} ?(?P<after>k?hz|sps|samples/s)", re.I
)
_OTHER_FREQUENCY = re.compile(r"(filter|notch|cut.?off|pass|band|mains|tone|sine|stim|excit|shak|calib)[^,;]*$", re.I)
_EPOCH = re.compile(r"^\W*epoch[ _]?(?:period|length)\D*(\d\d):(\d\d):(\d\d)", re.I | re.M)
_STEP = re.compile(
    r"^\W*(?:(?:sampl\w*[ _]?)?interval|sampl\w*[ _]?period|time[ _]?step|delta[ _]?t|dt)[ \t]*"
    r"(?:[(\[](?P<before>[muµn]?s)\w*[)\]])?[ \t:=,;\"]+(?P<number>\d*[.,]?\d+(?:e[-+]?\d+)?)"
    r"[ \t,;]*(?:(?P<after>[muµn]?s)(?:ec\w*)?)?[ \t,;\"]*$",
    re.I | re.M,
)
_START = re.compile(
    r"^\W*(?:start\w*(?:[ _]?time)?|date(?:[ _]?time)?|time)[\s:=,;\"]+"
    r"(\d{4}-\d\d-\d\d)[ T,;\"\t]+(\d+:[\d:.]+) ?(Z|[+-][\d:]+)?",
    re.I,
)
NAMES = r"columns?|labels?|(?:channel|column)[ _]?(?:titles?|names?|labels?)|channels"
UNITS = r"(?:(?:channel|column)[ _]?)?unit(?:s|[ _]?names?)?"


class Clarity(Enum):
    PLAIN = "a sampling rate or step"
    LIKELY = "the rate of some output, which may be another than the rows'"
    VAGUE = "a frequency in a sentence"


class Stated(NamedTuple):
    words: dict[float, str]  # for each rate in Hz, those that state it
    clarity: Clarity = Clarity.PLAIN


def _from_step(text: str) -> dict[float, str]:
    if epoch := _EPOCH.search(text):
        seconds = 3600 * int(epoch[1]) + 60 * int(epoch[2]) + int(epoch[3])
        return {1 / seconds: epoch[0]} if seconds else {}
    if not (found := _STEP.search(text)):
        return {}
    step, unit = float(found["number"].replace(",", ".")), (found["before"] or found["after"] or "").lower()
    if not step or (not unit and step >= 1):
        return {}
    return {float(f"{1 / (step * SECONDS[unit.replace('µ', 'u').replace('μ', 'u') or 's']):.12g}"): found[0]}


def _hertz(path: Path, found: re.Match[str], options: Options) -> float:
    """0 if it is ambiguous and the user has given the rate."""
    number = found["number"].replace(" ", "")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
        if options.rate is None:
            raise SubnyqError(f"{path} states its rate as {number!r}, a decimal or thousands; give --rate")
        return 0
    if re.fullmatch(r"(\d+,)\1*", number + ","):  # one for each channel
        return float(number.partition(",")[0])
    thousands = "," if number.rfind(".") > number.rfind(",") else "."
    scale = 1000 if (found["before"] or found["after"] or "").lower() == "khz" else 1
    return float(number.replace(thousands, "").replace(",", ".")) * scale


def rates(path: Path, preamble: list[str], options: Options) -> Stated:
    """Each rate that is stated in the clearest way that any is."""
    text = "\n".join(preamble)

    def stated(matches: Iterable[re.Match[str]]) -> dict[float, str]:
        return {hertz: found[0] for found in matches if (hertz := _hertz(path, found, options))}

    in_hertz = (found for found in _OUTPUT_RATE.finditer(text) if found["before"] or found["after"])
    in_words = (
        found
        for line in preamble
        for found in _IN_WORDS.finditer(line)
        if not _OTHER_FREQUENCY.search(line[: found.start()])
    )
    tiers = stated(_RATE.finditer(text)) or _from_step(text), stated(in_hertz), stated(in_words)
    clarity, found = next(
        ((clarity, found) for clarity, found in zip(Clarity, tiers, strict=True) if found), (Clarity.PLAIN, {})
    )
    return Stated({hertz: " ".join(words.strip(' \t\n#%/,;"').split()) for hertz, words in found.items()}, clarity)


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
        return next(
            (
                datetime.fromisoformat("{}T{}{}".format(*found.groups("")))
                for found in map(_START.match, preamble)
                if found
            ),
            None,
        )
    return None
