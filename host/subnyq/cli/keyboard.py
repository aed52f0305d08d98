"""Lines typed at the terminal, read without ever blocking on standard input.

On Windows a thread that waits there freezes the whole program at its next import of SciPy: see `processes.parent_pipe`.
"""

import os
import select
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

if sys.platform == "win32":
    import ctypes
    import msvcrt

_POLL_S = 0.01
_INPUT_RECORD_BYTES = 20  # of one event of a Windows console
_LONGEST_LINE = 4096  # bytes, of a POSIX terminal
_KEY_PREFIXES = ("\x00", "\xe0")  # of the two characters that Windows gives for an arrow or a function key


class PosixKeyboard:
    """Reads a POSIX terminal, which itself echoes and edits each line, and hands it over whole."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def poll(self) -> str | None:
        """Returns the next line, or None if none has been entered."""
        if os.tcgetpgrp(self._descriptor) != os.getpgrp():  # in the background, a read would suspend the program
            return None
        readable, _, _ = select.select([self._descriptor], [], [], 0)
        if not readable:
            return None
        line = os.read(self._descriptor, _LONGEST_LINE)
        if not line:  # Ctrl-D, or the terminal has closed
            return None
        return line.decode(os.device_encoding(self._descriptor) or "utf-8", "replace")


class WindowsKeyboard:
    """Reads a Windows console. `console`, the module msvcrt, gives single keys, so this echoes and edits the line."""

    def __init__(self, console: Any) -> None:
        self._console = console
        self._line = ""

    def poll(self) -> str | None:
        """Returns the next line, or None if none has been entered."""
        while self._console.kbhit():
            character = self._read_character()
            if character == "\r":
                line = self._line
                self._line = ""
                self._echo("\r\n")
                return line
            if character == "\b" and self._line:
                self._line = self._line[:-1]
                self._echo("\b \b")
            elif character >= " ":
                # An emoji comes as the two halves of a UTF-16 pair, which this joins.
                units = (self._line + character).encode("utf-16-le", "surrogatepass")
                self._line = units.decode("utf-16-le", "surrogatepass")
                self._echo(character)
        return None

    def _read_character(self) -> str:
        """Returns the next key's character, or an empty string for a key that has none."""
        character = self._console.getwch()
        if character not in _KEY_PREFIXES:
            return character
        # One prefix is also the letter à. Only after a prefix is the C runtime's buffer of one character taken.
        try:
            self._console.ungetwch(character)
        except OSError:
            self._console.getwch()
            return ""
        return self._console.getwch()

    def _echo(self, text: str) -> None:
        for character in text:
            self._console.putwch(character)


def find_keyboard() -> PosixKeyboard | WindowsKeyboard | None:
    """Returns this system's reader of the terminal, or None if standard input is redirected."""
    if sys.stdin is None or not sys.stdin.isatty():
        return None
    if sys.platform == "win32":
        # There isatty is true of NUL as well, but only a console has events to peek at.
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))
        event = ctypes.create_string_buffer(_INPUT_RECORD_BYTES)
        count = ctypes.c_ulong()
        is_console = ctypes.windll.kernel32.PeekConsoleInputW(handle, event, 1, ctypes.byref(count))
        return WindowsKeyboard(msvcrt) if is_console else None
    return PosixKeyboard(sys.stdin.fileno())


@contextmanager
def listening(on_line: Callable[[str], object]) -> Iterator[None]:
    """Calls `on_line` from a thread with each line that is entered in the block, without white space around it."""
    keyboard = find_keyboard()
    if keyboard is None:
        yield
        return
    finished = threading.Event()

    def listen() -> None:
        while not finished.wait(_POLL_S):
            try:
                line = keyboard.poll()
            except OSError:  # the terminal has closed, or is not this program's
                return
            if line is not None:
                on_line(line.strip())

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    try:
        yield
    finally:
        finished.set()
        listener.join(1)  # it could be in a read only if another program took the line first
