"""Runs the package on a Python for Windows, under Wine. Name a step to run only that one."""

import argparse
import os
import re
import select
import subprocess
import sys
import tempfile
import termios
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

import numpy as np
from windows_python import ROOT, WindowsPython

import subnyq

TESTS = (
    "tests/board",
    "tests/capture",
    "tests/cli",
    "tests/formats",
    "tests/hil/test_cpython_board.py",
    "tests/logs",
    "tests/released/test_stored_files.py",
    "tests/support/test_outputs.py",
    "tests/support/test_windows_files.py",
    "tests/live/test_window_program.py",
)
CHIP_TESTS = "*/test_rp2_*.py"  # of the firmware's assembly, in which the host has no part
# Only a program that has frozen takes this long.
PATIENCE_S = 90
_LEFT_ARROW = "\x1b[D"
_BACKSPACE = "\x7f"
_CTRL_C = "\x03"


class Failed(Exception):
    """A step did not pass. The others still run."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Failed(complaint)


def run(python: WindowsPython, folder: Path, *arguments: str) -> str:
    """Runs one command of subnyq with no terminal, and returns its standard output."""
    command = [*python.command, "-m", "subnyq", *arguments]
    streams = {"stdin": subprocess.DEVNULL, "capture_output": True, "encoding": "cp1252"}
    done = subprocess.run(command, cwd=folder, env=python.environment, timeout=10 * PATIENCE_S, **streams)
    require(done.returncode == 0, f"{' '.join(arguments)} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


class Terminal:
    """One command of subnyq on a pseudo-terminal, which Wine makes into a Windows console."""

    def __init__(self, python: WindowsPython, folder: Path, line: str) -> None:
        self._keyboard, console = os.openpty()
        termios.tcsetwinsize(console, (50, 200))
        self._shown = b""
        self._process = subprocess.Popen(
            [*python.command, "-m", "subnyq", *line.split()],
            cwd=folder,
            env=python.environment,
            preexec_fn=lambda: os.login_tty(console),
        )
        os.close(console)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        os.close(self._keyboard)

    @property
    def text(self) -> str:
        """All that it has shown. The console writes some spaces as moves of the cursor."""
        spaced = re.sub(r"\x1b\[\d*C", " ", self._shown.decode(errors="replace"))
        return re.sub(r"\x1b\[[\d;?]*[A-Za-z]", "", spaced)

    @property
    def seconds(self) -> float:
        """How long the recording has run, by its status line."""
        return max(map(float, re.findall(r"(\d+\.\d) s, \d+ samples/s", self.text)), default=0)

    def type(self, keys: str) -> None:
        os.write(self._keyboard, keys.encode())

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        """Reads the command's output until the condition holds. It fails if the command ends or freezes first."""
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            if self._has_ended():
                require(condition(), f"it ended before {what}:\n{self}")
            require(time.monotonic() < deadline, f"it froze before {what}:\n{self}")

    def finish(self) -> None:
        """Waits for the command to end, and requires it to have succeeded."""
        self.wait_until(self._has_ended, "its end")
        require(self._process.returncode == 0, f"it ended with {self._process.returncode}:\n{self}")

    def _has_ended(self) -> bool:
        """Takes any new output, and says whether there was none and the command has exited."""
        return not self._read() and self._process.poll() is not None

    def _read(self) -> bool:
        """Takes what the command has written, and says whether there was any."""
        if not select.select([self._keyboard], [], [], 0.1)[0]:
            return False
        try:
            self._shown += os.read(self._keyboard, 65536)
        except OSError:  # the console has closed
            return False
        return True

    def __str__(self) -> str:
        return self.text[-1000:]


def _write_tone(path: Path) -> None:
    """Writes one second of a simulated 20 Hz tone, which a virtual board repeats with no step."""
    subnyq.write(path, subnyq.Signal(np.sin(2 * np.pi * 20 * np.arange(2000) / 2000), 2000))


def _check_tone(capture: Path, recovered: Path) -> subnyq.Signal:
    """Reads what was recorded on Windows with this system's subnyq."""
    kept = subnyq.read_kept(capture)
    signal = subnyq.read(recovered)
    require(len(signal.data) == kept.length, f"{len(signal.data)} points were recovered, of {kept.length}")
    tone = np.sin(2 * np.pi * 20 * np.arange(kept.length) / 2000)
    prdn = subnyq.compare(tone, signal.data)["prdn"].max()
    require(prdn < 2, f"the tone came back with a PRDN of {prdn:.3g}%")
    return signal


