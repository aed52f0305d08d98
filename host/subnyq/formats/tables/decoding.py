"""Turns a text file's bytes into UTF-8 with line feeds, the one form that the table readers see."""

import re
import unicodedata
from pathlib import Path

from subnyq.support.errors import SubnyqError, warn
from subnyq.support.limits import LONGEST_LINE
from subnyq.support.text import encoding_of

_FULL_WIDTH_OFFSET = 0xFEE0  # from an ASCII character to its full-width form in Unicode
_FULL_WIDTH = {chr(ord(character) + _FULL_WIDTH_OFFSET): character for character in "0123456789.+-()"}
_ASCII_FORMS = {"\u00a0": " ", "\u202f": " ", "\u2212": "-"} | _FULL_WIDTH
_TYPOGRAPHIC = re.compile(f"[{''.join(_ASCII_FORMS)}]")
_SETTING_LINE = re.compile(rb"(?m)^[A-Za-z][ -~\t\x00\x80-\xff]*$")


def without_typography(text: str) -> str:
    """Replaces typographic spaces and minus signs, and full-width numbers, with their ASCII forms."""
    replaced = _TYPOGRAPHIC.sub(lambda match: _ASCII_FORMS[match[0]], text)
    return unicodedata.normalize("NFC", replaced)


def _decoded(path: Path, data: bytes, encoding: str | None) -> str:
    """Decodes a file in the user's encoding, or else in the one that its bytes suggest."""
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeError as error:
            raise SubnyqError(f"{path} is not in {encoding} ({error}); correct `encoding`, or leave it out") from None
    guess = encoding_of(data)
    # Numbers read the same in every code page, so a wrong one garbles only a label.
    if not guess.startswith("utf_") and not data.isascii():
        warn(
            f"{path} is not UTF-8 and was read as {guess}; if its labels look wrong, name the code page with `encoding`"
        )
    return data.decode(guess)


def check_line_lengths(path: Path, data: bytes) -> None:
    """Refuses a line that is over the limit, without splitting the data into lines."""
    start = 0
    while start + LONGEST_LINE < len(data):
        stop = start + LONGEST_LINE + 1
        last_ending = max(data.rfind(b"\n", start, stop), data.rfind(b"\r", start, stop))
        if last_ending < 0:
            raise SubnyqError(
                f"{path} has a line over the limit of {LONGEST_LINE} bytes; save it with one sample on each line"
            )
        start = last_ending + 1


def _without_padding(path: Path, data: bytes) -> bytes:
    """Drops the NULs that pad a setting or the file. Among the samples a NUL stands for lost ones, and is refused."""
    data = data.rstrip(b"\x00\x1a")  # the second is DOS's end of file
    if b"\x00" in data:
        data = _SETTING_LINE.sub(lambda line: line[0].replace(b"\x00", b""), data)
    if b"\x00" in data:
        raise SubnyqError(
            f"{path} holds binary data, or UTF-16 with no byte order mark; give it the extension of its real format, "
            "or give `encoding='utf-16-le'`"
        )
    return data


def utf8(path: Path, encoding: str | None) -> bytes:
    """Returns a text file as UTF-8, with line feeds and no padding. With no `encoding`, its bytes show which it has."""
    with path.open("rb") as file:
        check_line_lengths(path, file.read(2 * LONGEST_LINE))  # before a huge file that is no table is read whole
    data = path.read_bytes()
    is_ascii = data.isascii() and b"\x00" not in data
    if encoding or not is_ascii:
        text = _decoded(path, data, encoding).lstrip("\ufeff")
        data = without_typography(text).encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = _without_padding(path, data)
    check_line_lengths(path, data)
    return data
