"""Puts the firmware on a board, and MicroPython before it if asked."""

import math
import os
import string
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from subnyq.board import firmware, transport, uf2
from subnyq.board.device import Device
from subnyq.board.stripping import stripped
from subnyq.support.errors import SubnyqError, warn

OLDEST_MICROPYTHON = (1, 26)
RISC_V_IS_SLOW = (
    "is for the RP2350's RISC-V cores, on which the firmware has only its generic back end, at a fraction of the "
    "speed and with no DMA; install the Arm image, by giving it to subnyq flash as `micropython`"
)
_SCRIPT_BYTES = 6000  # of a file, in one of the scripts that copy it
_BLOCK_DATA_BYTES = 4088  # of a file, in each block of a board's flash
_INLINE_BYTES = 512  # up to which littlefs keeps a file in its folder's own two blocks
_SPARE_BLOCKS = 2  # that appending to a file needs
_DRIVE_INFO = "INFO_UF2.TXT"  # on the drive of a board in BOOTSEL mode
_RISC_V_FAMILY = 0xE48BFF5A
Result = TypeVar("Result")


class _Chip(NamedTuple):
    name: str
    named_on_drive: str  # in its INFO_UF2.TXT
    families: set[int]  # of the UF2 images that it runs


_CHIPS = (_Chip("RP2040", "RPI-RP2", {0xE48BFF56}), _Chip("RP2350", "RP2350", {0xE48BFF59, _RISC_V_FAMILY, 0xE48BFF5B}))

_ASK_VERSION = "import sys; print('python', sys.implementation.name, *sys.implementation.version[:2])"
_ASK_MACHINE = "import sys; print('machine', getattr(sys.implementation, '_machine', ''))"
# Prints the blocks that would be free without the firmware, and whether the flash holds logs. An empty container is
# removed if there are too few, since an armed board makes it again.
_MAKE_ROOM = """
import os
FOLDER, SECTOR = 0x4000, 512
def blocks(path):
    count = 2
    for name, kind, *_ in os.ilistdir(path):
        name = path + '/' + name
        if kind == FOLDER:
            count += blocks(name)
        elif os.stat(name)[6] > inline_bytes:
            count += -(-os.stat(name)[6] // block_bytes)
    return count
def room():
    return os.statvfs('/')[3] + (blocks('subnyq_fw') if 'subnyq_fw' in os.listdir() else 0)
if 'subnyq.log' in os.listdir() and room() < needed:
    with open('subnyq.log', 'rb') as file:
        is_empty = file.read(SECTOR).startswith(b'SUBNYQLG') and file.read(15 * SECTOR) == b'\\xff' * (15 * SECTOR)
    if is_empty:
        os.remove('subnyq.log')
print('room', room(), 'subnyq.log' in os.listdir())
"""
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
    """Runs mpremote's commands on a board, and returns what they print."""
    transport.check_opens(port)  # whose errors are clearer than mpremote's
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
        printed = done.stderr.strip() or done.stdout.strip() or "no reason given"
        cause = printed.splitlines()[-1]
        if "raw repl" in cause:
            raise SubnyqError(
                f"no MicroPython answers on {port}; "
                "hold BOOTSEL while plugging in, and give subnyq flash a `micropython` image"
            )
        raise SubnyqError(f"mpremote failed on {port} ({cause}); plug the board in again and repeat subnyq flash")
    return done.stdout


def _words_after(key: str, output: str) -> list[str]:
    """Returns the other words of the first line of `output` that starts with the word `key`."""
    for line in output.splitlines():
        if line.startswith(key + " "):
            return line.split()[1:]
    return []


def dotted(version: tuple[int, ...]) -> str:
    """Writes a version as 1.26 is written."""
    return ".".join(str(number) for number in version)


def python_on(port: str) -> tuple[str, tuple[int, ...]]:
    """Returns the name and the version of a board's interpreter. Asking stops the board's program."""
    words = _words_after("python", mpremote(port, "exec", _ASK_VERSION))
    if not words:
        return "an unknown Python", ()
    name, *version = words
    return name, tuple(int(number) for number in version)


