"""Typed markers, and that nothing waits on standard input, which freezes a program on Windows."""

import os
import queue
import re
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import subnyq
from subnyq.cli import keyboard

LEFT_ARROW, F1 = ("\xe0", "K"), ("\x00", ";")


class Console:
    """A model of msvcrt. A key is one character, or two, of which the second waits where kbhit does not look."""

    def __init__(self):
        self.keys = []
        self.waiting = None
        self.echoed = ""

    def kbhit(self):
        return bool(self.keys)

    def getwch(self):
        if self.waiting is not None:
            character, self.waiting = self.waiting, None
            return character
        key = self.keys.pop(0)  # where the real one would block, this raises
        self.waiting = key[1] if len(key) == 2 else None
        return key[0]

    def ungetwch(self, character):
        if self.waiting is not None:
            raise OSError
        self.waiting = chr(ord(character) & 0xFF)

    def putwch(self, character):
        self.echoed += character


@pytest.mark.parametrize(
    ("keys", "lines"),
    [
        ("water\r\r", ["water", ""]),
        ("half a line", []),
        ("\bsix\b\bwallow\r", ["swallow"]),
        (["à", "K", LEFT_ARROW, F1, "\x1b", "à", "水", "\r"], ["àKà水"]),
        ("\ud83d\udca7\ud83d\udca7\b\r", ["\U0001f4a7"]),
    ],
)
@pytest.mark.parametrize("at_once", [False, True])
def test_a_windows_console_gives_edited_lines_however_its_keys_arrive(keys, lines, at_once):
    console = Console()
    reader = keyboard.WindowsKeyboard(console)
    found = []
    for burst in [keys] if at_once else [[key] for key in keys]:
        console.keys += burst
        found += iter(reader.poll, None)
    assert found == lines
    assert console.echoed.count("\n") == len(lines)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminal; make windows types at a console")
def test_a_terminal_is_read_only_in_the_foreground_and_only_while_recording(monkeypatch):
    keys, terminal = os.openpty()
    lines = queue.SimpleQueue()
    threads = threading.enumerate()
    with open(terminal) as stdin, open(keys, "wb", buffering=0) as typing:
        monkeypatch.setattr(sys, "stdin", stdin)
        monkeypatch.setattr(os, "tcgetpgrp", lambda _: -1)
        typing.write(" Zoë \n\n".encode())
        assert keyboard.PosixKeyboard(terminal).poll() is None
        monkeypatch.setattr(os, "tcgetpgrp", lambda _: os.getpgrp())
        with keyboard.listening(lines.put):
            assert [lines.get(timeout=30), lines.get(timeout=30)] == ["Zoë", ""]
        assert set(threading.enumerate()) <= set(threads)
        typing.write(b"for the shell\n")
        assert stdin.readline() == "for the shell\n"


def test_the_null_device_is_no_keyboard(monkeypatch):
    with open(os.devnull) as null:
        monkeypatch.setattr(sys, "stdin", null)
        assert keyboard.find_keyboard() is None


def test_a_child_can_look_at_standard_input_while_it_waits_for_its_parent_and_then_ends_with_it():
    program = """
import os, time
from subnyq.support.processes import end_with_parent, parent_pipe
pipe = parent_pipe()
first = pipe.readline()
end_with_parent(pipe)
time.sleep(0.1)
os.fstat(0)  # as SciPy's libraries do when they are loaded
print(first, os.read(0, 1), flush=True)
time.sleep(600)
"""
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        timer = threading.Timer(60, child.kill)
        timer.start()
        child.stdin.write(b"settings\n")
        child.stdin.flush()
        answer = child.stdout.readline()
        child.stdin.close()
        child.wait()
        timer.cancel()
    assert answer.split() == [rb"b'settings\n'", b"b''"]
    assert child.returncode == 0


def test_no_other_module_reads_standard_input():
    package = Path(subnyq.__file__).parent
    reads = re.compile(r"sys\.(__)?stdin|\b(open|fdopen|read|dup)\(0\b|(?<![\w.])input\(")
    readers = {path.name for path in package.rglob("*.py") if reads.search(path.read_text(encoding="utf-8"))}
    assert readers == {"keyboard.py", "processes.py"}
