"""LabVIEW measurement files."""

import re
from pathlib import Path

from subnyq.errors import SubnyqError

_END_OF_HEADER = "***End_of_Header***"


def recognises(head: bytes) -> bool:
    return head.startswith(b"LabVIEW Measurement")


def as_table(path: Path, data: bytes) -> tuple[bytes, str | None]:
    """A plain table of all the file's segments, and its decimal mark."""
    lines = data.decode().split("\n")
    separator = "," if any(line.startswith("Separator,") for line in lines[:20]) else "\t"
    settings: dict[str, list[str]] = {}
    rows, in_special = [], False
    for line in lines:
        key, *values = line.split(separator)
        in_special = (in_special or key == "***Start_Special***") and key != "***End_Special***"
        if in_special or not line.strip(separator + " "):
            continue
        if "X_Value" in settings and re.match(r"[-+.,\d]|NaN|$", key):
            rows.append(line)
        elif key == "X_Value" and settings.get(key, values) != values:
            raise SubnyqError(f"{path} has segments with different channels; export one kind to a file")
        elif key == "Delta_X":
            counts = settings.get("Samples", []) + [""] * len(values)  # a channel with no samples has any step
            settings[key] = settings.get(key, []) + [v for v, n in zip(values, counts, strict=False) if v and n != "0"]
            if len(set(settings[key])) > 1:
                raise SubnyqError(f"{path} has channels or segments at different rates; export one rate to a file")
        else:
            settings.setdefault(key, values)
    if _END_OF_HEADER not in settings or "X_Value" not in settings:
        raise SubnyqError(f"{path} has no X_Value row to name its columns; export it again with headers")
    names = ["X_Value", *settings["X_Value"]]
    labels = (settings.get("Y_Unit_Label", []) + [""] * len(names))[: len(names)]
    if names.count("X_Value") > 1:  # each unit stands above its channel's own time column
        labels = labels if not any(labels[1::2]) else [cell for unit in labels for cell in (unit, "")]
    headings = [
        f"{n} ({u})" if u and n not in ("X_Value", "Comment") else n for n, u in zip(names, ["", *labels], strict=False)
    ]
    decimal = (settings.get("Decimal_Separator") or ["."])[0]
    step = float((settings.get("Delta_X") or ["0"])[0].replace(",", ".") or 0)
    # Delta_X is written with few digits, so a time column, if there is one, gives the rate better.
    stated = [f"# rate: {1 / step:.9g}"] if step and settings.get("X_Columns", [""])[0] == "No" else []
    width = len(headings) - 1
    padded = (row + separator * (width - row.count(separator)) for row in rows)
    lines = [separator.join(headings), *padded]
    if empty := {at + 1 for at, count in enumerate(settings.get("Samples", [])) if count == "0"}:
        if names.count("X_Value") > 1:
            empty = {column for at in empty for column in (at - 1, at)}
        lines = [separator.join(c for at, c in enumerate(line.split(separator)) if at not in empty) for line in lines]
    return "\n".join([*stated, *lines, ""]).encode(), decimal
