"""A spectrum as CSV tables, and as a summary for JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from subnyq.formats.tables.writer import write_table
from subnyq.support.outputs import Output
from subnyq.vibration.spectrum_estimate import Spectrum

_FREQUENCY = "frequency (Hz)"


def _headings(spectrum: Spectrum, prefix: str = "") -> list[str]:
    return [f"{prefix}{label} ({unit})" for label, unit in zip(spectrum.labels, spectrum.units, strict=True)]


def write_density(output: Output, spectrum: Spectrum) -> None:
    """Writes a row for each frequency, with each channel's density."""
    rows = np.column_stack([spectrum.frequencies, spectrum.density])
    write_table(output, [_FREQUENCY, *_headings(spectrum)], rows.tolist())


def write_confidence_band(output: Output, spectrum: Spectrum) -> None:
    """Writes a row for each frequency, with the lower end of each channel's 95% band, and then each upper end."""
    rows = np.column_stack([spectrum.frequencies, spectrum.low, spectrum.high])
    write_table(output, [_FREQUENCY, *_headings(spectrum, "low "), *_headings(spectrum, "high ")], rows.tolist())


def summary(spectrum: Spectrum) -> dict[str, Any]:
    """Returns all but the arrays of a spectrum, as plain dicts and lists that name each channel by its label."""
    lines = []
    for line in spectrum.lines:
        lines.append(line._asdict() | {"channel": spectrum.labels[line.channel], "unit": spectrum.units[line.channel]})
    result = {"resolution": spectrum.frequencies[1], "lines": lines, "faults": spectrum.faults, "notes": spectrum.notes}
    if spectrum.demodulated:
        pairs = zip(spectrum.labels, spectrum.demodulated, strict=True)
        result["demodulated"] = [{"channel": label, "band": band} for label, band in pairs]
    if spectrum.diagnosis:
        family_lines = [line._asdict() for line in spectrum.diagnosis.lines]
        result["diagnosis"] = asdict(spectrum.diagnosis) | {"lines": family_lines}
    return result
