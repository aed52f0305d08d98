"""What was understood of a file, as plain values for printing."""

from pathlib import Path
from typing import Any

import numpy as np

from subnyq import condition, formats
from subnyq.capture.facts import marker_rows, of_capture, span_rows
from subnyq.capture.health import Health
from subnyq.codec.opening import open_capture, open_uncorrected
from subnyq.files.captures import codec_note, is_capture
from subnyq.formats.options import Account, ReadOptions
from subnyq.model.description import Sampling
from subnyq.model.markers import Clipped, Dead, Gap
from subnyq.model.recording import Recording
from subnyq.model.signal import Signal
from subnyq.support import limits
from subnyq.support.errors import warn
from subnyq.support.paths import check_readable


def of_file(path: Path, options: ReadOptions) -> dict[str, Any]:
    """Reads a capture or any signal file, and gives its facts in the order in which they are shown."""
    check_readable(path)
    if is_capture(path):
        return _of_capture_file(path, linearise=options.linearise)
    format_name = path.suffix.removeprefix(".").upper()
    try:
        signal = formats.load(path, options)
    except formats.AnnotationsOnly as annotations:
        return {"format": format_name, "channels": [], "markers": marker_rows(annotations.markers)}
    return {"format": format_name} | _of_signal(signal, options.account)


def _of_capture_file(path: Path, *, linearise: bool) -> dict[str, Any]:
    """Gives a capture's facts, and warns of damage and of channels that clip or are flat."""
    capture = open_uncorrected(path)  # clipping shows in the uncorrected codes
    health = Health(capture.header)
    for _, piece in capture.covered():
        health.add(piece)
    capture.warn_of_damage("listed here")
    for problem in health.problems(final=True):
        warn(problem)
    if linearise:  # the facts say whether any other command would correct the codes
        capture.header = capture.reader.header
    facts = of_capture(capture)
    if any(stop - start > limits.LONGEST_GAP for start, stop in capture.gaps):  # so it has no grid to examine
        return facts
    facts |= _flaws(open_capture(path))
    passband = codec_note(path)
    if passband:
        facts["passband"] = passband
    return facts


def _of_signal(signal: Signal, account: Account) -> dict[str, Any]:
    """Gives the facts of another program's file. `account` says how its reader understood it."""
    facts: dict[str, Any] = {
        "rate_hz": signal.rate,
        "rate_from": account.rate_from,
        "samples": len(signal.data),
        "duration_s": signal.duration,
    }
    if signal.start:
        facts["started"] = signal.start.isoformat()
    if signal.carrier:
        facts["probe_hz"] = signal.carrier
    if account.columns:
        facts["columns"] = [{"name": name, "role": role} for name, role in account.columns]
    facts["channels"] = _channel_rows(signal)
    facts["gaps"] = span_rows(signal.markers, Gap)
    facts |= _flaws(signal)
    facts["markers"] = marker_rows(signal.markers)
    return facts


def _channel_rows(signal: Signal) -> list[dict[str, Any]]:
    """Gives each channel's label, unit, range and count of missing samples, and how it was sampled."""
    lows = np.fmin.reduce(signal.data)
    highs = np.fmax.reduce(signal.data)
    missing = np.isnan(signal.data).sum(axis=0)
    rows = []
    for index, channel in enumerate(signal.about.channels):
        row = {
            "label": channel.label,
            "unit": channel.unit,
            "min": float(lows[index]),
            "max": float(highs[index]),
            "missing": int(missing[index]),
        }
        rows.append(row | _sampling_facts(channel.sampling))
    return rows


def _sampling_facts(sampling: Sampling) -> dict[str, Any]:
    """Says how a channel was thinned or recovered. It says nothing of one that was sampled at the full rate."""
    scheme = sampling.scheme
    if sampling.thinned:
        scheme += f" {sampling.ratio:.1%}"
    facts: dict[str, Any] = {}
    if sampling.recovered:
        facts["recovered_from"] = scheme
    elif sampling.thinned:
        facts["sampled"] = scheme
    if sampling.max_error:
        facts["max_error"] = sampling.max_error
    if sampling.prdn is not None:
        facts["estimated_prdn"] = sampling.prdn
    return facts


def _flaws(recording: Recording) -> dict[str, Any]:
    """Finds a recording's dead and clipped spans. A kind that it does not have is left out."""
    flaws = condition.examined(recording).about.flaws
    rows_by_kind = {"dead": span_rows(flaws, Dead), "clipped": span_rows(flaws, Clipped)}
    return {kind: rows for kind, rows in rows_by_kind.items() if rows}
