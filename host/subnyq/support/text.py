"""Turns the bytes of a user's text into text."""

from charset_normalizer import from_bytes

# Latin-1 has every byte, so one of these always fits. The two wide ones are taken only after a byte order mark.
_ENCODINGS = ["utf_8", "cp1252", "latin_1", "utf_16", "utf_32"]


def encoding_of(data: bytes) -> str:
    """Returns Python's name for the first of the usual encodings in which all the bytes are valid.

    Tables and labels are no prose, so charset-normalizer is kept from judging how plausible they look. It would take a
    lone µ for a Japanese character, and a ✓ in UTF-8 for three Western ones.
    """
    match = from_bytes(data, cp_isolation=_ENCODINGS, steps=1, chunk_size=1, threshold=100).best()
    assert match is not None
    return match.encoding


def decode(data: bytes) -> str:
    """Returns the text, without its byte order mark."""
    return data.decode(encoding_of(data)).lstrip("\ufeff")
