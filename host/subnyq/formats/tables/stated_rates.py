"""Finds the sampling rate among the settings above a table."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from subnyq.formats.tables.table import StatedRate
from subnyq.model import quantities
from subnyq.model.quantities import HERTZ, LONGEST_UNIT, NUMERAL, SECOND, Unclear, Unit
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

# Patterns for the names of settings.
_RATE = r"[ _]?(?:rates?|freq(?:uency|uencies|\.)?)"
_FIRST_WORD = r"(?:^\W{0,9}|\")"
_SAMPLING_RATE = (
    rf"(?:sampl(?:e|es|ing)|scan|acq(?:uisition)?){_RATE}|samples(?= per s)|{_FIRST_WORD}(?:fs|srate|sfreq)"
)
_SAMPLING_STEP = rf"sampl(?:e|ing)[ _]?(?:interval|period)|{_FIRST_WORD}(?:time[ _]?step|delta[ _]?t|dt)"
_OUTPUT_RATE = rf"(?:output|data|update|log(?:ging)?|record(?:ing)?|measure(?:ment)?|frame){_RATE}|\bodr"
# Those that count only if no name above is found, in order, each with the unit of a bare number.
_VAGUE_NAMES = {_FIRST_WORD + "rate": HERTZ, _FIRST_WORD + "interval": SECOND, _OUTPUT_RATE: None}

# What follows a name: the `tail` up to the first digit, which may hold a unit, and the `rest` of the line.
_AFTER_NAME = rf"(?P<tail>(?:1/s|[^\d\n]){{0,{LONGEST_UNIT}}}?)(?<!-)(?=(?P<rest>(?!1/s)\.?\d.{{0,200}}))"
_NAME_OVER_VALUE = re.compile(r"(?m)^([^\d,;\t\n]+)[,;\t]*\n(?=\d)")
_ONE_FOR_EACH_CHANNEL = re.compile(r"(\d{4,}),\1\b|(\d+),\2,\2\b")
_NEXT_SETTING = re.compile(r"\s[^\W\d][\w.]*\s*[:=].*")
_ACTIGRAPH_RATE = re.compile(r"ActiGraph.{0,200}? (?P<words>at (?P<hertz>\d{1,9}) Hz)", re.I)
_ACTIGRAPH_EPOCH = re.compile(r"^\W*epoch[ _]?(?:period|length)\D*(\d\d):(\d\d):(\d\d)", re.I | re.M)
_ROUNDING = 1.5  # the most that a step written to one digit can differ from the true one, as a factor
_DIGITS = 12  # that are kept of an instrument's rate, since its step was rounded


@dataclass
class _Found:
    """The settings of one name."""

    words: dict[float, str] = field(default_factory=dict)  # for each rate in Hz, the words that state it
    unclear: list[str] = field(default_factory=list)  # each one that cannot be read, with the cause


def instrument_rate(path: Path, written: str, default: Unit = SECOND) -> float:
    """Returns the rate in Hz for the step or the rate that an instrument wrote, in which no mark is of thousands."""
    try:
        rate = quantities.hertz(written, default=default, decimal="," if "," in written else ".")
    except Unclear as cause:
        raise SubnyqError(f"in {path}, {cause}; correct its header") from None
    if rate:
        limits.check(path, 1, 1, rate)
    return rate


def of_instrument(path: Path, written: str, default: Unit = SECOND) -> StatedRate:
    """Returns what an instrument's step or rate states. One of 0 states nothing."""
    rate = instrument_rate(path, written, default)
    if not rate:
        return StatedRate()
    words = written.strip()
    if not quantities.unit_of(words):
        words += " Hz" if default.is_rate else " s"
    return StatedRate({float(f"{rate:.{_DIGITS}g}"): words})


def _first_value(cell: str) -> str:
    """Returns the number that starts a cell, with its unit, and without a remark or a further setting after it."""
    words = _NEXT_SETTING.sub("", cell).rstrip(" .-*=#/").split()
    for count in range(len(words), 0, -1):
        beginning = " ".join(words[:count])
        if quantities.unit_of(beginning):
            return beginning
    return re.sub(r"\s*[(\[#].*", "", " ".join(words))


