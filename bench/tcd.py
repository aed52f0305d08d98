"""Do the Doppler features, and the interface, survive compressed sampling?"""

import tempfile
from argparse import Namespace
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import ranksums

import subnyq
from bench.common import data_path, recording, table, whole_process
from subnyq import tcd
from subnyq.model.signal import select
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.whole import fill
from subnyq.sampling.fixed import Schedule
from subnyq.tcd import simulation
from subnyq.tcd.waveform import FIGURES

FILES = ("tcd/ftcd_a.exp", "tcd/ftcd_b.exp")
VERSIONS = [
    (1, "original"),
    *((r, m) for r in (0.5, 0.3) for m in ("auto", "mp-adaptive")),
    (0.1, "auto"),
    (0.1, "spline"),
]


def thinned(signal: subnyq.Signal, ratio: float, method: str) -> subnyq.Signal:
    """Jittered, and staggered at 10%."""
    mask = Schedule.from_ratio(ratio, "jittered", 0, 2, stagger=ratio == 0.1).mask(0, len(signal.data))
    return (
        signal
        if ratio == 1
        else replace(signal, data=fill(np.where(mask, signal.data, np.nan), RecoveryOptions(method=method)).data)
    )


@cache
def version(name: str, ratio: float, method: str) -> subnyq.Signal:
    return thinned(select(recording(name), (0, 1)), ratio, method)


def feature_tables() -> None:
    found = {key: [tcd.features(version(name, *key)) for name in FILES] for key in VERSIONS}
    names = [*FIGURES, "dropout_percent", "correlation"]
    values = {key: {name: np.hstack([one[name] for one in found[key]]) for name in names} for key in VERSIONS}
    headings = [method if ratio == 1 else f"{ratio:.0%} {method}" for ratio, method in VERSIONS]
    original = values[VERSIONS[0]]
    rows = ([name, *(values[key][name].mean() for key in VERSIONS)] for name in names)
    table("The paper's three tables: mean over two recordings' left and right sides", ["feature", *headings], rows)

    def worst(name: str, relative: bool) -> list[object]:
        changes = (
            np.abs(values[key][name] - original[name]) * (100 / original[name] if relative else 1)
            for key in VERSIONS[1:]
        )
        return [name + " (%)" * relative, *(change.max() for change in changes)]

    limits = [("std", True), ("correlation", True), ("kurtosis", True), ("kurtosis", False), ("skewness", False)]
    table(
        "The largest change in any recording or side", ["feature", *headings[1:]], (worst(*limit) for limit in limits)
    )


def pulsatility(name: str, side: int) -> list[object]:
    signal = recording(name)
    beats = tcd.beats(signal)[signal.labels[side]]
    differences = []
    for delay_s in (0, 2):  # the instrument shows a beat's index only after the beat
        rows = np.minimum((beats["time_s"] + delay_s) * signal.rate, len(signal.data) - 1).astype(int)
        differences.append(100 * np.median(np.abs(beats["pulsatility_index"] / signal.data[rows, 3 + 2 * side] - 1)))
    return [name, signal.labels[3 + 2 * side], *differences]


def interface(name: str, length_s: float | None) -> list[object]:
    results = [
        tcd.bci(version(name, r, "auto"), length_s=length_s, shuffles=400 if r == 1 else 2) for r in (1, 0.5, 0.3, 0.1)
    ]
    conditions = [result["tasks"]["after marker"]["conditions"] for result in results]
    return [
        name,
        results[0]["length_s"],
        *(c["3 features"]["accuracy"] for c in conditions),
        conditions[0]["shuffled labels"]["accuracy"],
    ]


def intervals(scheme: str, ratio: float) -> list[object]:
    """Of each figure of each side, from captures of two minutes at three places in both recordings."""
    held = []
    indices = []
    for name, start_s in product(FILES, (100, 400, 700)):
        original = select(recording(name), (0, 1)).crop(start_s, start_s + 120)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "envelope.snq")
            subnyq.sample(path, original, ratio, scheme, seed=start_s, force=True)
            found = tcd.features(subnyq.read(path))
        truth = tcd.features(original)
        for figure, side in product(FIGURES, (0, 1)):
            if not np.isnan(found[f"{figure}_high"][side]):
                held.append(found[f"{figure}_low"][side] <= truth[figure][side] <= found[f"{figure}_high"][side])
        indices += list(100 * np.abs(found["pulsatility_index"] / truth["pulsatility_index"] - 1))
    withheld = np.count_nonzero(np.isnan(indices))
    return [scheme, ratio, f"{sum(held)} of {len(held)}", f"{withheld} of {len(indices)}", np.fmax.reduce(indices)]


def false_alarms(sessions: int = 40) -> list[object]:
    """How many sessions with no effect the paper's rank-sum test, and the permutation test, put at p <= 0.05."""
    by_rank_sum = 0
    by_permutation = 0
    for seed in range(sessions):
        signal = select(simulation.mental_tasks(effect=0, seed=seed, rate=10), (0, 1))
        words = replace(signal, markers=[marker for marker in signal.markers if marker.text != "rotation"])
        found = tcd.bci(words, length_s=45, shuffles=19, seed=seed)["tasks"]["word"]
        ours, luck = (found["conditions"][name]["accuracy_by_run"] for name in ("3 features", "shuffled labels"))
        by_rank_sum += ranksums(ours, luck).pvalue <= 0.05
        by_permutation += found["permutation_p"] <= 0.05
    return [sessions, by_rank_sum, by_permutation]


def run(_: Namespace) -> None:
    signal = simulation.mental_tasks()
    tasks = tcd.bci(select(signal, (0, 1)), respiration=signal.data[:, 2])["tasks"]
    rows = [
        [task, *(condition["accuracy"] for condition in found["conditions"].values())] for task, found in tasks.items()
    ]
    table("Accuracy (%) on a simulated 45-second, two-task protocol", ["task", *tasks["word"]["conditions"]], rows)
    table("Simulated sessions with no effect, at p <= 0.05", ["sessions", "rank sum", "permutation"], [false_alarms()])
    feature_tables()
    table(
        "Figures of a recovered envelope, against the original's",
        ["scheme", "ratio", "intervals that hold", "index withheld", "worst index (%)"],
        (intervals(*how) for how in product(("jittered", "adaptive"), (0.5, 0.3, 0.1))),
    )
    rows = [pulsatility(name, side) for name in FILES for side in (0, 1)]
    table(
        "Pulsatility index against the instrument's: median difference (%)",
        ["recording", "column", "at the beat's start", "2 s later"],
        rows,
    )
    headings = ["recording", "state (s)", "original", "50%", "30%", "10%, staggered", "shuffled"]
    table(
        "Accuracy (%), before against after each marker, three features",
        headings,
        (interface(n, s) for n in FILES for s in (None, 15)),
    )
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            [c, *whole_process("tcd", c, data_path(FILES[0]), "--plot", Path(folder, f"{c}.png"))]
            for c in ("features", "bci")
        ]
    table("A 15-minute recording, with its plot", ["command", "seconds", "peak MB"], rows)
