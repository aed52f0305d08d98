"""The one way in which subnyq writes a file.

A command or function opens `Outputs`, and reserves each name before it starts work, so that a refusal costs nothing.
A reserved name is locked against other writers. Each result is written under a hidden name in the same folder, and
all take their own names when the block ends. If it ends with an error or a signal, none does.
"""

import hashlib
import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType, TracebackType
from typing import Self, overload

from subnyq.support.errors import SubnyqError
from subnyq.support.paths import check_folder, files_of

Name = str | os.PathLike[str]

# These end a program with no clean-up. A closed terminal sends SIGHUP, and Ctrl-Break on Windows sends SIGBREAK.
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def _reporting_failure(path: Path) -> Iterator[None]:
    """Turns the system's error in writing `path` into one with a remedy."""
    try:
        yield
    except OSError as error:
        if isinstance(error, PermissionError):
            remedy = "close it in any other program, check its permissions, or choose another place"
        else:
            remedy = "free some space or choose another place"
        raise SubnyqError(f"cannot write {path}: {error.strerror or error}; {remedy}") from error


def _rename_without_replacing(source: Path, target: Path) -> None:
    """Renames a file, or raises FileExistsError if the name is taken."""
    if os.name == "nt":
        # There a rename never replaces, and a virus scanner that had opened an empty file would prevent replacing that.
        source.rename(target)
        return
    target.touch(exist_ok=False)
    try:
        source.replace(target)
    finally:
        if source.exists():
            target.unlink()


