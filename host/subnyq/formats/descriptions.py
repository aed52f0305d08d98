"""A recording's description as JSON: inside a WAV, MAT or NPZ file, and in a sidecar beside a CSV or NPY file."""

import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.model.description import Description, Sampling, sampling_from
from subnyq.model.markers import FIRST_RESERVED, RESERVED, from_stored, stored_text
from subnyq.model.signal import Signal, stated
from subnyq.support.errors import warn
from subnyq.support.outputs import Output, Outputs
from subnyq.support.paths import own_sidecar, sidecar_of

VERSION = 2
WITH_SIDECAR = (".csv", ".npy")


def to_fields(about: Description) -> dict[str, Any]:
    fields = {"subnyq": VERSION, "length": about.length, "rate": about.rate, "labels": about.labels}
    markers = [[marker.time, stored_text(marker), marker.duration] for marker in about.markers_and_flaws]
    fields |= {"units": about.units, "markers": markers}
    samplings = any(each != Sampling() for each in about.samplings) and list(map(asdict, about.samplings))
    known = {"start": about.start and about.start.isoformat(), "carrier": about.carrier, "samplings": samplings}
    return fields | {key: value for key, value in known.items() if value}


def to_json(about: Description) -> str:
    return json.dumps(to_fields(about))


def check_version(fields: dict[str, Any]) -> None:
    if fields["subnyq"] > VERSION:
        raise ValueError(f"its description has version {fields['subnyq']}, so it needs a newer subnyq")


def from_fields(fields: dict[str, Any], shape: tuple[int, ...]) -> Description | None:
    """None if the samples have since changed shape."""
    check_version(fields)
    if (fields["length"], len(fields["labels"])) != shape:
        return None
    reserved = RESERVED if fields["subnyq"] >= 2 else FIRST_RESERVED
    checked = Signal(
        np.broadcast_to(0.0, shape),
        fields["rate"],
        fields["labels"],
        fields["units"],
        [from_stored(time, text, duration, reserved) for time, text, duration in fields["markers"]],
        fields.get("carrier"),
        datetime.fromisoformat(fields["start"]) if fields.get("start") else None,
    )
    samplings = [sampling_from(each) for each in fields.get("samplings", ())]
    about = stated(checked)
    return about.with_samplings(samplings) if len(samplings) == len(about.channels) else about


def from_json(text: str | bytes, shape: tuple[int, ...]) -> Description | None:
    return from_fields(json.loads(text), shape)


def with_sidecar(outputs: Outputs, output: Output, *, under: Path) -> Output:
    """Reserves the sidecar too. A table can do without one, so it leaves another program's file of that name alone."""
    suffix = output.path.suffix.lower()
    is_foreign = sidecar_of(output.path).exists() and not own_sidecar(output.path)
    if suffix == ".npy" or (suffix == ".csv" and not is_foreign):
        output.sidecar = outputs.add(sidecar_of(output.path), under=under)
    return output


def write_sidecar(output: Output, about: Description, **more: Any) -> None:
    """`more` has the fingerprint that ties it to the file, so that one left over from another is ignored."""
    if output.sidecar is None:
        warn(
            f"{sidecar_of(output.path)} is another program's file and was left alone, so what {output.path.name} "
            "cannot hold itself was not stored; choose another name, or write MAT or NPZ"
        )
        return
    with output.sidecar.writing() as temporary:
        temporary.write_text(json.dumps(to_fields(about) | more), "utf-8")
