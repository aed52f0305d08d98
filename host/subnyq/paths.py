"""Checks on the paths that users give, and writing a file whole or not at all."""

import itertools
import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from subnyq.errors import SubnyqError


def check_readable(path: Path) -> None:
    if not path.is_file():
        raise SubnyqError(f"{path} {'is not a file' if path.exists() else 'does not exist'}; check the path")
    if not path.stat().st_size:
        raise SubnyqError(f"{path} is empty; check that it was saved whole")
    path.open("rb").close()


def check_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise SubnyqError(f"the folder {path.parent} does not exist; create it first")
    if path.is_dir():
        raise SubnyqError(f"{path} is a folder; give a file name")


def sidecar_of(path: Path) -> Path:
    """Where a description goes when its format has no place for one."""
    return path.with_name(path.name + ".json")


def own_sidecar(path: Path) -> dict[str, Any]:
    """Empty if there is none, or if it is another program's."""
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(fields := json.loads(sidecar_of(path).read_bytes()), dict) and "subnyq" in fields:
            return fields
    return {}


def check_distinct(*paths: Path | None, inputs: Iterable[object] = ()) -> None:
    """That each output can be written, and is no other output and no path among the `inputs`."""
    taken = [Path(path) for path in inputs if isinstance(path, str | os.PathLike)]
    for path in filter(None, paths):
        check_folder(path)
        if any(path.resolve() == other.resolve() or _same_file(path, other) for other in taken):
            raise SubnyqError(f"{path} is already an input or an output here; choose another name")
        taken.append(path)


def _same_file(one: Path, other: Path) -> bool:
    """As two spellings are, where the file system ignores case."""
    return one.exists() and other.exists() and one.samefile(other)


def check_outputs(force: bool, *paths: Path | None, inputs: Iterable[object] = (), option: str = "--force") -> None:
    """Called before the work, so that a refusal costs nothing.

    An NPY file cannot do without its sidecar, so `force` also clears another program's file from that place.
    """
    check_distinct(*paths, inputs=inputs)
    outputs = list(filter(None, paths))
    foreign = [sidecar_of(path) for path in outputs if path.suffix.lower() == ".npy" and not own_sidecar(path)]
    if not force and (taken := next((path for path in outputs + foreign if path.exists()), None)):
        raise SubnyqError(f"{taken} exists; choose another name, or overwrite it with {option}")
    for path in foreign:
        path.unlink(missing_ok=True)


def free_name(path: Path, force: bool = False) -> Path:
    """For an output that the user did not name: numbered, if need be, so that nothing is overwritten."""
    candidates = (path if number == 1 else path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
    return next(candidate for candidate in candidates if force or not candidate.exists())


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
