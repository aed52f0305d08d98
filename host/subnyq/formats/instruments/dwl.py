"""A DWL Multi-Dop's own pair of files: samples in .TW?, and settings and events in .TX?."""

import re
from pathlib import Path

import numpy as np

from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Marker, Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_BLOCK = 64  # samples of each channel in turn


def _partner(path: Path, letter: str) -> Path:
    wanted = f"{path.stem}.t{letter}{path.suffix[3:]}".lower()
    if found := next((other for other in path.parent.iterdir() if other.name.lower() == wanted), None):
        return found
    raise SubnyqError(f"{path} needs {wanted.upper()} beside it; copy both files from the instrument")


def read(path: Path, options: ReadOptions) -> Signal:
    samples, text = _partner(path, "w"), _partner(path, "x").read_text("latin-1")
    settings = {key: float(value) for key, value in re.findall(r"SYS +(\w+) +([-\d.]+)", text)}
    if not settings.get("SAMPLE_F"):
        raise SubnyqError(f"{path} has no SAMPLE_F among its settings; copy its .TX file again")
    rate, probes = settings["SAMPLE_F"] / 10, [settings.get("FDOP1", 0), settings.get("FDOP2", 0)]
    if settings.get("EXTCHAN"):
        raise SubnyqError(f"{path} has external channels, whose layout is not known; export it as .exp")
    limits.check(path, samples.stat().st_size // 4, 2, rate)
    codes = np.fromfile(samples, "<i2")
    whole = len(codes) // (2 * _BLOCK) * 2 * _BLOCK
    if whole < len(codes):
        warn(f"{samples} is cut short; its first {whole // 2} samples were read")
    data, unit = codes[:whole].reshape(-1, 2, _BLOCK).transpose(0, 2, 1).reshape(-1, 2).astype(float), ""
    if settings.get("PRF") and all(probes):
        data, unit = data / 2048 * settings["PRF"] / 2 * 154 / np.array(probes), "cm/s"
        warn(f"{path} was scaled to cm/s by a rule that its maker does not document; check it against the screen")
    events = re.findall(r"(?m)^ *(\d+) +(?!TEXT|PATIENT|SYS|START|STOP|TIME)(\S.*?)(?: +\d+:\d\d:\d\d.*)?\s*$", text)
    markers = [Marker(int(at) / rate, words) for at, words in events]
    return Signal(data, rate, ("Doppler 1", "Doppler 2"), (unit, unit), markers)
