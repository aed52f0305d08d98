"""`events` and `report` on long logs, against `recover`: their time, their memory, and which events they find."""

import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

import subnyq
from bench.common import table, whole_process
from bench.session import RATE, with_rests
from subnyq import condition, files
from subnyq.detection.detector import DetectorOptions, detect
from subnyq.detection.partial_recovery import partly_recovered
from subnyq.recovery.options import RecoveryOptions

RESTS_S = (43,) * 6  # so that a swallow comes every 45 s
HOURS = (1, 10)


def capture_of(hours: int, folder: Path) -> Path:
    """Repeats the six swallows, and samples them at an adaptive 10%. The schedule does not repeat."""
    cycle = with_rests(RESTS_S).signal.data[:, 0]
    source = folder / "session.wav"
    with soundfile.SoundFile(source, "w", RATE, 1, "PCM_16") as file:
        for start in range(0, hours * 3600 * RATE, len(cycle)):
            file.write(cycle[: hours * 3600 * RATE - start])
    capture = folder / f"{hours}.snq"
    subnyq.sample(capture, source, ratio=0.1, scheme="adaptive")
    source.unlink()
    return capture


def against_full_recovery(capture: Path) -> Iterator[list[object]]:
    recording = condition.examined(files.open(capture))
    with partly_recovered(recording, np.array([[0, recording.about.length]]), RecoveryOptions()) as whole:
        full = [event.attributes for event in detect(whole, DetectorOptions()).events]
    found = subnyq.events(capture)
    row: list[object] = [len(full), len(found)]
    if len(full) == len(found):
        pairs = list(zip(full, found, strict=True))
        moved_ms = 1000 * np.abs([(one["start"] - other.start, one["end"] - other.end) for one, other in pairs])
        levels_db = np.abs([one["level_db"] - other.level_db for one, other in pairs])
        row += [100 * np.mean(moved_ms < 0.01), moved_ms.max(), np.nanmax(levels_db)]
    yield row


def costs(captures: dict[int, Path], folder: Path) -> Iterator[list[object]]:
    recover_s, megabytes = whole_process("recover", captures[1], "-o", folder / "x.wav")
    yield ["recover", 1, recover_s, 1.0, megabytes]
    for command, suffix in (("events", ".csv"), ("report", ".html")):
        for hours, capture in captures.items():
            seconds, megabytes = whole_process(command, capture, "-o", folder / f"{hours}{suffix}")
            yield [command, hours, seconds, seconds / hours / recover_s, megabytes]


def run(_: Namespace) -> None:
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        captures = {hours: capture_of(hours, folder) for hours in HOURS}
        headings = ["command", "hours", "seconds", "over recover's, for as long a log", "peak (MB)"]
        table("A swallow every 45 s, at an adaptive 10%", headings, costs(captures, folder))
        headings = ["through full recovery", "found", "ends that are the same (%)", "worst (ms)", "level_db, worst"]
        table("The hour's events", headings, against_full_recovery(captures[1]))
