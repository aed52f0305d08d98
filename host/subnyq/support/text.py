"""Turns the bytes of a user's text file into text, whatever encoding it was saved in."""

import re

from charset_normalizer import from_bytes

_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_HEAD_BYTES = 1 << 16  # in which the labels are looked for
_MOST_WORDS = 200

# A byte order mark, or ASCII characters between the NULs that widen them. The NULs that pad a setting only follow it.
_WIDE = re.compile(rb"\A(\xff\xfe|\xfe\xff)|\0[\t-~]\0[\t-~]\0|\0\0[\t-~]\0\0\0[\t-~]")
_NON_ASCII_WORD = re.compile(rb"(?<![@-~])[@-~]*[\x80-\xff][@-~\x80-\xff]*")
# Three bytes in a row that are not ASCII, or two lead bytes of Shift JIS. Western text seldom has either.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|[\x81-\x9f].[\x81-\x9f]")


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def encoding_of(data: bytes) -> str:
    """Returns Python's name for the encoding of a file's bytes. A code page, unlike a "utf_" encoding, is a guess.

    No fixed arguments make charset-normalizer right on tables, which are nearly all digits. If it may choose any code
    page, it takes a lone µ or ° for a Japanese or Korean character, and so changes a unit. If it may choose only
    cp1252, it garbles Russian and Japanese labels. So it is shown only the bytes that tell, and the encodings that
    those leave open.
    """
    head = data[:_HEAD_BYTES]
    if _WIDE.search(head):
        shown = data
        candidates = _WIDE_ENCODINGS
    elif _is_utf8(data):
        return "utf_8"
    else:
        shown = b" ".join(_NON_ASCII_WORD.findall(head)[:_MOST_WORDS])
        candidates = _CODE_PAGES
        if not _OTHER_SCRIPT.search(shown):
            return "cp1252"
    match = from_bytes(shown, cp_isolation=candidates).best()
    return match.encoding if match else "cp1252"


def decode(data: bytes) -> str:
    """Returns a file's text, without its byte order mark. A byte that its encoding lacks becomes U+FFFD."""
    return data.decode(encoding_of(data), errors="replace").lstrip("\ufeff")
