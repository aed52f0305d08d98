"""What was understood of a file, as plain values for printing."""

from pathlib import Path
from typing import Any

import numpy as np

from subnyq import formats
from subnyq.capture.facts import gap_rows, marker_rows, of_capture
from subnyq.capture.health import Health
from subnyq.errors import warn
from subnyq.formats.options import Options
from subnyq.paths import check_readable
from subnyq.signal import Signal
from subnyq.workflows.reading import is_capture, open_capture


def of_signal(signal: Signal) -> dict[str, Any]:
    lows, highs, missing = (np.fmin.reduce(signal.data), np.fmax.reduce(signal.data), np.isnan(signal.data).sum(axis=0))
    channels = [
        {"label": label, "unit": unit, "min": float(low), "max": float(high), "missing": int(holes)}
        for label, unit, low, high, holes in zip(signal.labels, signal.units, lows, highs, missing, strict=True)
    ]
    sizes: dict[str, Any] = {"rate_hz": signal.rate, "samples": len(signal.data), "duration_s": signal.duration}
    sizes |= {"started": signal.start.isoformat()} if signal.start else {}
    return sizes | {"channels": channels, "gaps": gap_rows(signal.markers), "markers": marker_rows(signal.markers)}


def of_file(path: Path, options: Options) -> dict[str, Any]:
    suffix = path.suffix.lower()
    check_readable(path)
    if is_capture(path):
        capture = open_capture(path, linearise=False)
        corrected = not options.no_linearise and capture.reader.header.linearised
        health = Health(capture.header)
        for piece in capture.grid():
            health.add(piece)
        capture.warn_of_damage()
        for problem in health.problems(final=True):
            warn(problem)
        capture.header = capture.reader.header if corrected else capture.header
        return of_capture(capture)
    try:
        return {"format": suffix[1:].upper()} | of_signal(formats.load(path, options))
    except formats.AnnotationsOnly as found:
        return {"format": suffix[1:].upper(), "channels": [], "markers": marker_rows(found.markers)}
