"""Turns the bytes of a user's text into text."""

from charset_normalizer import from_bytes

# A table is nearly all digits, so among more code pages a lone µ or ° would pass for a Japanese or Korean character.
# Latin-1 has every byte, so some encoding always fits.
NARROW_ENCODINGS = ["utf_8", "cp1252", "latin_1"]
ENCODINGS = [*NARROW_ENCODINGS, "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_ANY_MESS = 100.0  # charset-normalizer would give up on text that looks garbled, as a serial log's may


def encoding_of(data: bytes, among: list[str] = ENCODINGS) -> str:
    """Returns Python's name for the likeliest encoding of the bytes."""
    match = from_bytes(data, cp_isolation=among, threshold=_ANY_MESS).best()
    assert match is not None
    return match.encoding


def decode(data: bytes, among: list[str] = ENCODINGS) -> str:
    """Returns the text in the likeliest encoding, without its byte order mark."""
    return data.decode(encoding_of(data, among), errors="replace").lstrip("\ufeff")
