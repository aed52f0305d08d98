"""Starts the firmware on this computer, with a signal for its ADC, behind an ordinary serial port."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from subnyq.board import firmware
from subnyq.sensors.simulation import Simulation
from subnyq.support.errors import SubnyqError
from subnyq.support.processes import APART

PICO_LOG_BLOCKS = 247  # of 4 kB, that a Pico has for logs beside the firmware
_RUN_MICROPYTHON = "import sys, micropython_unix; sys.exit(micropython_unix.main())"
# Takes the firmware's folder and its settings. MicroPython would print a traceback into the link, where none reads it.
_RUN_FIRMWARE = """
import sys
sys.argv.pop(0)
sys.path[0] = sys.argv[0]
try:
    execfile(sys.argv[0] + "/main.py")
except Exception as error:
    sys.print_exception(error, sys.stderr)
    sys.exit(1)
"""


def micropython_command(*arguments: str) -> list[str] | None:
    """Returns the command that runs MicroPython's unix port with `arguments`, or None where there is none."""
    if os.name == "nt" or importlib.util.find_spec("micropython_unix") is None:
        return None
    return [sys.executable, "-c", _RUN_MICROPYTHON, "-X", "heapsize=2M", *arguments]


@dataclass(frozen=True)
class Stores:
    """Where a virtual board logs to, and what happens to it meanwhile."""

    flash: str = ""  # the container in its flash, which is otherwise lost with the board
    card: str = ""  # the image of the SD card that is in it, if one is
    has_host: bool = True
    power_up: int = 0  # the identity that it still has, if it has kept its power since it last ran
    uptime_us: int = 0  # that it has then
    pressed_us: int | None = None  # the uptime from which its button is held
    cut_at: int = 0  # the number of the write during which its power fails, if it does


