"""`auto` on real recordings of many kinds, with one setting: its error, its peak, its own estimate, and its time."""

import json
import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

import subnyq
from bench import rival
from bench.accuracy import interpolation
from bench.common import prdn, table
from bench.stopwatch import seconds_to_recover
from subnyq.recovery.metrics import ErrorEstimate
from subnyq.recovery.rival import SlowerAdc

TUNED_ON = ("bat", "chin_emg", "gearbox", "hammer", "ramped_tone", "throat_cough", "water_entry")
CHECKED_ON = ("acoustic_emission", "car_run_up", "ecg", "fetal_doppler", "footsteps", "taps", "throat_water")
CHANGING = ("switched_tone", "sweep", "run_up")
CLIPS = [f"{kind}_{number}" for kind in ("fluid", "solid") for number in (1, 2, 3)]
OTHER_SEEDS = range(1, 11)
SCHEMES = ("adaptive", "jittered")
CELLS = list(product(SCHEMES, (0.1, 0.3)))
OTHER_CELLS = [*product(SCHEMES, (0.03, 0.7)), ("random", 0.15), *product(["uniform"], (0.1, 0.25, 0.3, 0.5))]
HEADINGS = [f"{scheme} {ratio:.0%}" for scheme, ratio in CELLS]


class Cell(NamedTuple):
    prdn: float
    score: float  # over the best interpolator's PRDN, or over a flat line's if that is less
    over_rival: float  # the slower ADC gets the conversions that were spent
    peak: float  # about the truth's mean, over the truth's
    estimated: float  # the PRDN that the error bars imply, over the real one


def folder(name: str, files: Iterable[str]) -> dict[str, subnyq.Signal]:
    return {file: rival.one(f"{name}/{file}.wav") for file in files}


def older() -> dict[str, subnyq.Signal]:
    """The recordings of the other benchmarks."""
    more = {
        "swallowing session": rival.one("swallow/session.wav"),
        "heart sounds": rival.one("bursts/heart_sounds.wav"),
    }
    return rival.bursty() | more | rival.steady()


def thinned(signal: subnyq.Signal, scheme: str, ratio: float, seed: int = 0) -> np.ndarray:
    """The points that a board would keep."""
    with tempfile.TemporaryDirectory() as scratch:
        subnyq.sample(Path(scratch, "x.snq"), signal, ratio, scheme, seed, force=True)
        return subnyq.read_kept(Path(scratch, "x.snq")).indices[0]


def measure(signal: subnyq.Signal, kept: np.ndarray) -> Cell:
    x = signal.data[:, 0]
    estimate = ErrorEstimate()
    result = subnyq.recover(kept, x[kept], len(x))
    estimate.add(result.data[:, None], result.std[:, None])
    error = prdn(x, result.data)
    return Cell(
        error,
        error / min(interpolation(x, kept).min(), 100),
        error / SlowerAdc(signal.data).prdn(len(kept) / len(x))[0],
        np.abs(result.data - x.mean()).max() / np.abs(x - x.mean()).max(),
        estimate.prdn[0] / error,
    )


def _summary(title: str, rows: list[list[Cell]]) -> list[object]:
    _, score, _, peak, estimated = np.reshape(rows, (-1, len(Cell._fields))).T
    near = f"{np.mean((estimated >= 0.67) & (estimated <= 1.5)):.0%}"
    spread = f"{estimated.min():.2f} to {estimated.max():.2f}"
    return [
        title,
        len(score),
        f"{gmean(score):.3f}",
        score.max(),
        peak.max(),
        near,
        f"{np.mean(estimated < 0.67):.0%}",
        spread,
    ]


def _wins(title: str, rows: list[list[Cell]], scheme: str) -> list[object]:
    shares = np.array([[c.over_rival for c, (own, _) in zip(row, CELLS, strict=True) if own == scheme] for row in rows])
    wins = f"{np.sum(shares < 1)} of {shares.size}", f"{np.sum(gmean(shares, axis=1) < 1)} of {len(shares)}"
    return [title, scheme, *wins, gmean(shares, axis=None), shares.min(), shares.max()]


