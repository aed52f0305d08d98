"""What was understood of a file, as plain values for printing."""

from pathlib import Path
from typing import Any

import numpy as np

from subnyq import condition, formats
from subnyq.capture.facts import marker_rows, of_capture, span_rows
from subnyq.capture.health import Health
from subnyq.codec.opening import open_capture
from subnyq.files.captures import codec_note, is_capture
from subnyq.formats.options import Account, ReadOptions
from subnyq.model.description import Description
from subnyq.model.markers import Clipped, Dead, Gap
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.errors import warn
from subnyq.support.paths import check_readable


def _flaws(about: Description) -> dict[str, Any]:
    found = {"dead": span_rows(about.flaws, Dead), "clipped": span_rows(about.flaws, Clipped)}
    return {kind: rows for kind, rows in found.items() if rows}


def of_signal(signal: Signal, account: Account) -> dict[str, Any]:
    lows, highs, missing = (np.fmin.reduce(signal.data), np.fmax.reduce(signal.data), np.isnan(signal.data).sum(axis=0))
    channels = [
        {"label": label, "unit": unit, "min": float(low), "max": float(high), "missing": int(holes)}
        for label, unit, low, high, holes in zip(signal.labels, signal.units, lows, highs, missing, strict=True)
    ]
    for row, how in zip(channels, signal.about.samplings, strict=True):
        if how.thinned or how.recovered:
            row["recovered_from" if how.recovered else "sampled"] = how.scheme + f" {how.ratio:.1%}" * how.thinned
        if how.prdn is not None:
            row["estimated_prdn"] = how.prdn
    sizes: dict[str, Any] = {"rate_hz": signal.rate, "rate_from": account.rate_from}
    sizes |= {"samples": len(signal.data), "duration_s": signal.duration}
    sizes |= {"started": signal.start.isoformat()} if signal.start else {}
    sizes |= {"probe_hz": signal.carrier} if signal.carrier else {}
    sizes |= {"columns": [{"name": name, "role": role} for name, role in account.columns]} if account.columns else {}
    spans = {"gaps": span_rows(signal.markers, Gap)} | _flaws(condition.examined(signal).about)
    return sizes | {"channels": channels} | spans | {"markers": marker_rows(signal.markers)}


def of_file(path: Path, options: ReadOptions) -> dict[str, Any]:
    suffix = path.suffix.lower()
    check_readable(path)
    if is_capture(path):
        capture = open_capture(path, linearise=False)
        corrected = options.linearise and capture.reader.header.linearised
        health = Health(capture.header)
        for _, piece in capture.covered():
            health.add(piece)
        capture.warn_of_damage("listed here")
        for problem in health.problems(final=True):
            warn(problem)
        capture.header = capture.reader.header if corrected else capture.header
        if any(stop - start > limits.LONGEST_GAP for start, stop in capture.gaps):  # so it has no grid to examine
            return of_capture(capture)
        found = of_capture(capture) | _flaws(condition.examined(open_capture(path)).about)
        note = codec_note(path)
        return found | {"passband": note} if note else found
    try:
        return {"format": suffix[1:].upper()} | of_signal(formats.load(path, options), options.account)
    except formats.AnnotationsOnly as only:
        return {"format": suffix[1:].upper(), "channels": [], "markers": marker_rows(only.markers)}
