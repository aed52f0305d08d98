"""Reads a user's TOML file, and checks its tables with msgspec.

A table is declared as a `msgspec.Struct`. Each field's type is one of the kinds below, or another `Annotated` type with
a description, which a refusal gives as the remedy.
"""

import difflib
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

import msgspec
from msgspec import Meta, Struct

from subnyq.support import limits
from subnyq.support.errors import SubnyqError
from subnyq.support.paths import check_readable
from subnyq.support.text import decode

LARGEST = sys.float_info.max  # as a bound, it refuses TOML's inf and nan
Number = Annotated[float, Meta(ge=-LARGEST, le=LARGEST, description="a number")]
WholeNumber = Annotated[int, Meta(description="a whole number")]
Text = Annotated[str, Meta(description="text, in quotes")]
Boolean = Annotated[bool, Meta(description="true or false")]

Table = TypeVar("Table", bound=Struct)
_MOST_DOTS = 1000  # in a line, since tomllib's memory grows with the square of a dotted key's length


def _is_deeper(value: Any, levels: int) -> bool:
    """Tells whether tables and lists are nested in `value` more than `levels` deep."""
    if not isinstance(value, dict | list):
        return False
    members = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(member, levels - 1) for member in members)


def read_toml(path: Path) -> dict[str, Any]:
    """Parses a TOML file, in whatever encoding an editor saved it."""
    check_readable(path)
    text = decode(path.read_bytes())
    if "\0" in text:
        raise SubnyqError(f"{path} holds binary data, or UTF-16 with no byte order mark; save it as UTF-8")
    too_deep = SubnyqError(f"{path} nests tables or lists over {limits.DEEPEST_NESTING} deep; correct it")
    if any(line.count(".") > _MOST_DOTS for line in text.split("\n")):
        raise too_deep
    try:
        top = tomllib.loads(text)
    except ValueError as error:  # a TOMLDecodeError, or a number with more digits than Python converts
        raise SubnyqError(f"{path} is not valid TOML ({error}); correct it") from None
    except RecursionError:
        raise too_deep from None
    if _is_deeper(top, limits.DEEPEST_NESTING):
        raise too_deep
    return top


def is_of_kind(value: object, kind: Any) -> bool:
    """Tells whether a value has a type, and meets its constraints."""
    try:
        msgspec.convert(value, kind)
    except msgspec.ValidationError:
        return False
    return True


def _description(kind: Any) -> str:
    """Returns the description of an `Annotated` type, or of one that may also be None."""
    if get_origin(kind) is not Annotated:
        kind, _ = get_args(kind)
    _, meta = get_args(kind)
    return meta.description


def checked(table: dict[str, Any], model: type[Table], subject: object) -> Table:
    """Returns a table as its `model`, or refuses its first wrong key. `subject` starts the message.

    msgspec's own messages name Python's types, and neither the value nor the keys that are allowed. So it is given
    one value at a time.
    """
    kinds = {field.name: field.type for field in msgspec.structs.fields(model)}
    for key, value in table.items():
        if key not in kinds:
            allowed = difflib.get_close_matches(key, kinds, 1) or kinds
            raise SubnyqError(f"{subject} has an unknown key {key!r}; use {', '.join(allowed)}")
        if not is_of_kind(value, kinds[key]):
            raise SubnyqError(f"{subject} has {key} = {value!r}; give {_description(kinds[key])}")
    return model(**table)
