"""One command on many files. A file that fails is reported, and the rest go on."""

import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

from typer import Exit

from subnyq.cli import output
from subnyq.support.errors import SubnyqError, SubnyqWarning
from subnyq.support.progress import Progress

NAME = "{name}"
_FAILED: Any = object()


def names(sources: Sequence[Path], pattern: Path | None, suffix: str) -> list[Path | None]:
    """Returns an output's path for each source.

    `pattern` is a folder, or a file's name in which {name} stands for the source's. `suffix` is for a folder.
    """
    if pattern is None:
        return [None] * len(sources)
    if len(sources) > 1 and NAME not in str(pattern):
        if pattern.suffix and not pattern.is_dir():
            raise SubnyqError(
                f"{pattern} is one file, and there are {len(sources)} inputs; give a folder, "
                f'or a name such as "{NAME}{pattern.suffix}"'
            )
        pattern.mkdir(exist_ok=True)
        pattern /= NAME + suffix
    paths = [Path(str(pattern).replace(NAME, source.stem)) for source in sources]
    first: dict[Path, Path] = {}
    for source, path in zip(sources, paths, strict=True):
        if path in first:
            raise SubnyqError(f"{first[path]} and {source} would both be written to {path}; rename one")
        first[path] = source
    return list(paths)


def _about(source: Path, message: object) -> str:
    """Starts a message with the source's name, unless it has that already."""
    return str(message) if str(source) in str(message) else f"{source}: {message}"


def _attempt(source: Path, work: Callable[[], Any]) -> Any:
    """Returns the result of the work on one source, or `_FAILED`. Prints its warnings and its error."""
    result = _FAILED
    error = ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", SubnyqWarning)
        try:
            result = work()
        except SubnyqError as cause:
            error = _about(source, cause)
        except OSError as cause:
            error = f"{cause.filename or source}: {cause.strerror or cause}"
        except MemoryError:
            error = f"{source}: there is not enough memory; choose fewer --channels"
    for warning in caught:
        output.warning(_about(source, warning.message))
    if error:
        output.fail(error)
    return result


def run(sources: Sequence[Path], doing: str, work: Callable[[int, Progress], Any]) -> dict[int, Any]:
    """Does `work` on each source's position, and returns the results by position, without those that failed.

    `doing` labels the progress bar. The failure of a lone source is the command's.
    """
    results = {}
    with output.progress(doing) as advance:
        if len(sources) == 1:
            return {0: work(0, advance)}

        # Each source counts by its size, so that the time left holds for a long log among short ones.
        sizes = [source.stat().st_size + 1 if os.path.isfile(source) else 1 for source in sources]
        starts = [0, *accumulate(sizes)]

        def advance_within(at: int, done: int, total: int | None) -> None:
            label = f"{doing} {sources[at].name}, {at + 1} of {len(sources)}"
            share = done / (total or done + 1)
            advance(starts[at] + share * sizes[at], starts[-1], label)

        for at, source in enumerate(sources):
            advance_within(at, 0, 1)
            result = _attempt(source, partial(work, at, partial(advance_within, at)))
            if result is not _FAILED:
                results[at] = result
    if not results:
        raise Exit(1)
    return results


def finish(sources: Sequence[Path], results: dict[int, Any]) -> None:
    """Ends the command with status 1 if any source failed. Call it once the results are printed."""
    if len(results) < len(sources):
        raise Exit(1)
