"""Reports a file that a reader, or the library behind it, cannot make sense of."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from subnyq.support.errors import SubnyqError

_LONGEST_CAUSE = 200  # characters; a library may quote much of the file


class DamagedFile(SubnyqError):
    """A file whose bytes are not those of its format."""


def damaged(path: Path, cause: object) -> DamagedFile:
    """Returns the error for a file that is not what its name says. `cause` is a text or a library's exception."""
    one_line = " ".join(str(cause).split())[:_LONGEST_CAUSE]
    return DamagedFile(f"{path} is damaged or is not really {path.suffix} ({one_line}); export it again")


@contextmanager
def damaged_if(path: Path, *error_types: type[BaseException]) -> Iterator[None]:
    """Reports the file as damaged if the block raises one of `error_types`.

    Put only the library's call in the block, so that a bug of ours shows its traceback. A `SubnyqError` passes
    unchanged, though it is a `ValueError`.
    """
    try:
        yield
    except SubnyqError:
        raise
    except error_types as error:
        raise damaged(path, error) from error
