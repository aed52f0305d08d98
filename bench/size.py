"""Bytes: finished captures of slow signals from the virtual board, and what `subnyq sample` makes of a file."""

import tempfile
from argparse import Namespace
from itertools import product
from pathlib import Path

import numpy as np
import soundfile

import subnyq
from bench.common import data_path, recording, table
from bench.rival import through_board
from subnyq.model.signal import select

SCHEMES = ("uniform", "jittered", "random", "adaptive")
RATIOS = (0.1, 0.3, 1)
SECONDS = 240


def slow() -> dict[str, subnyq.Signal]:
    """Four minutes of each, with their markers."""
    whole = {
        "TCD a": select(recording("tcd/ftcd_a.exp"), [0, 1]),
        "TCD b": select(recording("tcd/ftcd_b.exp"), [0, 1]),
        "TCD b, one channel": select(recording("tcd/ftcd_b.exp"), [0]),
        "EEG 1": select(recording("eeg/p300_s1.mat"), [0, 1, 2]),
        "EEG 3": select(recording("eeg/p300_s3.mat"), [4, 5, 6]),
        "EEG 3, one channel": select(recording("eeg/p300_s3.mat"), [6]),
    }
    return {
        name: subnyq.Signal(
            s.data[: round(SECONDS * s.rate)], s.rate, s.labels, s.units, [m for m in s.markers if m.time < SECONDS]
        )
        for name, s in whole.items()
    }


def bits_a_sample(signal: subnyq.Signal, scheme: str, ratio: float) -> float:
    kept, size = through_board(signal, scheme=scheme, ratio=ratio)
    return 8 * size / sum(map(len, kept.indices))


def share_of_file(path: Path, scheme: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        subnyq.sample(capture := Path(folder, "x.snq"), path, 0.3, scheme, force=True)
        return capture.stat().st_size / path.stat().st_size


def run(_: Namespace) -> None:
    rows = (
        [name, len(signal.markers), f"{ratio:.0%}", *(bits_a_sample(signal, scheme, ratio) for scheme in SCHEMES)]
        for (name, signal), ratio in product(slow().items(), RATIOS)
    )
    table("Bits a kept sample in the whole file", ["recording", "markers", "ratio", *SCHEMES], rows)
    paths = sorted(path for folder in ("swallow", "bursts", "corpus") for path in data_path(folder).glob("*.wav"))
    with tempfile.TemporaryDirectory() as folder:
        for path in paths:
            data, rate = soundfile.read(path)
            soundfile.write(Path(folder, path.name), data / max(np.abs(data).max(), 1e-9) * 0.999, rate, "PCM_16")
        rows = ([p.stem, *(share_of_file(Path(folder, p.name), scheme) for scheme in SCHEMES)] for p in paths)
        table("sample at 30% of each as a full-scale 16-bit WAV file, over its size", ["recording", *SCHEMES], rows)