def _values(rest: str, commas_separate: bool) -> list[str]:
    """Returns the values that start the rest of a setting's line, each a number with its unit, if it has one."""
    comma = r",(?!0\d)" if commas_separate or _ONE_FOR_EACH_CHANNEL.match(rest) else r",(?!\d)"
    first, *others = (cell.strip(" ]}") for cell in re.split(rf'[;\t|"<]|{comma}', rest) if cell.strip())
    values = [_first_value(first)]
    for count, cell in enumerate(others, 1):
        lone_unit = quantities.unit(cell)
        if lone_unit and (lone_unit.is_rate or count == len(others)):  # "Min" before a number would be a name
            return [value if quantities.unit_of(value) else f"{value} {cell}" for value in values]
        own_unit = quantities.unit_of(cell)
        is_another_rate = re.fullmatch(NUMERAL, cell) or (own_unit and own_unit.is_rate)  # as of a second channel
        if not is_another_rate:
            break
        values.append(cell)
    return values


def _settings(text: str, key: str, default: Unit | None, decimal: str | None) -> _Found:
    """Finds the settings whose names match the pattern `key`, such as "Sample rate (kHz), 10" or "dt = 2 ms".

    `decimal` settles a number that has that mark, and no other: a header is often not written as its table is.
    """
    found = _Found()
    for setting in re.finditer(f"(?P<key>{key}){_AFTER_NAME}", _NAME_OVER_VALUE.sub(r"\1 ", text), re.I | re.M):
        words = re.sub(r"\s+", " ", setting[0].lstrip(' \t\n#%/,;"'))
        tail = re.sub(r'[\s:=,;|"]+', " ", setting["tail"]).rstrip(" -[")
        name, named_unit = quantities.split_name(setting["key"] + tail)
        addition = name.removeprefix(setting["key"].strip()).strip()
        in_brackets = bool(re.fullmatch(r"[(\[].*[)\]]", addition))  # a remark, or a unit that is not known
        if re.search(r"\w", addition) and not in_brackets:
            continue  # another setting, such as "sample rate divider"
        for value in _values(setting["rest"], commas_separate=setting["tail"].rstrip().endswith(",")):
            mark = decimal if decimal and decimal in value else None
            try:
                rate = quantities.stated_rate(value, named_unit, None if in_brackets else default, mark)
            except Unclear as cause:
                found.unclear.append(f"the setting {words.strip(' :=,;')!r}, but {cause}")
                break
            if rate:
                found.words[rate] = words + value
    return found


def _of_actigraph(text: str) -> dict[float, str]:
    """Reads the one instrument that gives its rate in a sentence. In its file of counts, each row is an epoch."""
    epoch = _ACTIGRAPH_EPOCH.search(text)
    if epoch:
        hours, minutes, seconds = map(int, epoch.groups())
        period = 3600 * hours + 60 * minutes + seconds
        if period:
            return {1 / period: epoch[0]}
    sentence = _ACTIGRAPH_RATE.search(text)
    return {float(sentence["hertz"]): sentence["words"]} if sentence else {}


def in_preamble(preamble: list[str], decimal: str | None) -> StatedRate:
    """Returns each rate that is stated in the clearest way that any is. `decimal` settles a number such as 1.250."""
    text = "\n".join(preamble)
    rates = _settings(text, _SAMPLING_RATE, HERTZ, decimal)
    steps = _settings(text, _SAMPLING_STEP, SECOND, decimal)
    unclear = rates.unclear[0] if rates.unclear else None
    plain = dict(rates.words)
    for rate, words in steps.words.items():
        is_the_same_rounded = any(1 / _ROUNDING < rate / other < _ROUNDING for other in rates.words)
        if not is_the_same_rounded:
            plain[rate] = words
    plain = plain or _of_actigraph(text)
    if plain:
        return StatedRate(plain, unclear=unclear)
    causes = rates.unclear + steps.unclear
    for key, default in _VAGUE_NAMES.items():
        vague = _settings(text, key, default, decimal)
        if vague.words:
            return StatedRate(vague.words, is_plain=key != _OUTPUT_RATE, unclear=unclear)
        causes += vague.unclear
    return StatedRate(unclear=causes[0] if causes else None)
