"""What was understood of a file, as plain values for printing."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from subnyq import files
from subnyq.capture import records
from subnyq.capture.health import Health
from subnyq.errors import warn
from subnyq.files.options import Options
from subnyq.signal import GAP, Marker, Signal


def _markers(markers: Iterable[Marker]) -> list[dict[str, Any]]:
    return [
        {"time_s": float(m.time), "text": m.text, "duration_s": float(m.duration) or None}
        for m in markers
        if m.text != GAP
    ]


def _gaps(markers: Iterable[Marker]) -> list[dict[str, Any]]:
    return [{"start_s": float(m.time), "duration_s": float(m.duration)} for m in markers if m.text == GAP]


def of_signal(signal: Signal) -> dict[str, Any]:
    lows, highs, missing = (np.fmin.reduce(signal.data), np.fmax.reduce(signal.data), np.isnan(signal.data).sum(axis=0))
    channels = [
        {"label": label, "unit": unit, "min": float(low), "max": float(high), "missing": int(holes)}
        for label, unit, low, high, holes in zip(signal.labels, signal.units, lows, highs, missing, strict=True)
    ]
    sizes = {"rate_hz": signal.rate, "samples": len(signal.data), "duration_s": signal.duration}
    return sizes | {"channels": channels, "gaps": _gaps(signal.markers), "markers": _markers(signal.markers)}


def of_capture(capture: Any) -> dict[str, Any]:
    """Of a `snq.Capture` whose grid has been read to its end."""
    header, contents = capture.header, capture.reader.contents
    plan, timing = header.schedule, contents.timing
    facts = {
        "format": f"subnyq capture, version {records.VERSION}",
        **{key: header.source[key] for key in ("board", "interpreter", "firmware") if key in header.source},
        **({"started": header.started} if header.started else {}),
        "rate_hz": header.rate,
        "samples": contents.length,
        "duration_s": contents.length / header.rate,
        "payload": header.payload,
        "scheme": plan.scheme + " (staggered)" * plan.stagger,
        "ratio": plan.ratio,
        "seed": None if header.payload == "fourier" else plan.seed,
        "frames": timing.frames,
    }
    if header.source.get("board") != "none":
        facts |= {
            "measured_rate_hz": timing.rate,
            "mean_lateness_us": round(timing.mean_lateness_us, 2),
            "worst_lateness_us": timing.worst_lateness_us,
            "overruns": contents.overruns,
            "breaks": len(contents.breaks),
        }
    channels = [{"label": channel.label, "unit": channel.unit} for channel in header.channels]
    return facts | {"channels": channels, "gaps": _gaps(capture.markers), "markers": _markers(capture.markers)}


def of_file(path: Path, options: Options) -> dict[str, Any]:
    suffix = path.suffix.lower()
    files.check_readable(path)
    if suffix == ".snq":
        from subnyq.files.snq import Capture

        capture = Capture(path)
        health = Health(capture.header)
        for piece in capture.grid():
            health.add(piece)
        capture.warn_of_damage()
        for problem in health.problems(final=True):
            warn(problem)
        return of_capture(capture)
    try:
        return {"format": suffix[1:].upper()} | of_signal(files.load(path, options))
    except files.AnnotationsOnly as found:
        return {"format": suffix[1:].upper(), "channels": [], "markers": _markers(found.markers)}
