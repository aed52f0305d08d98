"""The result of one of `doctor`'s checks."""

from typing import NamedTuple


class Finding(NamedTuple):
    """The result of one check."""

    subject: str
    status: str  # ok, warning or failed
    text: str
