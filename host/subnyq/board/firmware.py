"""Where the firmware's files are: inside an installed package, or beside `host` in a source tree."""

from pathlib import Path


def folder() -> Path:
    package = Path(__file__).resolve().parent.parent
    return package / "_firmware" if (package / "_firmware").is_dir() else package.parent.parent / "firmware"


def files(source: Path) -> list[Path]:
    """Those that a real board needs, relative to `source`.

    main.py comes last, so that a board is never left starting half a firmware.
    """
    modules = (path for path in (source / "subnyq_fw").rglob("*.py") if not path.name.startswith("virtual"))
    return [*sorted(path.relative_to(source) for path in modules), Path("main.py")]
