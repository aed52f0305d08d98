"""Peak memory of the commands that read a full-rate WAV file, for ten minutes of it over that for one."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import soundfile

from bench.common import swallows, table, whole_process

FEW_TRIALS = ("--ratios", "0.1,0.2,0.3,0.5", "--target-prdn", 10)  # sixteen ways, which keep sixteen threads busy


def costs(folder: Path, minutes: int) -> dict[str, tuple[float, float]]:
    loop = np.concatenate([swallows(number) for number in (1, 2, 3)])
    wav, capture, recovered = (folder / f"{minutes}{end}" for end in (".wav", ".snq", "-recovered.wav"))
    soundfile.write(wav, np.resize(np.column_stack([loop, loop[::-1]]), (600_000 * minutes, 2)), 10_000, "PCM_16")
    commands = {
        "sample": ("sample", wav, "--ratio", 0.3, "-o", capture),
        "recover": ("recover", capture, "-o", recovered),
        "compare": ("compare", wav, recovered),
        "compare with the capture": ("compare", wav, capture),
        "report --reference": ("report", capture, "--reference", wav, "-o", folder / f"{minutes}.html"),
    }
    for jobs in (2, 16):
        plot = folder / f"{minutes}-{jobs}.png"
        commands[f"evaluate, {jobs} thread(s)"] = ("evaluate", wav, *FEW_TRIALS, "--jobs", jobs, "-o", plot)
    return {name: whole_process(*command) for name, command in commands.items()}


def run(_: Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        short, long = (costs(Path(name), minutes) for minutes in (1, 10))
    rows = ([name, short[name][1], long[name][1], long[name][1] / short[name][1], short[name][0]] for name in short)
    table("Two channels at 10 kHz", ["command", "1 minute (MB)", "10 minutes (MB)", "ratio", "1 minute (s)"], rows)
