"""Recognises the text files that need a maker's own rule, and applies what a maker's preamble implies."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from subnyq.formats.instruments import biopac, labchart, labview, monitor, oscilloscopes, vicon
from subnyq.formats.options import ReadOptions
from subnyq.formats.triggers import pulse_markers
from subnyq.model.signal import Signal

_START_AND_RATE = re.compile(rb"\A(\d{10}(?:\.\d+)?)(?:, ?\1)*\n(\d{1,4}(?:\.0+)?)(?:, ?\2)*\n")


def _from_start_and_rate(path: Path, data: bytes, found: re.Match[bytes]) -> tuple[bytes, str | None]:
    """Empatica's: each column begins with its start in seconds since 1970, and then its rate."""
    start = datetime.fromtimestamp(float(found[1]), UTC).isoformat()
    return f"# start: {start}\n# rate: {float(found[2]):g}\n".encode() + data[found.end() :], "."


_REWRITERS = {  # by a pattern for the start of the file, whose match each is given
    labview.HEAD: labview.as_table,
    labchart.HEAD: labchart.as_table,
    biopac.HEAD: biopac.as_table,
    oscilloscopes.SETTINGS_BESIDE: oscilloscopes.from_settings_beside,
    oscilloscopes.INCREMENT: oscilloscopes.from_increment,
    _START_AND_RATE: _from_start_and_rate,
}


def as_plain_table(path: Path, data: bytes, options: ReadOptions) -> tuple[bytes, str | None]:
    """The file rewritten if it needs to be, and its decimal mark if that is known."""
    if vicon.SECTION.search(data[:65536]):
        return vicon.as_table(path, data, options.variable), None
    for pattern, rewrite in _REWRITERS.items():
        if found := pattern.search(data, endpos=4096):
            return rewrite(path, data, found)
    return monitor.as_table(path, data) if monitor.recognises(data[:4096]) else (data, None)


def unused_columns(preamble: list[str]) -> re.Pattern[str] | None:
    """The names of columns that the instrument writes whether or not they hold anything."""
    return re.compile("(not used|other).*", re.I) if "openbci" in "".join(preamble).lower() else None


def finish(signal: Signal, preamble: list[str]) -> Signal:
    """Adds the units and markers that the instrument's layout implies."""
    text = "\n".join(preamble).lower()
    if "openbci" in text:
        units = ["uV" if "exg" in label else "g" if "accel" in label else "" for label in map(str.lower, signal.labels)]
        return replace(signal, units=units)
    if "hh:mm:ss:ms" in text:  # DWL
        lines = [(at, label) for at, label in enumerate(signal.labels) if re.match("analog|trigger", label, re.I)]
        pulses = [marker for at, label in lines for marker in pulse_markers(signal.data[:, at], signal.rate, label)]
        return replace(signal, markers=[*signal.markers, *pulses])
    return signal