def demo(python: WindowsPython, folder: Path) -> None:
    """Checks that the demo recovers as it does on this system, and draws its picture."""
    print(run(python, folder, "demo"))
    there = subnyq.read(folder / "out/demo.edf")
    here = subnyq.read(folder / "out/demo.snq")
    prdn = subnyq.compare(here.data, there.data)["prdn"].max()
    require(prdn < 0.1, f"the recovery differs from this system's by a PRDN of {prdn:.3g}%")
    require((folder / "out/demo.png").stat().st_size > 10_000, "the picture is empty")


def hil(python: WindowsPython, folder: Path, *options: str) -> None:
    """Runs the built-in suite, on the virtual board."""
    print(run(python, folder, "hil", *options))


def terminal(python: WindowsPython, folder: Path) -> None:
    """Makes two recordings at a console, each with a recovery that imports SciPy only once it has begun."""
    _write_tone(folder / "tone.wav")
    record = "record --virtual tone.wav --scheme jittered --method spline"
    # No key is pressed, since a typed line would release an import that waits for the keyboard.
    with Terminal(python, folder, f"{record} --duration 3 -o idle.snq --recover idle.edf") as console:
        console.finish()
    require(_check_tone(folder / "idle.snq", folder / "idle.edf").duration == 3, "the recording is not 3 s long")

    with Terminal(python, folder, f"{record} --duration 3600 -o x.snq --recover x.edf") as console:
        console.wait_until(lambda: console.seconds > 1, "the first second")
        first_typed_s = console.seconds
        console.type(f"voilà{_LEFT_ARROW} Zox{_BACKSPACE}ë\r")
        console.wait_until(lambda: console.seconds > first_typed_s + 2, "the second marker")
        console.type("\rnever entered")
        console.wait_until(lambda: console.seconds > first_typed_s + 4, "Ctrl-C")
        console.type(_CTRL_C)
        console.finish()
        require("Wrote x.edf" in console.text, f"it did not say what it wrote:\n{console}")
        require("warning" not in console.text, f"it warned:\n{console.text.partition('warning')[2][:300]}")
    left = sorted(path.name for path in folder.iterdir())
    require(left == ["idle.edf", "idle.snq", "tone.wav", "x.edf", "x.snq"], f"the folder holds {left}")
    markers = _check_tone(folder / "x.snq", folder / "x.edf").markers
    require([marker.text for marker in markers] == ["voilà Zoë", "key"], f"the markers are {markers}")
    require(first_typed_s - 0.1 < markers[0].time < first_typed_s + 2, f"{markers[0]} was typed at {first_typed_s} s")


def tests(python: WindowsPython, _: Path, *options: str) -> None:
    """Runs the tests of files and commands, or those that the options name."""
    chosen = ("-o", "testpaths=" + " ".join(TESTS), f"--ignore-glob={CHIP_TESTS}")
    command = [*python.command, "-m", "pytest", "-q", "-rfEs", "-p", "no:cacheprovider", *chosen, *options]
    # Under Wine, Python may fail to start with a file as its standard output, so it is given a pipe.
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=ROOT, env=python.environment, **streams) as process:
        while printed := process.stdout.read1():
            sys.stdout.buffer.write(printed)
            sys.stdout.flush()
    require(process.returncode == 0, f"pytest ended with {process.returncode}")


STEPS = {step.__name__: step for step in (demo, hil, terminal, tests)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the Windows Python is built and kept")
    parser.add_argument("step", nargs="?", choices=STEPS, help="by default, all")
    parser.add_argument("options", nargs=argparse.REMAINDER, help="for subnyq hil or pytest")
    arguments = parser.parse_args()
    if arguments.options and arguments.step not in ("hil", "tests"):
        parser.error("only the steps hil and tests take options")
    python = WindowsPython(arguments.folder)
    failed = []
    try:
        python.build()
        python.start()
        for name in [arguments.step] if arguments.step else STEPS:
            began = time.monotonic()
            try:
                with tempfile.TemporaryDirectory(prefix="subnyq Zoë ") as folder:
                    STEPS[name](python, Path(folder), *arguments.options)
            except (Failed, subprocess.TimeoutExpired) as failure:
                print(f"{name} FAILED: {failure}", flush=True)
                failed.append(name)
            else:
                print(f"{name} passed in {time.monotonic() - began:.0f} s", flush=True)
    finally:
        python.stop()
    if failed:
        print(f"Failed on Windows: {', '.join(failed)}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