def check_interpreter(name: str, version: tuple[int, ...]) -> None:
    """Refuses an interpreter that cannot run the firmware."""
    if name != "micropython" or version < OLDEST_MICROPYTHON:
        raise SubnyqError(
            f"the board runs {name} {dotted(version)}, and the firmware needs MicroPython "
            f"{dotted(OLDEST_MICROPYTHON)} or later; install it by giving subnyq flash a `micropython` image"
        )


def _retried(attempt: Callable[[], Result], timeout_s: float) -> Result:
    """Repeats an attempt until it works. Once the time is up, its error is raised."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            return attempt()
        except (SubnyqError, OSError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


def _as_copied(source: Path, machine: str) -> dict[Path, bytes]:
    """Returns each file as a board gets it. main.py keeps its docstring, by which it is known for ours."""
    files = {name: (source / name).read_bytes() for name in firmware.files(source, machine)}
    return {name: data if name == Path("main.py") else stripped(data) for name, data in files.items()}


def _folders_of(files: dict[Path, bytes]) -> list[str]:
    return sorted({parent.as_posix() for name in files for parent in name.parents[:-1]})


def _check_room(port: str, files: dict[Path, bytes]) -> None:
    """Refuses, while the old firmware is still whole, a new one that does not fit beside the board's logs."""
    needed = sum(math.ceil(len(data) / _BLOCK_DATA_BYTES) for data in files.values() if len(data) > _INLINE_BYTES)
    needed += 2 * len(_folders_of(files)) + _SPARE_BLOCKS
    sizes = f"needed, block_bytes, inline_bytes = {needed}, {_BLOCK_DATA_BYTES}, {_INLINE_BYTES}"
    match _words_after("room", mpremote(port, "exec", sizes + _MAKE_ROOM)):
        case [blocks, "True"] if int(blocks) < needed:
            raise SubnyqError(
                "the new firmware does not fit beside the board's logs, so nothing was changed; run subnyq fetch with "
                "`erase=True` or, if that refuses the old firmware, run mpremote cp :subnyq.log board.img, fetch that "
                "`image`, and run mpremote rm :subnyq.log"
            )


def _copying_scripts(files: dict[Path, bytes], folder: Path) -> Iterator[Path]:
    """Writes into `folder` the scripts that create the firmware's files on a board, and yields their paths in order.

    `mpremote cp` would need a round trip for every 256 bytes.
    """
    script = folder / "folders.py"
    script.write_text(f"import os\nfor name in {_folders_of(files)!r}: os.mkdir(name)", "utf-8")
    yield script
    for number, (name, data) in enumerate(files.items()):
        for start in range(0, max(len(data), 1), _SCRIPT_BYTES):
            piece = data[start : start + _SCRIPT_BYTES]
            mode = "ab" if start else "wb"
            script = folder / f"{number}-{start}.py"
            script.write_text(f"with open({name.as_posix()!r}, {mode!r}) as f: f.write({piece!r})")
            yield script


def _copy_and_reset(port: str, files: dict[Path, bytes]) -> None:
    with tempfile.TemporaryDirectory(prefix="subnyq-", ignore_cleanup_errors=True) as folder:
        commands = []
        for script in _copying_scripts(files, Path(folder)):
            commands += ["run", script.name]
        mpremote(port, *commands, "reset", cwd=Path(folder))


def flash(
    port: str, say: Callable[[str], None] = lambda _: None, timeout_s: float = 120, source: Path | None = None
) -> dict[str, Any]:
    """Puts the firmware on a board, and returns what it then says of itself.

    `say` is told of each step. `source` is a folder to take the firmware from, instead of the package's own.
    """
    serial_number = transport.serial_number(port)
    name, version = python_on(port)
    check_interpreter(name, version)
    machine = " ".join(_words_after("machine", mpremote(port, "exec", _ASK_MACHINE)))
    files = _as_copied(source or firmware.folder(), machine)
    _check_room(port, files)
    say(f"MicroPython {dotted(version)} on {port}; copying the firmware")
    backup = _words_after("backup", mpremote(port, "exec", _PREPARE))
    if backup:
        say(f"the board's own main.py is kept on it as {backup[0]}")
    _copy_and_reset(port, files)
    identity = wait_for_firmware(port, serial_number, timeout_s)
    if runs_on_risc_v(identity):
        warn(f"the board's MicroPython {RISC_V_IS_SLOW}")
    return identity


