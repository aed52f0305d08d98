"""Puts the firmware on a board, and MicroPython before it if asked."""

import os
import string
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from subnyq.board import firmware, transport, uf2
from subnyq.board.device import Device
from subnyq.support.errors import SubnyqError, warn

OLDEST_MICROPYTHON = (1, 26)
RISC_V_IS_SLOW = (
    "is for the RP2350's RISC-V cores, on which the firmware has only its generic back end, at a fraction of the "
    "speed and with no DMA; give subnyq flash the Arm image as `micropython`"
)
_SCRIPT_BYTES = 6000
# By the name in a drive's INFO_UF2.TXT: the chip, and the families of its programs.
_RISC_V = 0xE48BFF5A
_CHIPS = {"RPI-RP2": ("RP2040", {0xE48BFF56}), "RP2350": ("RP2350", {0xE48BFF59, _RISC_V, 0xE48BFF5B})}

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
"""


def mpremote(port: str, *commands: str, cwd: Path | None = None) -> str:
    transport.close_port(transport.open_port(port))  # for its clearer errors
    try:
        done = subprocess.run(
            [sys.executable, "-m", "mpremote", "connect", port, *commands],
            capture_output=True,
            text=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"PYTHONUTF8": "1"},
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            timeout=900,
        )
    except subprocess.TimeoutExpired:
        raise SubnyqError(f"the board on {port} stopped answering; plug it in again and repeat subnyq flash") from None
    if done.returncode:
        cause = ((done.stderr.strip() or done.stdout.strip()).splitlines() or ["no reason given"])[-1]
        if "raw repl" in cause:
            raise SubnyqError(
                f"no MicroPython answers on {port}; "
                "hold BOOTSEL while plugging in, and give subnyq flash a `micropython` image"
            )
        raise SubnyqError(f"mpremote failed on {port} ({cause}); plug the board in again and repeat subnyq flash")
    return done.stdout


def _answer(output: str, key: str) -> list[str]:
    return next((line.split()[1:] for line in output.splitlines() if line.startswith(key + " ")), [])


def python_on(port: str) -> tuple[str, tuple[int, ...]]:
    """The interpreter's name and version. Asking stops the board's program."""
    name, *version = _answer(mpremote(port, "exec", _ASK_VERSION), "python") or ["an unknown Python"]
    return name, tuple(map(int, version))


def check_version(name: str, version: tuple[int, ...]) -> None:
    if name != "micropython" or version < OLDEST_MICROPYTHON:
        raise SubnyqError(
            f"the board runs {name} {'.'.join(map(str, version))}, and the firmware needs MicroPython "
            f"{'.'.join(map(str, OLDEST_MICROPYTHON))} or later; "
            "install it by giving subnyq flash a `micropython` image"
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


def _copying_scripts(source: Path, folder: Path) -> Iterator[Path]:
    """Programs that write the firmware's files. `mpremote cp` would need a round trip for every 256 bytes."""
    names = firmware.files(source)
    packages = sorted({parent.as_posix() for name in names for parent in name.parents[:-1]})
    script = folder / "folders.py"
    script.write_text(f"import os\nfor name in {packages!r}: os.mkdir(name)", "utf-8")
    yield script
    for number, name in enumerate(names):
        data = (source / name).read_bytes()
        for start in range(0, max(len(data), 1), _SCRIPT_BYTES):
            script, piece = folder / f"{number}-{start}.py", data[start : start + _SCRIPT_BYTES]
            script.write_text(f"with open({name.as_posix()!r}, {'ab' if start else 'wb'!r}) as f: f.write({piece!r})")
            yield script


def flash(
    port: str, say: Callable[[str], None] = lambda _: None, timeout_s: float = 120, source: Path | None = None
) -> dict[str, Any]:
    """Returns the new firmware's identity. `source` is a folder to take it from, instead of the package's own."""
    number = transport.serial_number(port)
    name, version = python_on(port)
    check_version(name, version)
    say(f"MicroPython {'.'.join(map(str, version))} on {port}; copying the firmware")
    if backup := _answer(mpremote(port, "exec", _PREPARE), "backup"):
        say(f"the board's own main.py is kept on it as {backup[0]}")
    with tempfile.TemporaryDirectory(prefix="subnyq-", ignore_cleanup_errors=True) as folder:
        scripts = _copying_scripts(source or firmware.folder(), Path(folder))
        mpremote(port, *(word for script in scripts for word in ("run", script.name)), "reset", cwd=Path(folder))
    identity = wait_for_firmware(port, number, timeout_s)
    if runs_on_risc_v(identity):
        warn(f"the board's MicroPython {RISC_V_IS_SLOW}")
    return identity


def runs_on_risc_v(identity: dict[str, Any]) -> bool:
    return identity["machine"].endswith("RP2350-RISCV")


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


def check_image(image: Path, about_drive: str) -> None:
    """That it is whole, and for the chip which `about_drive` names, as a drive's INFO_UF2.TXT does."""
    families = uf2.families(image)
    ours = set().union(*(own for _, own in _CHIPS.values()))
    chip, own = next((known for name, known in _CHIPS.items() if name in about_drive), ("", set()))
    if (not families & own) if chip else families & ours:
        raise SubnyqError(f"{image} is for another chip than this board's {chip or 'own'}; download your board's image")
    if _RISC_V in families:
        warn(f"{image} {RISC_V_IS_SLOW}")


def install_micropython(image: Path, drive: Path | None = None) -> None:
    """Copies a UF2 image to a board in BOOTSEL mode, which then restarts by itself."""
    uf2.families(image)  # so that a bad image is refused even before a board is plugged in
    drives = [drive] if drive else bootsel_drives()
    if len(drives) > 1:
        raise SubnyqError("several boards are in BOOTSEL mode; choose one with `drive`")
    if not drives or not (drives[0] / "INFO_UF2.TXT").is_file():
        raise SubnyqError(
            "no board is in BOOTSEL mode; hold BOOTSEL while plugging it in, or name its drive with `drive`"
        )
    check_image(image, (drives[0] / "INFO_UF2.TXT").read_text("ascii", "replace"))
    data = image.read_bytes()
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
