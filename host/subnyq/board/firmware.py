"""Finds the firmware's files: inside an installed package, or beside `host` in a source tree."""

import ast
from pathlib import Path

from subnyq.support.errors import SubnyqError

_BOARDS = Path("subnyq_fw/boards")
_VIRTUAL = _BOARDS / "virtual"
_SHARED_BY_ALL_BOARDS = (_BOARDS / "__init__.py", _BOARDS / "base.py")
# Each file takes at least 4 kB of a board's flash, so none gets those of another kind.
_ONLY_FOR_RP2 = ("boards/rp2", "dma", "log", "sensors", "clip.py")
_NOT_FOR_RP2 = ("boards/generic.py", "viper_coder.py", "sealing.py")
_UNUSED_BY = {"RP2040": (*_NOT_FOR_RP2, "boards/rp2/rp2350.py"), "RP2350": _NOT_FOR_RP2}


def folder() -> Path:
    """Returns the folder that holds the package's own firmware."""
    package = Path(__file__).resolve().parent.parent
    installed = package / "_firmware"
    if installed.is_dir():
        return installed
    return package.parent.parent / "firmware"


def files(source: Path, machine: str | None = None) -> list[Path]:
    """Lists the files, relative to `source`, that any real board needs, or the `machine` that MicroPython names.

    main.py comes last, so that a board is never left starting half a firmware.
    """
    unused = [_VIRTUAL]
    if machine is not None:
        chip = machine.split(" ")[-1]
        unused += [Path("subnyq_fw", name) for name in _UNUSED_BY.get(chip, _ONLY_FOR_RP2)]
    modules = sorted(path.relative_to(source) for path in (source / "subnyq_fw").rglob("*.py"))
    needed = [name for name in modules if not any(map(name.is_relative_to, unused))]
    return [*needed, Path("main.py")]


def _check_syntax(path: Path) -> None:
    try:
        ast.parse(path.read_bytes())
    except SyntaxError as error:
        raise SubnyqError(f"{path}, line {error.lineno or 1}: {error.msg}; correct it") from None
    except ValueError as error:
        raise SubnyqError(f"{path} is not Python source ({error}); correct it") from None


def check_folder(source: Path, *, virtual: bool) -> None:
    """Checks that a user's folder holds firmware which parses, with the `virtual` board's files if that is to run."""
    if not source.exists():
        raise SubnyqError(f"{source} does not exist; check the path")
    if not source.is_dir():
        raise SubnyqError(f"{source} is not a folder; check the path")
    needed = ["main.py", "subnyq_fw/__init__.py"]
    if virtual:
        needed.append("subnyq_fw/boards/virtual/__init__.py")
    for name in needed:
        if not (source / name).is_file():
            raise SubnyqError(f"{source} has no {name}, so it is not the firmware; give a copy of {folder()}")
    for path in [source / "main.py", *sorted((source / "subnyq_fw").rglob("*.py"))]:
        _check_syntax(path)


def changed_for_chips(source: Path) -> list[str]:
    """Lists the files of `source` that differ from the package's own, among those that only a real chip runs."""
    changed = []
    for name in files(source):
        if not name.is_relative_to(_BOARDS) or name in _SHARED_BY_ALL_BOARDS:
            continue
        own = folder() / name
        if own.is_file() and own.read_bytes().splitlines() != (source / name).read_bytes().splitlines():
            changed.append(name.as_posix())
    return changed
