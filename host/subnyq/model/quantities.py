"""Reads numbers, times and rates as people and instruments write them.

A number may have a decimal point or comma, marks between its thousands, and an exponent. A unit is one of time or of
rate, with an SI prefix. Text that has two readings is never guessed at: it raises `Unclear`.
"""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from subnyq.support.errors import SubnyqError

# The digits and marks of an unsigned number, for finding one in a line. `number` decides what they mean.
NUMERAL = r"[.,]?\d+(?:[.,]\d+|[ '’]\d{3}(?!\d))*(?:\.(?![\d.]))?(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"(?P<number>[-+]?{NUMERAL})\s*(?P<unit>.*)", re.S)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Returns the pattern of a number with these marks. A space or an apostrophe may part its thousands too."""
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '’])\d{{3}}((?P=gap)\d{{3}})*"
    mantissa = rf"(\d+|{grouped})(\{decimal}\d*)?|\{decimal}\d+"
    return re.compile(rf"[-+]?({mantissa})([eE][-+]?\d{{1,3}})?|[-+]?[iI]nf(inity)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", thousands=","), ",": _number_pattern(",", thousands=".")}  # by decimal mark

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86_400.0}
_SECOND = r"(?:s|sec[s.]?|seconds?)"
_TIME_UNITS = {
    "s": _SECOND,
    "ms": rf"(?:m|milli ?){_SECOND}",
    "us": rf"(?:u|μ|micro ?){_SECOND}",
    "ns": rf"(?:n|nano ?){_SECOND}",
    "min": r"min\.?|mins|minutes?",
    "h": r"h|hrs?|hours?",
    "days": r"days?",
}
_SAMPLES = r"(?:s|sa|sp|smp|samp|samples?|scans?|pts|points?|frames?)"
_PER = r"(?: ?/ ?| per )"
_RATE_PREFIXES = {"": 1, "k": 10**3, "kilo": 10**3, "m": 10**6, "mega": 10**6, "g": 10**9, "giga": 10**9}
_RATE_UNIT = re.compile(
    rf"(?P<prefix>{'|'.join(_RATE_PREFIXES)}) ?(?:hz|hertz|sps|fps|s\^?-1|(?:{_SAMPLES}|1)?(?:{_PER}|per )(?P<time>.+))"
)
_BARE_PREFIXES = ("k", "K", "M")  # which stand for a rate after a number, as in "44.1k"
_BEFORE_UNIT = re.compile(r"[ _]in[ _]|[ _]*[(\[]|[ _/.,-]+|(?<=[a-z])(?=[A-Z]|kHz)")
LONGEST_UNIT = 40  # characters


class Unclear(SubnyqError):
    """Text with two readings, or with none. The message is the cause alone, since only the caller knows a remedy."""


class Unit(NamedTuple):
    """A unit of time or of rate."""

    size: Decimal  # in hertz for a rate, and otherwise in seconds
    is_rate: bool


HERTZ = Unit(Decimal(1), is_rate=True)
SECOND = Unit(Decimal(1), is_rate=False)
_MILLI_OR_MEGA = Unit(Decimal(0), is_rate=True)  # "mhz", which is a unit, but one that no number can be read in


def is_number(text: str, decimal: str) -> bool:
    """Tests whether the text is a number if `decimal`, a point or a comma, is the decimal mark."""
    return bool(_NUMBER[decimal].fullmatch(text))


@lru_cache(maxsize=1 << 16)
def _possible_marks(text: str) -> str:
    """Returns the decimal marks with which the text is a number: both, one or none."""
    return "".join(mark for mark in ".," if is_number(text, mark))


def _exact(text: str, decimal: str | None) -> Decimal:
    """Returns a number's value with no rounding. `decimal` is used only if the text is a number with that mark."""
    text = text.strip()
    marks = decimal if decimal and is_number(text, decimal) else _possible_marks(text)
    if not marks:
        raise Unclear(f"{text[:40]!r} is not a number")
    readings = set()
    for mark in marks:
        ungrouped = re.sub(rf"[^-+\w{mark}]", "", text)
        readings.add(Decimal(ungrouped.replace(",", ".")))
    if len(readings) > 1:
        raise Unclear(f"{text!r} could be a decimal or thousands")
    return readings.pop()


def number(text: str, decimal: str | None = None) -> float:
    """Returns the value of a number. `decimal` is the mark that settles one such as 1,234, which reads either way."""
    return float(_exact(text, decimal))


def decimal_mark(rows: Iterable[list[str]], usual: str | None = None) -> str | None:
    """Returns the decimal mark of a table, or `usual` if no number has a mark.

    One cell that reads only one way, such as 0.125 or 2,5, shows it. Failing that, every mark stands before three
    digits. It is then the decimal if it is the `usual` one, or if there is none and it is in every number of its
    columns. Otherwise it is unclear, since a column of 999 and 1.234 may be of whole numbers.
    """
    examples: dict[str, str] = {}  # of each mark
    marked_columns = set()
    whole_columns = set()
    for row in rows:
        for column, cell in enumerate(row):
            possible = _possible_marks(cell)
            if not possible:
                continue
            if len(possible) == 1:
                return possible
            if "." in cell or "," in cell:
                mark = "." if "." in cell else ","
                examples.setdefault(mark, cell)
                marked_columns.add(column)
            else:
                whole_columns.add(column)
    if set(examples) <= {usual}:
        return usual
    if usual or len(examples) > 1 or marked_columns & whole_columns:
        example = next(cell for mark, cell in examples.items() if mark != usual)
        raise Unclear(f"{example!r} could be a decimal or thousands")
    return next(iter(examples))


