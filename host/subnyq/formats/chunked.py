"""A signal that is read a piece at a time, so that writing it needs no more memory as it grows."""

import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.signal import Marker, Signal

VERSION = 1
_VALUES_A_CHUNK = 1 << 18


@dataclass(frozen=True)
class Chunked:
    length: int
    rate: float
    labels: Sequence[str]
    units: Sequence[str]
    markers: Sequence[Marker]
    rows: Callable[[int, int], np.ndarray]  # start and stop to (samples, channels)
    start: datetime | None = None
    carrier: float | None = None

    @classmethod
    def of(cls, signal: Signal) -> "Chunked":
        about = signal.rate, signal.labels, signal.units, signal.markers
        return cls(len(signal.data), *about, lambda a, b: signal.data[a:b], signal.start, signal.carrier)

    def chunks(self, multiple: int = 1) -> Iterator[np.ndarray]:
        size = max(_VALUES_A_CHUNK // len(self.labels) // multiple, 1) * multiple
        return (self.rows(start, min(start + size, self.length)) for start in range(0, self.length, size))

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's lowest and highest value; zeros for one that has none."""
        ends = np.array([(np.fmin.reduce(chunk), np.fmax.reduce(chunk)) for chunk in self.chunks()])
        return np.nan_to_num(np.fmin.reduce(ends[:, 0])), np.nan_to_num(np.fmax.reduce(ends[:, 1]))

    def description(self) -> str:
        """JSON, for the formats that have no fields of their own for these."""
        fields = {"rate": self.rate, "labels": self.labels, "units": self.units, "markers": self.markers}
        known = {"start": self.start and self.start.isoformat(), "carrier": self.carrier}
        return json.dumps({"subnyq": VERSION, "length": self.length, **fields, **{k: v for k, v in known.items() if v}})


def sidecar_of(path: Path) -> Path:
    """Where a description goes when its format has no place for one."""
    return path.with_name(path.name + ".json")


def described(text: str | bytes, shape: tuple[int, ...]) -> dict[str, Any]:
    """A Signal's fields from `Chunked.description`. Empty if the samples have since changed shape."""
    fields = json.loads(text)
    if fields["subnyq"] > VERSION:
        raise ValueError(f"its description has version {fields['subnyq']}, so it needs a newer subnyq")
    if (fields["length"], len(fields["labels"])) != shape:
        return {}
    start = datetime.fromisoformat(fields["start"]) if fields.get("start") else None
    stored = {key: fields[key] for key in ("rate", "labels", "units", "markers")}
    return stored | {"start": start, "carrier": fields.get("carrier")}


class Spool:
    """Rows kept in a nameless file until their count and range are known."""

    def __init__(self, channels: int, folder: Path | None = None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._channels, self.length = channels, 0

    def append(self, rows: np.ndarray) -> None:
        self._file.seek(0, 2)
        self._file.write(np.ascontiguousarray(rows, float).tobytes())
        self.length += len(rows)

    def rows(self, start: int, stop: int) -> np.ndarray:
        self._file.seek(8 * self._channels * start)
        return np.frombuffer(self._file.read(8 * self._channels * (stop - start))).reshape(-1, self._channels)

    def close(self) -> None:
        self._file.close()
