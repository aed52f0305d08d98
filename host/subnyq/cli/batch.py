"""One command on many files. A file that fails is reported, and the rest go on."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from typer import Exit

from subnyq.cli import output
from subnyq.support.errors import SubnyqError, SubnyqWarning
from subnyq.support.progress import Progress

NAME = "{name}"


def names(sources: Sequence[Path], pattern: Path | None, suffix: str) -> list[Path | None]:
    """One for each source. `pattern` is a folder, or a file's name in which {name} stands for the source's."""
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
    return str(message) if str(source) in str(message) else f"{source}: {message}"


def _attempt(source: Path, work: Callable[[], Any]) -> tuple[Any, list[str], str]:
    """The result, the warnings and the error."""
    result, error = None, ""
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
    return result, [_about(source, each.message) for each in caught], error


def run(sources: Sequence[Path], doing: str, work: Callable[[int, Progress], Any]) -> dict[int, Any]:
    """The results by position, without those that failed. The failure of a lone source is the command's."""
    results = {}
    with output.progress(doing) as advance:
        if len(sources) == 1:
            return {0: work(0, advance)}
        for at, source in enumerate(sources):

            def within(done: int, total: int | None, at: int = at) -> None:
                label = f"{doing} {sources[at].name}, {at + 1} of {len(sources)}"
                advance(at + done / (total or done + 1), len(sources), label)

            within(0, 1)
            result, notes, error = _attempt(source, lambda: work(at, within))  # noqa: B023
            for note in notes:
                output.warning(note)
            if error:
                output.fail(error)
            else:
                results[at] = result
    if not results:
        raise Exit(1)
    return results


def finish(sources: Sequence[Path], results: dict[int, Any]) -> None:
    """Once the results are out, ends with status 1 if any source failed."""
    if len(results) < len(sources):
        raise Exit(1)