def runs_on_risc_v(identity: dict[str, Any]) -> bool:
    return identity["machine"].endswith("RP2350-RISCV")


def wait_for_firmware(port: str, serial_number: str | None, timeout_s: float) -> dict[str, Any]:
    """Waits for a board that is restarting, and returns what its firmware says of itself."""

    def identify() -> dict[str, Any]:
        with Device(transport.current_name(port, serial_number), min(timeout_s, 30)) as device:
            return device.identify()

    try:
        return _retried(identify, timeout_s)
    except (SubnyqError, OSError):
        raise SubnyqError(
            f"the firmware was copied but does not answer on {port}; plug the board in again, "
            "or see its error with mpremote repl and Ctrl-D"
        ) from None


def bootsel_drives() -> list[Path]:
    """Lists the mounted drives that are boards in BOOTSEL mode."""
    if os.name == "nt":
        roots = [Path(f"{letter}:/") for letter in string.ascii_uppercase[2:]]
    else:
        places = ("Volumes/*", "media/*", "media/*/*", "run/media/*/*", "mnt/*")
        roots = [root for place in places for root in Path("/").glob(place)]
    return [root for root in roots if os.path.isfile(root / _DRIVE_INFO)]


def check_image(image: Path, about_drive: str) -> None:
    """Checks that an image is whole, and is for the chip that `about_drive` names, as a drive's INFO_UF2.TXT does.

    Of a chip that is not an RP2040 or an RP2350, it is only known that their images do not fit.
    """
    families = uf2.families(image)
    on_the_board = [chip for chip in _CHIPS if chip.named_on_drive in about_drive]
    if on_the_board:
        name = on_the_board[0].name
        fits = bool(families & on_the_board[0].families)
    else:
        name = "own"
        fits = not any(families & chip.families for chip in _CHIPS)
    if not fits:
        raise SubnyqError(f"{image} is for another chip than this board's {name}; download your board's image")
    if _RISC_V_FAMILY in families:
        warn(f"{image} {RISC_V_IS_SLOW}")


def _only_drive(given: Path | None) -> Path:
    """Returns the drive that the user gave, or else the only one, once it is known to be a board's."""
    drives = [given] if given else bootsel_drives()
    if len(drives) > 1:
        raise SubnyqError("several boards are in BOOTSEL mode; choose one with `drive`")
    if not drives or not (drives[0] / _DRIVE_INFO).is_file():
        raise SubnyqError(
            "no board is in BOOTSEL mode; hold BOOTSEL while plugging it in, or name its drive with `drive`"
        )
    return drives[0]


def install_micropython(micropython: Path, drive: Path | None = None) -> None:
    """Copies MicroPython's UF2 image to a board in BOOTSEL mode, which then restarts by itself."""
    uf2.families(micropython)  # so that a bad image is refused even before a board is plugged in
    drive = _only_drive(drive)
    check_image(micropython, (drive / _DRIVE_INFO).read_text("ascii", "replace"))
    data = micropython.read_bytes()
    try:
        with (drive / "micropython.uf2").open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        time.sleep(1)
        if (drive / _DRIVE_INFO).exists():  # otherwise the board took the last block and left
            raise


def wait_for_board(port: str | None, timeout_s: float = 30) -> str:
    """Waits until a port, or by default that of the only board, can be opened, and returns its name."""

    def openable_port() -> str:
        name = port or transport.find_board()
        transport.check_opens(name)
        return name

    return _retried(openable_port, timeout_s)
