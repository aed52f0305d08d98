"""Where the firmware's files are: inside an installed package, or beside `host` in a source tree."""

from pathlib import Path


def folder() -> Path:
    package = Path(__file__).resolve().parent.parent
    return package / "_firmware" if (package / "_firmware").is_dir() else package.parent.parent / "firmware"


def files() -> list[Path]:
    """Relative to `folder()`. main.py comes last, so that a board is never left starting half a firmware."""
    modules = sorted(path.relative_to(folder()) for path in (folder() / "subnyq_fw").rglob("*.py"))
    return [*modules, Path("main.py")]