def _seconds_at(commit: str, grids: Path) -> list[float]:
    """The same, by the package as it was at a commit."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "-C", root, "archive", commit], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", grids.parent], input=archive, check=True)
    build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
    subprocess.run(build, cwd=grids.parent, capture_output=True, check=True)
    script = f"from bench.stopwatch import seconds_to_recover; print(seconds_to_recover({str(grids)!r}))"
    environment = os.environ | {"PYTHONPATH": str(grids.parent / "host")}
    printed = subprocess.run([sys.executable, "-c", script], cwd=root, env=environment, capture_output=True, check=True)
    return json.loads(printed.stdout)


def timing(signals: dict[str, subnyq.Signal], kept: dict[str, list[np.ndarray]], against: str | None) -> None:
    grids = [
        np.where(np.isin(np.arange(len(signal.data)), points), signal.data[:, 0], np.nan)
        for name, signal in signals.items()
        for points in kept[name]
    ]
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(path := Path(scratch, "grids.npz"), *grids)
        seconds = np.array(seconds_to_recover(path))
        earlier = _seconds_at(against, path) if against else None
    leads = np.reshape([len(grid) / 10_000 for grid in grids] / seconds, (len(signals), -1))
    rows = ([name, *row] for name, row in zip(signals, leads.tolist(), strict=True))
    table("Times real time on one thread, were the grid 10 kHz", ["recording", *HEADINGS], rows)
    print(f"\nThe slowest cell is {leads.min():.1f} times real time, and all take {seconds.sum():.1f} s")
    if earlier:
        print(f"That is {seconds.sum() / sum(earlier):.2f} times as long as at {against}")


def run(arguments: Namespace) -> None:
    corpus = folder("corpus", TUNED_ON + CHECKED_ON)
    signals = corpus | older()
    kept = {name: [thinned(signal, *cell) for cell in CELLS] for name, signal in signals.items()}
    cells = {name: [measure(signal, points) for points in kept[name]] for name, signal in signals.items()}
    rows = ([name, *(f"{c.score:.2f} ({c.prdn:.3g})" for c in row)] for name, row in cells.items())
    table("Score, and PRDN in brackets", ["recording", *HEADINGS], rows)
    for title, field in (("PRDN over the slower ADC's", "over_rival"), ("Estimated over real PRDN", "estimated")):
        rows = ([name, *(f"{getattr(c, field):.2f}" for c in row)] for name, row in cells.items())
        table(title, ["recording", *HEADINGS], rows)

    parts = {"corpus, tuned on": TUNED_ON, "corpus, checked on": CHECKED_ON, "corpus": corpus}
    groups = {title: [cells[name] for name in names] for title, names in (parts | {"with the older": signals}).items()}
    headings = [
        "cells",
        "score",
        "worst",
        "highest peak",
        "estimate 0.67 to 1.5 of real",
        "under 0.67",
        "all estimates",
    ]
    table("Summary", ["recordings", *headings], (_summary(*group) for group in groups.items()))
    others = (
        _summary(f"{scheme} {ratio:.0%}", [[measure(s, thinned(s, scheme, ratio)) for s in signals.values()]])
        for scheme, ratio in OTHER_CELLS
    )
    table("All the recordings, under other schedules", ["schedule", *headings], others)
    reseeded = (
        _summary(
            title, [[measure(s, thinned(s, *cell, seed)) for cell in CELLS] for s, seed in product(each, OTHER_SEEDS)]
        )
        for title, each in (("corpus", corpus.values()), ("single swallows", folder("swallow", CLIPS).values()))
    )
    table("With ten other seeds", ["recordings", *headings], reseeded)
    headings = ["scheme", "cells won", "recordings won", "geometric mean", "best", "worst"]
    wins = (_wins(*group, scheme) for group, scheme in product(list(groups.items())[1:], SCHEMES))
    table("Against the slower ADC", ["recordings", *headings], wins)

    rows = (
        [name, *(measure(signal, thinned(signal, scheme, 0.1)).prdn for scheme in SCHEMES)]
        for name, signal in folder("changing", CHANGING).items()
    )
    table("Simulated signals that change: PRDN at 10%", ["signal", *SCHEMES], rows)
    timing(corpus, kept, arguments.against)