class VirtualBoard:
    """Plays 12-bit `codes` (samples, channels), over and over. Open `port` as any other board's.

    It runs under MicroPython on a pseudo-terminal or, where there is none, under CPython on a
    loopback socket. `marker_rows` are the samples at which the marker pin rises. With `loopback_s`, a clip
    that it is given reaches its first ADC pin, through an RC filter of that time constant.

    `pins` are those that the columns of `codes` are wired to. Without them, the columns go to whichever pins the
    firmware asks for, in that order. `source` is a folder of firmware to run instead of the package's own.

    Its clock starts at `clock_us`, and runs `clock_ppm` parts per million fast. `sensor` is a digital one that is wired
    to it, whose rate is then `rate`.
    """

    def __init__(
        self,
        codes: np.ndarray,
        rate: float,
        *,
        pins: Sequence[int] = (),
        fast: bool = False,
        marker_rows: Sequence[int] = (),
        clock_us: int = 0,
        clock_ppm: int = 0,
        loopback_s: float = 0,
        source: Path | None = None,
        stores: Stores | None = None,
        sensor: Simulation | None = None,
    ) -> None:
        if not 1 <= codes.shape[1] <= 4:
            raise SubnyqError(
                f"a board has 1 to 4 channels and this signal has {codes.shape[1]}; choose some with `channels`"
            )
        self._folder = tempfile.TemporaryDirectory(prefix="subnyq-", ignore_cleanup_errors=True)
        samples = Path(self._folder.name, "adc")
        np.ascontiguousarray(codes, "<u2").tofile(samples)
        self._start_log = Path(self._folder.name, "start")
        self.files = Path(self._folder.name)  # those of its own flash
        self._description = {
            "file": str(samples),
            "length": len(codes),
            "channels": codes.shape[1],
            "pins": list(pins[: codes.shape[1]]),
            "rate_millihertz": round(rate * 1000),
            "fast": fast,
            "marker_rows": sorted(marker_rows),
            "clock_us": clock_us,
            "clock_ppm": clock_ppm,
            "loopback_us": 1e6 * loopback_s,
            "start_log": str(self._start_log),
            "folder": self._folder.name + "/",
            "stores": asdict(stores or Stores()),
            "flash_blocks": PICO_LOG_BLOCKS,
            "sensor": sensor and self._describe(sensor),
        }
        self._settings = Path(self._folder.name, "settings.json")
        self._source = source or firmware.folder()
        self._terminal: tuple[int, int] | None = None  # the descriptors of the board's end and of the host's
        self._tcp_port = 0  # any, until it has one. It keeps that through a reset, as a real board keeps its name.
        # The tracebacks of a user's firmware are kept for `check_alive`. Those of the package's own are shown.
        self._errors = Path(self._folder.name, "errors").open("ab+") if source else None  # noqa: SIM115
        self._launch()

    def _describe(self, sensor: Simulation) -> dict[str, object]:
        """Writes a sensor's accelerations into a file, and gives its other settings."""
        path = self.files / "sensor"
        np.ascontiguousarray(sensor.micro_g, "<i4").tofile(path)
        settings = {name: value for name, value in vars(sensor).items() if name != "micro_g"}
        return settings | {"file": str(path), "length": len(sensor.micro_g)}

    def _launch(self) -> None:
        self._settings.write_text(json.dumps(self._description, ensure_ascii=False), encoding="utf-8")
        command = micropython_command("-c", _RUN_FIRMWARE, str(self._source), str(self._settings))
        if command is None:
            self._launch_on_a_socket()
        else:
            self._launch_on_a_terminal(command)

    def _launch_on_a_socket(self) -> None:
        """Starts the firmware under CPython, which prints the number of its loopback port."""
        shim = Path(__file__).with_name("shim.py")
        command = [sys.executable, "-B", "-P", str(shim), str(self._source), str(self._settings), str(self._tcp_port)]
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=self._errors, **APART)
        assert self.process.stdout is not None
        announced = self.process.stdout.readline()
        if not announced:
            self.process.wait()
            try:
                self.check_alive()  # which raises the cause
            finally:
                self.close()
        self._tcp_port = int(announced)
        self.port = f"socket://127.0.0.1:{self._tcp_port}"

    def _launch_on_a_terminal(self, command: list[str]) -> None:
        """Starts MicroPython on a pseudo-terminal, which is kept through a reset."""
        if self._terminal is None:
            import tty  # which Windows lacks

            board_end, host_end = os.openpty()
            self._terminal = board_end, host_end
            tty.setraw(host_end)
            os.set_blocking(board_end, False)
            self.port = os.ttyname(host_end)
        board_end, _ = self._terminal
        self.process = subprocess.Popen(command, stdin=board_end, stdout=board_end, stderr=self._errors, **APART)

    def check_alive(self) -> None:
        """Raises SubnyqError if the firmware has ended, with its last error and where that was raised."""
        if self.process.poll() is None:
            return
        lines = []
        if self._errors:
            self._errors.seek(0)
            lines = self._errors.read().decode(errors="replace").strip().splitlines()
        cause = lines[-1] if lines else f"status {self.process.returncode}"
        places = [line.strip() for line in lines if line.lstrip().startswith('File "')]
        if places:
            cause += f" ({places[-1]})"
        raise SubnyqError(f"the firmware crashed with {cause}; correct it")

    @property
    def started_at(self) -> float:
        """The true time of the latest run's first grid point, as `time.time` gives it."""
        return int(self._start_log.read_text(encoding="ascii")) / 1e6

    def _kill(self) -> None:
        self.process.kill()
        self.process.communicate()

    def reset(self) -> None:
        """Restarts the firmware, as a board's reset button does."""
        self._kill()
        self._launch()

    def run_unattended(self, stores: Stores) -> None:
        """Restarts the firmware with no host and a fast clock, and waits until it has nothing more to log."""
        self._kill()
        self._description |= {"fast": True, "stores": asdict(replace(stores, has_host=False))}
        self._tcp_port = 0  # the last may not be free yet, and no host is waiting on it
        self._launch()
        if self.process.wait():
            self.check_alive()

    def reconnect(self, stores: Stores) -> None:
        """Restarts the firmware with a host again. Its `port` may be another."""
        self._tcp_port = 0
        self._description["stores"] = asdict(stores)
        self.reset()

    def close(self) -> None:
        """Ends the firmware, and removes its port and its files."""
        self._kill()
        for descriptor in self._terminal or ():
            os.close(descriptor)
        self._terminal = None
        if self._errors:
            self._errors.close()
        self._folder.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
