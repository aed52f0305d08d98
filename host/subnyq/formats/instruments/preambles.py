"""What a table's preamble implies, where it shows which instrument wrote it."""

import re
from dataclasses import replace

from subnyq.formats.triggers import pulse_markers
from subnyq.signal import Signal, select


def finish(signal: Signal, preamble: list[str]) -> Signal:
    """Adds what the instrument's own layout implies."""
    text = "\n".join(preamble)
    if "openbci" in text.lower():
        units = ["uV" if "exg" in label else "g" if "accel" in label else "" for label in map(str.lower, signal.labels)]
        used = [at for at, label in enumerate(signal.labels) if not label.lower().startswith(("not used", "other"))]
        return select(replace(signal, units=units), used)
    if "hh:mm:ss:ms" in text.lower():  # DWL
        lines = [(at, label) for at, label in enumerate(signal.labels) if re.match("analog|trigger", label, re.I)]
        pulses = [marker for at, label in lines for marker in pulse_markers(signal.data[:, at], signal.rate, label)]
        return replace(signal, markers=[*signal.markers, *pulses])
    return signal
