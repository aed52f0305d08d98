"""Reading: a CSV beside pandas, and every format at 15 minutes and at ten times that."""

import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import subnyq
from bench.common import race, recording, table, whole_process
from subnyq.support.paths import sidecar_of


def run(_: Namespace) -> None:
    eeg = recording("eeg/p300_s1.mat")
    rows = []
    against_pandas = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("csv", "wav", "edf", "mat", "npy"):
            costs = []
            for minutes in (15, 150):
                path = Path(folder, f"x.{suffix}")
                subnyq.write(path, subnyq.Signal(np.resize(eeg.data.round(4), (15_000 * minutes, 8)), 250), force=True)
                costs.append((race(partial(subnyq.read, path), rounds=3)[0], whole_process("info", path)[1]))
                if suffix == "csv":
                    sidecar_of(path).unlink()  # so that it is read as another program's table is
                    ours, theirs = race(partial(subnyq.read, path), partial(pd.read_csv, path), rounds=3)
                    against_pandas.append([minutes, ours, theirs, ours / theirs])
            rows.append([suffix, *np.array(costs).T.ravel()])
    table(
        "A CSV of 8 channels at 250 Hz, seconds", ["minutes", "subnyq.read", "pandas.read_csv", "ratio"], against_pandas
    )
    table(
        "The same recording in each format",
        ["format", "15 min (s)", "150 min (s)", "15 min (peak MB)", "150 min (peak MB)"],
        rows,
    )
    table("subnyq --help", ["seconds"], [[float(np.median([whole_process("--help")[0] for _ in range(9)]))]])
