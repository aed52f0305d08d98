"""A DWL Multi-Dop's own pair of files: samples in .TW?, and settings and events in .TX?."""

import re
from pathlib import Path

import numpy as np

from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Marker, Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.paths import check_readable
from subnyq.support.text import decode

_CHANNELS = 2
_BLOCK = 64  # samples of each channel in turn
_FULL_SCALE = 2048  # the code that is taken to stand for the pulse repetition frequency
_SOUND_SPEED = 154  # in tissue, in cm/ms
_SETTING = re.compile(r"SYS +(\w+) +(-?(?:\d+\.?\d*|\.\d+))")
# The index of a sample and the event's words, before the time of day.
_EVENT = re.compile(r"(?m)^ *(\d{1,15}) +(?!TEXT|PATIENT|SYS|START|STOP|TIME)(\S.*?)(?: +\d+:\d\d:\d\d.*)?\s*$")


def _partner(path: Path, letter: str) -> Path:
    """Returns the file of the pair whose suffix has this second letter, in capitals or not."""
    wanted = f"{path.stem}.t{letter}{path.suffix[3:]}".lower()
    for other in path.parent.iterdir():
        if other.name.lower() == wanted:
            check_readable(other)
            return other
    raise SubnyqError(f"{path} needs {wanted.upper()} beside it; copy both files from the instrument")


def _codes(path: Path) -> np.ndarray:
    """Reads the whole blocks of a file of samples, as (samples, channels)."""
    stored = np.fromfile(path, "<i2")
    block_count, left_over = divmod(len(stored), _CHANNELS * _BLOCK)
    if left_over:
        warn(f"{path} is cut short; its first {block_count * _BLOCK} samples were read")
    blocks = stored[: len(stored) - left_over].reshape(block_count, _CHANNELS, _BLOCK)
    return blocks.transpose(0, 2, 1).reshape(-1, _CHANNELS).astype(float)


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads the two envelopes and the events, from either file of the pair."""
    samples_path = _partner(path, "w")
    text = decode(_partner(path, "x").read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    settings = {name: float(value) for name, value in _SETTING.findall(text)}
    if not settings.get("SAMPLE_F"):
        raise SubnyqError(f"{path} has no SAMPLE_F among its settings; copy its .TX file again")
    if settings.get("EXTCHAN"):
        raise SubnyqError(f"{path} has external channels, whose layout is not known; export it as .exp")
    rate = settings["SAMPLE_F"] / 10
    limits.check(path, samples_path.stat().st_size // (2 * _CHANNELS), _CHANNELS, rate)
    data = _codes(samples_path)
    unit = ""
    probes_khz = np.array([settings.get("FDOP1", 0), settings.get("FDOP2", 0)])
    if settings.get("PRF") and probes_khz.all():
        shifts_hz = data / _FULL_SCALE * settings["PRF"]
        data = shifts_hz / 2 * _SOUND_SPEED / probes_khz  # the Doppler equation, along the beam
        unit = "cm/s"
        warn(f"{path} was scaled to cm/s by a rule that its maker does not document; check it against the screen")
    markers = [Marker(int(index) / rate, words) for index, words in _EVENT.findall(text)]
    return Signal(data, rate, labels=("Doppler 1", "Doppler 2"), units=(unit, unit), markers=markers)
