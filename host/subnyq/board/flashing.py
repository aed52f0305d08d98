"""Puts the firmware on a board, and MicroPython before it if asked."""

import os
import string
import struct
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from subnyq.board import firmware, transport
from subnyq.board.device import Device
from subnyq.errors import SubnyqError

OLDEST_MICROPYTHON = (1, 26)
_UF2_MAGIC, _UF2_HAS_FAMILY = (0x0A324655, 0x9E5D5157), 0x2000
# By the name in a drive's INFO_UF2.TXT: the chip, and the families of its programs.
_CHIPS = {"RPI-RP2": ("RP2040", {0xE48BFF56}), "RP2350": ("RP2350", {0xE48BFF59, 0xE48BFF5A, 0xE48BFF5B})}

_ASK_VERSION = "import sys; print('python', sys.implementation.name, *sys.implementation.version[:2])"
# A foreign main.py gets the first backup name that is free. Ours goes, with every old module.
_PREPARE = """
import os
def clear(path):
    for name, kind, *_ in list(os.ilistdir(path)):
        clear(path + '/' + name) if kind == 0x4000 else os.remove(path + '/' + name)
    os.rmdir(path)
names = os.listdir()
if 'main.py' in names:
    with open('main.py', 'rb') as file:
        ours = file.read(19) == b'\"""subnyq firmware.'
    backup, count = 'main.py.bak', 1
    while backup in names:
        count += 1
        backup = 'main.py.bak%d' % count
    if ours:
        os.remove('main.py')
    else:
        os.rename('main.py', backup)
        print('backup', backup)
if 'subnyq_fw' in names:
    clear('subnyq_fw')
os.mkdir('subnyq_fw')
os.mkdir('subnyq_fw/boards')
"""


def _mpremote(port: str, *commands: str) -> str:
    transport.close_port(transport.open_port(port))  # for its clearer errors
    try:
        done = subprocess.run(
            [sys.executable, "-m", "mpremote", "connect", port, *commands],
            capture_output=True,
            text=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"PYTHONUTF8": "1"},
            cwd=firmware.folder(),
            stdin=subprocess.DEVNULL,
            timeout=900,
        )
    except subprocess.TimeoutExpired:
        raise SubnyqError(f"the board on {port} stopped answering; plug it in again and repeat subnyq flash") from None
    if done.returncode:
        cause = ((done.stderr.strip() or done.stdout.strip()).splitlines() or ["no reason given"])[-1]
        if "raw repl" in cause:
            raise SubnyqError(f"no MicroPython answers on {port}; hold BOOTSEL while plugging in, and use --uf2 FILE")
        raise SubnyqError(f"mpremote failed on {port} ({cause}); plug the board in again and repeat subnyq flash")
    return done.stdout


def _answer(output: str, key: str) -> list[str]:
    return next((line.split()[1:] for line in output.splitlines() if line.startswith(key + " ")), [])


def python_on(port: str) -> tuple[str, tuple[int, ...]]:
    """The interpreter's name and version. Asking stops the board's program."""
    name, *version = _answer(_mpremote(port, "exec", _ASK_VERSION), "python") or ["an unknown Python"]
    return name, tuple(map(int, version))


def check_version(name: str, version: tuple[int, ...]) -> None:
    if name != "micropython" or version < OLDEST_MICROPYTHON:
        raise SubnyqError(
            f"the board runs {name} {'.'.join(map(str, version))}, and the firmware needs MicroPython "
            f"{'.'.join(map(str, OLDEST_MICROPYTHON))} or later; install it with --uf2 FILE"
        )


def _wait_for(attempt: Callable[[], Any], timeout_s: float) -> Any:
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            return attempt()
        except (SubnyqError, OSError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


def flash(port: str, say: Callable[[str], None] = lambda _: None, timeout_s: float = 120) -> dict[str, Any]:
    """Returns the new firmware's identity."""
    number = transport.serial_number(port)
    name, version = python_on(port)
    check_version(name, version)
    say(f"MicroPython {'.'.join(map(str, version))} on {port}; copying the firmware")
    if backup := _answer(_mpremote(port, "exec", _PREPARE), "backup"):
        say(f"the board's own main.py is kept on it as {backup[0]}")
    sources = [path.as_posix() for path in firmware.files() if path.name != "virtual.py"]
    _mpremote(port, *(word for source in sources for word in ("cp", source, f":{source}", "+")), "reset")
    return wait_for_firmware(port, number, timeout_s)


def wait_for_firmware(port: str, serial_number: str | None, timeout_s: float) -> dict[str, Any]:
    def identify() -> dict[str, Any]:
        with Device(transport.current_name(port, serial_number), min(timeout_s, 30)) as device:
            return device.identify()

    try:
        return _wait_for(identify, timeout_s)
    except (SubnyqError, OSError):
        raise SubnyqError(
            f"the firmware was copied but does not answer on {port}; plug the board in again, "
            "or see its error with mpremote repl and Ctrl-D"
        ) from None


def bootsel_drives() -> list[Path]:
    if os.name == "nt":
        roots = [Path(f"{letter}:/") for letter in string.ascii_uppercase[2:]]
    else:
        places = ("Volumes/*", "media/*", "media/*/*", "run/media/*/*", "mnt/*")
        roots = [root for place in places for root in Path("/").glob(place)]
    return [root for root in roots if os.path.isfile(root / "INFO_UF2.TXT")]


def _check_family(image: Path, data: bytes, about_drive: str) -> None:
    """An RP2350's image starts with a block of no chip's family, so every block counts."""
    families = {family for flags, family in struct.iter_unpack("<8xI16xI480x", data) if flags & _UF2_HAS_FAMILY}
    ours = set().union(*(own for _, own in _CHIPS.values()))
    chip, own = next((known for name, known in _CHIPS.items() if name in about_drive), ("", set()))
    if (not families & own) if chip else families & ours:
        raise SubnyqError(f"{image} is for another chip than this board's {chip or 'own'}; download your board's image")


def install_micropython(image: Path, drive: Path | None = None) -> None:
    """Copies a UF2 image to a board in BOOTSEL mode, which then restarts by itself."""
    data = image.read_bytes()
    if len(data) < 512 or len(data) % 512 or struct.unpack_from("<2I", data) != _UF2_MAGIC:
        raise SubnyqError(f"{image} is not a whole UF2 image; download your board's from micropython.org")
    drives = [drive] if drive else bootsel_drives()
    if len(drives) > 1:
        raise SubnyqError("several boards are in BOOTSEL mode; choose one with --drive")
    if not drives or not (drives[0] / "INFO_UF2.TXT").is_file():
        raise SubnyqError(
            "no board is in BOOTSEL mode; hold BOOTSEL while plugging it in, or name its drive with --drive"
        )
    _check_family(image, data, (drives[0] / "INFO_UF2.TXT").read_text("ascii", "replace"))
    try:
        with (drives[0] / "micropython.uf2").open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        time.sleep(1)
        if (drives[0] / "INFO_UF2.TXT").exists():  # otherwise the board took the last block and left
            raise


def wait_for_board(port: str | None, timeout_s: float = 30) -> str:
    def ready() -> str:
        name = port or transport.find_board()
        transport.close_port(transport.open_port(name))
        return name

    return _wait_for(ready, timeout_s)
