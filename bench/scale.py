"""Time and memory of the commands as a recording grows from six minutes to an hour."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

import subnyq
from bench.common import swallows, table, whole_process


def run(_: Namespace) -> None:
    loop = np.concatenate([swallows(number) for number in (1, 2, 3)])
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subnyq.write(folder / "loop.wav", subnyq.Signal(np.column_stack([loop, loop[::-1]]), 10_000), force=True)
        for minutes in (6, 60):
            capture = folder / f"{minutes}.snq"
            whole_process(
                "record", "--virtual", folder / "loop.wav", "--fast", "--duration", 60 * minutes, "-o", capture
            )
            rows.append([minutes, *whole_process("recover", capture, "-o", folder / f"{minutes}.edf")])
        rows.append(["ratio", *np.divide(rows[1][1:], rows[0][1:])])
        table(
            "subnyq recover to EDF: two channels, 10 kHz, 50%, from the virtual board",
            ["minutes", "seconds", "peak MB"],
            rows,
        )
        cost = whole_process("report", capture, "-o", folder / "hour.html")
        table(
            "subnyq report on the hour",
            ["seconds", "peak MB", "page MB"],
            [[*cost, (folder / "hour.html").stat().st_size / 1e6]],
        )