class Output(os.PathLike[str]):
    """A reserved name. A public function that is given one in place of a path leaves it to its owner to publish."""

    def __init__(self, path: Path, temporary: Path, *, replaces: bool) -> None:
        self.path = path
        self.sidecar: Output | None = None  # for a format that keeps its description in a second file
        self.published = False
        self.target = path.resolve()  # a link is written through, not replaced
        self._temporary = temporary
        self._replaces = replaces
        self._written = False

    def __fspath__(self) -> str:
        return str(self.path)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yields the hidden path to write the content to. It has the suffix of the real one, in lower case."""
        with _reporting_failure(self.path):
            self.discard()  # what a killed writer left
            yield self._temporary
            with self._temporary.open("rb+") as file:
                os.fsync(file.fileno())
        self._written = True

    def publish(self) -> None:
        """Gives the written content its name. Only a file that was there when the name was reserved is replaced."""
        if not self._written:
            return
        self._written = False
        with _reporting_failure(self.path):
            if self._replaces and self.target.exists():
                shutil.copymode(self.target, self._temporary)
                self._temporary.replace(self.target)
            else:
                self._create()
        self._replaces = True
        self.published = True
        if self.sidecar:
            self.sidecar.publish()

    def _create(self) -> None:
        try:
            _rename_without_replacing(self._temporary, self.target)
        except FileExistsError:
            raise SubnyqError(
                f"another program wrote {self.path} in the meantime, and its file was kept; choose another name"
            ) from None

    def discard(self) -> None:
        """Removes content that was written and not published."""
        self._written = False
        self._temporary.unlink(missing_ok=True)


class Outputs:
    """The files that one command or function writes. Use it in a `with` block.

    `force` allows files that exist to be replaced, but never the `inputs` or the files that belong to them.
    Inputs that are not paths are ignored.
    """

    def __init__(self, force: bool, inputs: Iterable[object] = ()) -> None:
        self._force = force
        self._inputs: set[object] = set()
        for source in inputs:
            if isinstance(source, str | os.PathLike):
                for path in files_of(Path(source)):
                    self._inputs |= _identities(path)
        self._taken: set[object] = set()
        self._outputs: list[Output] = []
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        self._cleanup.enter_context(_exiting_on_signals())
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        with self._cleanup:
            if error is None:
                for output in self._outputs:
                    output.publish()

    def part(self) -> "Outputs":
        """Returns the outputs of one of a command's many inputs, whose files appear when their own block ends."""
        part = Outputs(self._force)
        part._inputs = self._inputs
        part._taken = self._taken
        return part

    @overload
    def reserve(self, name: Name, *, own: bool = False) -> Output: ...

    @overload
    def reserve(self, name: Name | None, *, own: bool = False) -> Output | None: ...

    def reserve(self, name: Name | None, *, own: bool = False) -> Output | None:
        """Checks and locks a name. `own` says that any file there is an earlier result, which needs no `force`."""
        if name is None or isinstance(name, Output):
            return name
        path = Path(name)
        check_folder(path)
        self._check_distinct(path)
        self.lock(path)
        return self.add(path, under=path, own=own)

    def lock(self, path: Path) -> None:
        """Refuses a second writer of `path` until the block ends. The system frees the lock of a killed program."""
        import filelock

        check_folder(path)
        lock_file = _hidden(path, ".lock")
        lock = filelock.FileLock(lock_file, blocking=False, thread_local=False)
        with _reporting_failure(path):
            try:
                lock.acquire()
            except filelock.Timeout:
                raise SubnyqError(
                    f"{path} is being written by another command; wait for that to end, or choose another name"
                ) from None
        self._cleanup.callback(lock.release)
        if os.name != "nt":  # where filelock removes the file itself
            self._cleanup.callback(lock_file.unlink, missing_ok=True)

    def add(self, path: Path, *, under: Path, own: bool = False) -> Output:
        """Adds an output that shares the lock of the name `under`, as a sidecar or one of a numbered series does."""
        check_folder(path)
        self._check_distinct(path)
        replaces = path.exists()
        if replaces and not (self._force or own):
            raise SubnyqError(f"{path} exists; choose another name, or replace it with `force=True`")
        if replaces:
            with _reporting_failure(path):
                path.open("rb+").close()  # fails if it is read-only
                path.rename(path)  # changes nothing, but fails on Windows while any program has it open
        hidden = _hidden(under, f"-{len(self._outputs)}.part{path.suffix.lower()}")
        output = Output(path, path.resolve().with_name(hidden.name), replaces=replaces)
        self._taken |= _identities(path)
        self._outputs.append(output)
        self._cleanup.callback(output.discard)
        return output

    def _check_distinct(self, path: Path) -> None:
        identities = _identities(path)
        if identities & self._inputs:
            raise SubnyqError(f"{path} is already an input here, or belongs to one; choose another name")
        if identities & self._taken:
            raise SubnyqError(f"{path} is already an output here; choose another name")


def _identities(path: Path) -> set[object]:
    """Returns what two names of one file have in common, through a link or on a file system that ignores case."""
    identities: set[object] = {os.path.normcase(os.path.realpath(path))}
    with suppress(OSError):
        status = path.stat()
        if status.st_ino:  # some network drives give every file the number 0
            identities.add((status.st_dev, status.st_ino))
    return identities


def _hidden(path: Path, ending: str) -> Path:
    """Returns a name beside `path` that is the same for every writer, and short however long that of `path` is."""
    target = path.resolve()
    digest = hashlib.sha256(os.fsencode(target.name.casefold())).hexdigest()
    return target.with_name(f".subnyq-{digest[:16]}{ending}")


def _exit(number: int, _: FrameType | None) -> None:
    raise SystemExit(128 + number)


@contextmanager
def _exiting_on_signals() -> Iterator[None]:
    """Turns a signal that would kill the program into SystemExit, so that clean-up runs. Other handlers stay."""
    numbers = []
    if threading.current_thread() is threading.main_thread():  # no other may set a handler
        numbers = [number for number in _ENDING_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, _exit)
    try:
        yield
    finally:
        for number in numbers:
            if threading.current_thread() is threading.main_thread() and signal.getsignal(number) is _exit:
                signal.signal(number, signal.SIG_DFL)
