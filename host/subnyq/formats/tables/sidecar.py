"""What a CSV file has no place for, in NAME.csv.json. A line above its header would break other programs' reading."""

import json
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from subnyq.errors import warn
from subnyq.formats.chunked import VERSION, Chunked, sidecar_of
from subnyq.paths import replacing


def _ours(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(fields := json.loads(sidecar_of(path).read_bytes()), dict) and "subnyq" in fields:
            return fields
    return {}


def write_sidecar(path: Path, source: Chunked) -> None:
    if sidecar_of(path).exists() and not _ours(path):
        if source.start:
            warn(f"{sidecar_of(path)} is another program's file, so the start time was not stored; write EDF or MAT")
    elif source.start:
        with replacing(sidecar_of(path)) as temporary:
            fields = {"subnyq": VERSION, "length": source.length, "start": source.start.isoformat()}
            temporary.write_text(json.dumps(fields), "utf-8")
    else:
        sidecar_of(path).unlink(missing_ok=True)


def read_start(path: Path, length: int) -> datetime | None:
    """None if the table has since gained or lost rows."""
    fields = _ours(path)
    return datetime.fromisoformat(fields["start"]) if fields.get("length") == length and "start" in fields else None