def _bare(spelling: str) -> str:
    """Drops a unit's brackets and extra spaces, and gives each character, such as the micro sign, one form."""
    normalised = unicodedata.normalize("NFKC", spelling).replace("\u2212", "-")
    return " ".join(normalised.strip(" \t()[]").split())


def time_unit(spelling: str) -> str | None:
    """Returns the key in `SECONDS` of a unit of time, such as "ms" for "msec". None for any other text."""
    word = _bare(spelling).lower()
    if word in ("millis", "micros", "nanos"):
        word += "ec"
    for name, pattern in _TIME_UNITS.items():
        if re.fullmatch(pattern, word):
            return name
    return None


def unit(spelling: str) -> Unit | None:
    """Reads a unit of time, as "µs" or "msec/sample", or of rate, as "kHz" or "MSa/s". None for any other text."""
    written = re.sub(rf"(?i){_PER}ch(annel)?$", "", _bare(spelling))
    word = written.lower()
    if written == "mHz" or word in ("millihertz", "milli hertz"):
        return Unit(Decimal("0.001"), is_rate=True)
    if word == "mhz" and written.startswith("m"):
        return _MILLI_OR_MEGA
    if written in _BARE_PREFIXES:
        word += "hz"
    # Apart from mHz, an m in a rate is mega whatever its case: nobody counts in thousandths of a sample.
    rate = _RATE_UNIT.fullmatch(word)
    denominator = time_unit(rate["time"] or "s") if rate else None
    if rate and denominator:
        return Unit(_RATE_PREFIXES[rate["prefix"]] / Decimal(str(SECONDS[denominator])), is_rate=True)
    name = time_unit(re.sub(rf"{_PER}(sample|scan|point|pt|frame)$", "", word))
    if name:
        return Unit(Decimal(str(SECONDS[name])), is_rate=False)
    return None


def split_name(name: str) -> tuple[str, Unit | None]:
    """Splits a name from the unit that ends it, as in "rate (kHz)", "rate in kHz", "time/ms", "dt_us" or "RateHz"."""
    name = name.strip()
    # The longest ending is tried first, so that "kS/s" is not taken for "s".
    for edge in _BEFORE_UNIT.finditer(name, len(name) - LONGEST_UNIT):
        ending = name[edge.end() :]
        found = unit(ending.replace("_", " "))
        if found and edge.start() and _bare(ending) not in _BARE_PREFIXES:
            return name[: edge.start()], found
    return name, None


def unit_of(text: str) -> Unit | None:
    """Returns the unit of a text that is a number and a unit, and nothing else. None for any other text."""
    parts = _QUANTITY.fullmatch(text.strip())
    return unit(parts["unit"]) if parts else None


def _quantity(text: str, named: Unit | None, decimal: str | None) -> tuple[Decimal, Unit | None]:
    """Returns a quantity's number, and the unit that its text or else its name gives. The two must not differ."""
    parts = _QUANTITY.fullmatch(text.strip())
    if not parts:
        raise Unclear(f"{text[:40]!r} is not a number")
    written = unit(parts["unit"])
    if parts["unit"] and not written:
        raise Unclear(f"{parts['unit'][:40]!r} is no unit of time or of rate")
    if _MILLI_OR_MEGA in (named, written):
        raise Unclear("'mhz' could be mHz or MHz")
    if named and written and named != written:
        raise Unclear(f"{text[:40]!r} is not in the unit that its name gives")
    return _exact(parts["number"], decimal), written or named


def hertz(text: str, named: Unit | None = None, *, default: Unit | None = HERTZ, decimal: str | None = None) -> float:
    """Returns the rate that a number and its unit stand for. A time is taken for the period, and 0 gives 0.

    `named` is the unit that the quantity's name gives, and `default` applies if neither that nor the text has one.
    """
    value, found = _quantity(text, named, decimal)
    found = found or default
    if found is None:
        raise Unclear(f"{text[:40]!r} has no unit")
    if found.is_rate or not value:
        return float(value * found.size)
    return float(1 / (value * found.size))


def seconds(text: str, named: Unit | None = None, *, decimal: str | None = None) -> float:
    """Returns the time that a number and its unit stand for. With no unit there or in its name, it is in seconds."""
    value, found = _quantity(text, named, decimal)
    found = found or SECOND
    if found.is_rate:
        raise Unclear(f"{text[:40]!r} is a rate, not a time")
    return float(value * found.size)


def stated_rate(text: str, named: Unit | None, default: Unit | None, decimal: str | None = None) -> float:
    """Returns what `hertz` does, but refuses a step of 1 or more with no unit, which is as likely in milliseconds."""
    rate = hertz(text, named, default=default, decimal=decimal)
    if default is SECOND and 0 < rate <= 1 and not (named or unit_of(text)):
        raise Unclear(f"{text!r} has no unit")
    return rate
