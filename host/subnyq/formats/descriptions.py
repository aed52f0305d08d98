"""A recording's description as JSON: inside a WAV, MAT or NPZ file, and in a sidecar beside a CSV or NPY file."""

import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from subnyq.formats.damage import damaged, damaged_if
from subnyq.model.description import Description, Sampling, sampling_from
from subnyq.model.markers import FIRST_RESERVED, RESERVED, from_stored, stored_text
from subnyq.model.signal import Signal, stated
from subnyq.support import versions
from subnyq.support.errors import warn
from subnyq.support.outputs import Output, Outputs
from subnyq.support.paths import own_sidecar, sidecar_of

VERSION = 2
WITH_SIDECAR = (".csv", ".npy")


class _Versioned(msgspec.Struct):
    """The one field that a description of any version has."""

    version: int = msgspec.field(name="subnyq")


class StoredDescription(_Versioned):
    """The fields of a description's JSON. The first sidecars of tables held only the length, start and carrier."""

    length: Annotated[int, msgspec.Meta(ge=0)] = 0
    rate: float | None = None
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    markers: tuple[tuple[float, str, float], ...] = ()  # time, stored text and duration
    start_text: str | None = msgspec.field(name="start", default=None)  # in ISO 8601
    carrier: float | None = None
    samplings: tuple[Sampling, ...] = ()
    fingerprint: int | None = None  # of the file that a sidecar was written for
    layout: str | None = None  # of a table that does not have a row for each point of the grid

    def __post_init__(self) -> None:
        """Checks the values. msgspec reports the ValueError of a bad one as it does a wrong type."""
        if self.start_text:
            datetime.fromisoformat(self.start_text)
        for sampling in self.samplings:
            sampling_from(asdict(sampling))

    @property
    def start(self) -> datetime | None:
        return datetime.fromisoformat(self.start_text) if self.start_text else None

    @property
    def shape(self) -> tuple[int, int]:
        """The (samples, channels) that were written. Compare it with the file's before calling `description`."""
        return self.length, len(self.labels)

    def description(self, path: Path) -> Description:
        """Returns the recording's description. `path` is the file to blame if it is incomplete."""
        if self.rate is None or not self.labels:
            raise damaged(path, "its description has no rate or no channels")
        reserved = RESERVED if self.version >= 2 else FIRST_RESERVED
        markers = [from_stored(time, text, duration, reserved) for time, text, duration in self.markers]
        checked = Signal(
            np.broadcast_to(0.0, self.shape),
            rate=self.rate,
            labels=self.labels,
            units=self.units,
            markers=markers,
            carrier=self.carrier,
            start=self.start,
        )
        about = stated(checked)
        if len(self.samplings) == len(about.channels):
            return about.with_samplings(self.samplings)
        return about


def _checked(path: Path, fields: object) -> StoredDescription:
    """Checks the version, and then the other fields, of the parsed JSON that `path` holds."""
    with damaged_if(path, msgspec.ValidationError, UnicodeEncodeError):
        version = msgspec.convert(fields, _Versioned).version
    versions.check_version(path, version, VERSION)
    with damaged_if(path, msgspec.ValidationError, UnicodeEncodeError):
        return msgspec.convert(fields, StoredDescription)


def parse(path: Path, text: str | bytes) -> StoredDescription:
    """Parses the description that was found inside the file `path`."""
    # msgspec's own parser refuses a lone surrogate, which a label may hold.
    with damaged_if(path, ValueError, RecursionError):
        fields = json.loads(text)
    return _checked(path, fields)


def read_sidecar(path: Path) -> StoredDescription | None:
    """Reads the description beside `path`. Returns None if there is none, or if it is another program's file."""
    fields = own_sidecar(path)
    return _checked(sidecar_of(path), fields) if fields else None


def _to_fields(about: Description) -> dict[str, Any]:
    """Returns the fields to store. Those that are not known are left out."""
    fields: dict[str, Any] = {
        "subnyq": VERSION,
        "length": about.length,
        "rate": about.rate,
        "labels": about.labels,
        "units": about.units,
        "markers": [[marker.time, stored_text(marker), marker.duration] for marker in about.markers_and_flaws],
    }
    if about.start:
        fields["start"] = about.start.isoformat()
    if about.carrier:
        fields["carrier"] = about.carrier
    if any(sampling != Sampling() for sampling in about.samplings):
        fields["samplings"] = [asdict(sampling) for sampling in about.samplings]
    return fields


def to_json(about: Description) -> str:
    return json.dumps(_to_fields(about))


def with_sidecar(outputs: Outputs, output: Output, *, under: Path) -> Output:
    """Reserves an output's sidecar. A table can do without one, so another program's file of that name is spared."""
    suffix = output.path.suffix.lower()
    is_foreign = sidecar_of(output.path).exists() and not own_sidecar(output.path)
    if suffix == ".npy" or (suffix == ".csv" and not is_foreign):
        output.sidecar = outputs.add(sidecar_of(output.path), under=under)
    return output


def write_sidecar(output: Output, about: Description, **more: Any) -> None:
    """Writes the description beside an output.

    `more` has the fingerprint that ties the two together, so that a sidecar left over from another file is ignored.
    """
    if output.sidecar is None:
        warn(
            f"{sidecar_of(output.path)} is another program's file and was left alone, so what {output.path.name} "
            "cannot hold itself was not stored; choose another name, or write MAT or NPZ"
        )
        return
    with output.sidecar.writing() as temporary:
        temporary.write_text(json.dumps(_to_fields(about) | more), "utf-8")
