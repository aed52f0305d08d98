"""Recognises the text files that need a maker's own rule, and applies what a maker's preamble implies."""

import re
from dataclasses import replace

from subnyq.formats.instruments import biopac, empatica, labchart, labview, monitor, rigol, tektronix, vicon
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables.document import Document
from subnyq.formats.tables.table import Table
from subnyq.formats.triggers import pulse_markers
from subnyq.model.signal import Signal

# Each module, in the order in which they are asked, and how many of a file's first bytes it is shown.
_INSTRUMENTS = {
    vicon: 65536,
    labview: 4096,
    labchart: 4096,
    biopac: 4096,
    tektronix: 4096,
    rigol: 4096,
    empatica: 4096,
    monitor: 4096,
}
_DWL_TIME_FORMAT = "hh:mm:ss:ms"  # in its row of units


def read(document: Document, options: ReadOptions) -> Table | None:
    """Reads a document by the rule of the instrument that wrote it. Returns None if it needs no such rule."""
    for instrument, byte_count in _INSTRUMENTS.items():
        if instrument.recognises(document.opening[:byte_count]):
            table: Table = instrument.read(document, options)
            return table
    return None


def _mentions(preamble: list[str], word: str) -> bool:
    return any(word in line.lower() for line in preamble)


def unused_columns(preamble: list[str]) -> re.Pattern[str] | None:
    """Returns a pattern for the names of columns that the instrument writes whether or not they hold anything."""
    if _mentions(preamble, "openbci"):
        return re.compile("(not used|other).*", re.I)
    return None


def _openbci_unit(label: str) -> str:
    if "exg" in label.lower():
        return "uV"
    return "g" if "accel" in label.lower() else ""


def finish(signal: Signal, preamble: list[str]) -> Signal:
    """Adds the units that OpenBCI leaves unsaid, or a marker for each pulse on the analog lines of a DWL."""
    if _mentions(preamble, "openbci"):
        return replace(signal, units=[_openbci_unit(label) for label in signal.labels])
    if not _mentions(preamble, _DWL_TIME_FORMAT):
        return signal
    markers = list(signal.markers)
    for label, channel in zip(signal.labels, signal.data.T, strict=True):
        if re.match("analog|trigger", label, re.I):
            markers += pulse_markers(channel, signal.rate, label)
    return replace(signal, markers=markers)
