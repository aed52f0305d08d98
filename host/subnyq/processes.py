"""Starts child processes and threads, and prints commands, alike on every system."""

import shlex
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

# Keeps Ctrl-C, which is meant for the recorder, away from a child.
APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def quoted(word: object) -> str:
    """For this system's shell."""
    return subprocess.list2cmdline([str(word)]) if sys.platform == "win32" else shlex.quote(str(word))


def in_thread(work: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """A pool's threads would hold up the exit of a program that left a recording running."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
