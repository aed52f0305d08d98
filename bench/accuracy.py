"""`auto` against the best of four interpolators on the same samples, with one setting for every case."""

from argparse import Namespace
from itertools import product

import numpy as np
from scipy.interpolate import Akima1DInterpolator, CubicSpline, PchipInterpolator
from scipy.stats import gmean

import subnyq
from bench.common import prdn, recording, swallows, table
from subnyq.recovery.metrics import ErrorEstimate

CELLS = list(product((0.3, 0.5), ("uniform", "jittered", "random")))
HEADINGS = [f"{ratio:.0%} {scheme}" for ratio, scheme in CELLS]
MAIN = ("swallow", "tcd", "bearing", "eeg")
SEEDS = range(3)


def cases() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Test data, and a pilot that does not overlap it."""

    def cut(
        name: str, column: int, test: int, length: int, pilot: slice, variable: str | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        data = recording(name, variable).data[:, column]
        return data[test : test + length], data[pilot]

    inner = "vibration/bearing_inner_race.mat"
    ball = "vibration/bearing_ball.mat"
    late = slice(60_000, 84_000)
    return {
        "swallow": (swallows(1), swallows(2)),
        "tcd": cut("tcd/ftcd_a.exp", 0, 10_000, 20_000, slice(40_000, 52_000)),
        "bearing": cut(inner, 0, 0, 24_000, late, "X105_DE_time"),
        "eeg": cut("eeg/p300_s1.mat", 1, 5000, 20_000, slice(30_000, 45_000)),
        "swallow 3": (swallows(3), swallows(2)),
        "tcd b": cut("tcd/ftcd_b.exp", 1, 10_000, 20_000, slice(40_000, 52_000)),
        "pressure": cut("tcd/mcav_1khz.csv", 0, 0, 20_000, slice(30_000, 45_000)),
        "ball fault": cut(ball, 0, 0, 24_000, late, "X186_DE_time"),
        "fan end": cut(inner, 0, 0, 24_000, late, "X105_FE_time"),
        "eeg 3": cut("eeg/p300_s3.mat", 6, 5000, 20_000, slice(30_000, 45_000)),
        "throat piezo": cut("formats/serial_log_host_clock.csv", 0, 0, 16_000, slice(18_000, None)),
    }


def interpolation(x: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """PRDN of linear, PCHIP, modified Akima and cubic spline interpolation, held level past the ends."""
    grid = np.clip(np.arange(len(x)), kept[0], kept[-1])
    y = x[kept]
    curves = PchipInterpolator(kept, y), Akima1DInterpolator(kept, y, method="makima"), CubicSpline(kept, y)
    return np.array([prdn(x, estimate) for estimate in (np.interp(grid, kept, y), *(curve(grid) for curve in curves))])


def schedules(length: int, ratio: float, scheme: str) -> list[np.ndarray]:
    """A uniform schedule is the same for every seed."""
    return [subnyq.schedule(length, ratio, scheme, seed) for seed in (SEEDS[:1] if scheme == "uniform" else SEEDS)]


def auto(x: np.ndarray, profile: subnyq.Profile | None = None) -> np.ndarray:
    """Each cell's mean PRDN and mean share of missing points within 1.96 std: (2, cells)."""

    def once(kept: np.ndarray) -> tuple[float, float]:
        result = subnyq.recover(kept, x[kept], len(x), profile=profile)
        return prdn(x, result.data), 100 * np.delete(np.abs(result.data - x) < 1.96 * result.std, kept).mean()

    return np.array([np.mean([once(kept) for kept in schedules(len(x), *cell)], axis=0) for cell in CELLS]).T


def joint(name: str, scheme: str) -> list[object]:
    x = recording(name).data[10_000:30_000, :2]
    errors = []
    for seed in SEEDS:
        kept = [subnyq.schedule(len(x), 0.1, scheme, seed, stagger=(c, 2)) for c in range(2)]
        ours = subnyq.recover(kept, [x[k, c] for c, k in enumerate(kept)], len(x)).data
        errors.append([prdn(x, ours), *np.mean([interpolation(x[:, c], k) for c, k in enumerate(kept)], axis=0)])
    mean = np.mean(errors, axis=0)
    return [name, scheme, mean[1:].min(), mean[0], mean[0] / mean[1:].min()]


def run(_: Namespace) -> None:
    data = cases()
    best = {
        name: np.array(
            [np.mean([interpolation(x, k) for k in schedules(len(x), *cell)], axis=0).min() for cell in CELLS]
        )
        for name, (x, _) in data.items()
    }
    profiles = {name: subnyq.learn(pilot) for name, (_, pilot) in data.items()}
    plain = {name: auto(x) for name, (x, _) in data.items()}
    helped = {name: auto(x, profiles[name]) for name, (x, _) in data.items()}
    summary = []
    for title, results in (("auto", plain), ("auto with a profile", helped)):
        scores = {name: results[name][0] / best[name] for name in data}
        rows = (
            [name, *(f"{s:.2f} ({e:.3g})" for s, e in zip(scores[name], results[name][0], strict=True))]
            for name in data
        )
        table(f"{title}: score, and PRDN in brackets", ["case", *HEADINGS], rows)
        for group, names in (
            ("24 main cells", MAIN),
            ("42 further cells", [name for name in data if name not in MAIN]),
        ):
            every = np.array([scores[name] for name in names])
            summary.append([title, group, f"{gmean(every, axis=None):.3f}", f"{every.max():.3f}"])
    table("Summary", ["method", "cells", "geometric mean", "worst"], summary)

    irregular = [scheme != "uniform" for _, scheme in CELLS]
    rows = ([name, plain[name][1, irregular].mean(), *plain[name][1, irregular]] for name in data)
    table("Missing points within 1.96 std (%)", ["case", "all four", *np.array(HEADINGS)[irregular]], rows)

    def trust(x: np.ndarray, ratio: float, scheme: str) -> float:
        pairs = []
        for kept in schedules(len(x), ratio, scheme):
            result = subnyq.recover(kept, x[kept], len(x))
            estimate = ErrorEstimate()
            estimate.add(result.data[:, None], result.std[:, None])
            pairs.append([estimate.prdn[0], prdn(x, result.data)])
        return float(np.divide(*np.mean(pairs, axis=0)))

    cells = list(product((0.15, 0.3, 0.5), ("jittered", "random")))
    found = np.array([[trust(x, *cell) for cell in cells] for x, _ in data.values()])
    rows = ([name, *own] for name, own in zip(data, found.tolist(), strict=True))
    table("Estimated over real PRDN", ["case", *(f"{ratio:.0%} {scheme}" for ratio, scheme in cells)], rows)
    near = np.mean((found >= 0.8) & (found <= 1.25))
    print(f"\n{near:.0%} are from 0.8 to 1.25, and all from {found.min():.2f} to {found.max():.2f}")

    def harm(name: str, other: str) -> str:
        return (
            ""
            if name == other
            else f"{100 * (auto(data[name][0], profiles[other])[0] / plain[name][0]).max() - 100:+.1f}%"
        )

    table(
        "Another case's profile: the worst cell's change",
        ["case", *MAIN],
        ([n, *(harm(n, o) for o in MAIN)] for n in MAIN),
    )
    rows = (joint(name, scheme) for name in ("tcd/ftcd_a.exp", "tcd/ftcd_b.exp") for scheme in ("uniform", "jittered"))
    table(
        "Left and right TCD, one point in ten, staggered",
        ["recording", "scheme", "interpolation", "auto", "score"],
        rows,
    )
