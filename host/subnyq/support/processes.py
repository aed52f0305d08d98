"""Starts child processes and threads, and prints commands, alike on every system."""

import os
import shlex
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, BinaryIO

# Keeps Ctrl-C, which is meant for the recorder, away from a child.
APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def parent_pipe() -> BinaryIO:
    """Moves a child program's standard input to a descriptor on which a thread can safely wait, and returns that.

    On Windows a read holds the lock of its descriptor and of its pipe. A library that looks at standard input as it is
    loaded, as SciPy's Fortran runtime does, then waits under the loader's lock, and the program freezes (NumPy issue
    24290). So the null device takes the pipe's place.
    """
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as null:
        os.dup2(null.fileno(), 0)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)  # Ctrl-Break, which reaches even a child that is APART
    return pipe


def end_with_parent(pipe: BinaryIO) -> None:
    """Makes a child program end at once when `pipe`, which is from `parent_pipe`, closes."""

    def wait() -> None:
        os.read(pipe.fileno(), 1)  # not pipe.read, whose lock would hold up the exit
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()


def quoted(word: object) -> str:
    """Quotes a word for this system's shell."""
    if sys.platform == "win32":
        return subprocess.list2cmdline([str(word)])
    return shlex.quote(str(word))


def in_thread(work: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Starts work in a daemon thread.

    A pool's threads would hold up the exit of a program that left a recording running.
    """
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work(*arguments))
        except BaseException as error:  # which the future raises again, with its traceback
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
