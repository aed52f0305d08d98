"""The laterality index of real envelopes: captures against the full rate, and a difference that is planted."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import subnyq
from bench.common import data_path, table
from subnyq.tcd.lateralisation import PERIOD_S

SEEDS = range(100, 110)
RATIO = 0.3
PLANTED_PERCENT = 5


def planted(signal: subnyq.Signal) -> subnyq.Signal:
    """Raises the left velocity in each trial's period."""
    data = signal.data.copy()
    for marker in signal.markers:
        first, stop = (round((marker.time + seconds) * signal.rate) for seconds in PERIOD_S)
        data[first:stop, 0] *= 1 + PLANTED_PERCENT / 100
    return replace(signal, data=data)


def rows(capture: Path) -> Iterator[list[object]]:
    def index_of(signal: subnyq.Signal, scheme: str, seed: int) -> float:
        subnyq.sample(capture, signal, ratio=RATIO, scheme=scheme, seed=seed, force=True)
        return subnyq.tcd.laterality(capture)["index"]

    for name in ("ftcd_a.exp", "ftcd_b.exp"):
        signal = subnyq.read(data_path(f"tcd/{name}"), channels=[0, 1])
        full = subnyq.tcd.laterality(signal)
        for scheme in ("adaptive", "jittered"):
            plain = np.array([index_of(signal, scheme, seed) for seed in SEEDS])
            found = np.array([index_of(planted(signal), scheme, seed) for seed in SEEDS]) - plain
            of_full_rate = [full["index"], full["index_low"], full["index_high"]]
            yield [name, *of_full_rate, scheme, np.abs(plain - full["index"]).max(), found.min(), found.max()]


def run(_: Namespace) -> None:
    headings = ["recording", "index", "low", "high", "scheme", "worst error", "planted: least found", "most"]
    with tempfile.TemporaryDirectory() as folder:
        table(f"At {RATIO:.0%}, over {len(SEEDS)} seeds", headings, rows(Path(folder, "x.snq")))
