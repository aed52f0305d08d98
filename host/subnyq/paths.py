"""Checks on the paths that users give, and writing a file whole or not at all."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from subnyq.errors import SubnyqError


def check_readable(path: Path) -> None:
    if not path.is_file():
        raise SubnyqError(f"{path} {'is not a file' if path.exists() else 'does not exist'}; check the path")
    if not path.stat().st_size:
        raise SubnyqError(f"{path} is empty; give a file with samples in it")
    path.open("rb").close()


def check_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise SubnyqError(f"the folder {path.parent} does not exist; create it first")
    if path.is_dir():
        raise SubnyqError(f"{path} is a folder; give a file name")


def check_outputs(force: bool, *paths: Path | None, inputs: Iterable[Path | None] = ()) -> None:
    """Called before the work, so that a refusal costs nothing."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, paths):
        check_folder(path)
        if path.resolve() in taken:
            raise SubnyqError(f"{path} is already an input or an output here; choose another name")
        if path.exists() and not force:
            raise SubnyqError(
                f"{path} exists; choose another name, or overwrite it with --force (force=True in Python)"
            )
        taken.append(path.resolve())


def check_capture_name(path: Path) -> None:
    if path.suffix.lower() != ".snq":
        raise SubnyqError(f"{path} would hold a capture; end its name with .snq")


def _replace(temporary: Path, target: Path) -> None:
    """Windows cannot replace a file that is open, whether briefly by a virus scanner or for long by the user."""
    for pause in (0.05, 0.2, 0.75, None):
        try:
            temporary.replace(target)
            return
        except PermissionError:
            if pause is None:
                spare = temporary.replace(target.with_stem(f"{target.stem}-{temporary.name[1:9]}"))
                raise SubnyqError(
                    f"{target} is open or protected, so the result is in {spare}; close it, and rename that"
                ) from None
            time.sleep(pause)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a name beside `path`, with its extension, which replaces it if the block succeeds."""
    check_folder(path)
    target = path.resolve()  # write through a link, not over it
    temporary = target.with_name(f".{os.urandom(4).hex()}.part{path.suffix.lower()}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        _replace(temporary, target)
    except OSError as error:
        raise SubnyqError(
            f"cannot write {path}: {error.strerror or error}; free some space or choose another place"
        ) from error
    finally:
        temporary.unlink(missing_ok=True)
