"""The one check of the version that every stored format carries."""

from subnyq.support.errors import SubnyqError


def check_version(subject: object, version: int, newest: int) -> None:
    """Refuses what a later release wrote. `subject` starts the message, and is usually the file's path."""
    if version > newest:
        raise SubnyqError(f"{subject} has format version {version}, newer than this program's {newest}; upgrade subnyq")
