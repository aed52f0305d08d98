"""What a serial monitor shows: `name:value` pairs on each line, perhaps after `12:30:15.020 ->`."""

import re
from collections import Counter
from pathlib import Path

from subnyq import limits
from subnyq.errors import SubnyqError, warn

_STAMP = re.compile(r"\s*(\d\d:\d\d:\d\d[.:]\d+) -?> ?")
_PAIR = re.compile(r"([^\W\d][\w.]*) ?[:=] *([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan)(?=[\s,;|]|$)")


def _pairs(line: str) -> dict[str, str]:
    """Empty unless the line holds nothing else."""
    return {} if _PAIR.sub("", line).strip(" \t,;|") else dict(_PAIR.findall(line))


def recognises(head: bytes) -> bool:
    lines = head.decode(errors="ignore").split("\n")[-12:-1]
    return len(lines) > 2 and 2 * sum(bool(_STAMP.match(line) or _pairs(line)) for line in lines) > len(lines)


def as_table(path: Path, data: bytes) -> tuple[bytes, str | None]:
    stamped = [(_STAMP.match(line), line) for line in data.decode().split("\n") if line.strip()]
    lines = [(stamp[1], line[stamp.end() :]) if stamp else ("", line) for stamp, line in stamped]
    rows = [(time, pairs) for time, text in lines if (pairs := _pairs(text))]
    if 2 * len(rows) < len(lines):  # plain values
        rows = [
            (time, {f"ch{at}": cell for at, cell in enumerate(re.split(r"[\s,;]+", text.strip(" \t,;")))})
            for time, text in lines
            if re.fullmatch(r"[-+.\deE\s,;]+", text)
        ]
    uses = Counter(name for _, pairs in rows for name in pairs)  # a name seen once is a line that was cut or garbled
    rows = [(time, pairs) for time, pairs in rows if len(rows) < 10 or min(map(uses.__getitem__, pairs)) > 1]
    if not rows:
        raise SubnyqError(f"{path} is a serial log with no line of numbers; print the samples as x:1,y:2")
    if len(rows) < len(lines):
        warn(f"{path} has {len(lines) - len(rows)} lines that are not samples, which were left out")
    names, timed = list(dict.fromkeys(name for _, pairs in rows for name in pairs)), any(time for time, _ in rows)
    limits.check(path, len(rows), len(names))
    table = ("\t".join([time] * timed + [pairs.get(name, "") for name in names]) for time, pairs in rows)
    return "\n".join(["\t".join(["clock"] * timed + names), *table, ""]).encode(), "."
