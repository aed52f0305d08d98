"""Vibration at low ratios: the waveform, the spectrum and the fault frequency."""

from argparse import Namespace
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import fft
from scipy.io import loadmat
from scipy.ndimage import uniform_filter1d
from scipy.signal import welch
from scipy.sparse.linalg import LinearOperator, cg

import subnyq
from bench import accuracy
from bench.common import data_path, prdn, recording, table

RATIOS = (0.2, 0.1, 0.05)
SEEDS = range(3)


def signals() -> dict[str, subnyq.Signal]:
    rig = loadmat(data_path("vibration/mfpt_inner_race.mat"), simplify_cells=True)
    return {
        "inner race": recording("vibration/bearing_inner_race.mat", "X105_DE_time"),
        "ball": recording("vibration/bearing_ball.mat", "X186_DE_time"),
        "MFPT": subnyq.Signal(rig.get("bearing", rig)["gs"], 48_828),
    }


def recovered(x: np.ndarray, ratio: float, scheme: str, seed: int) -> float:
    kept = subnyq.schedule(len(x), ratio, scheme, seed)
    return prdn(x, subnyq.recover(kept, x[kept], len(x)).data)


def with_the_spectrum_known(x: np.ndarray, ratio: float, seed: int) -> float:
    """The Wiener estimate under the whole recording's own periodogram, smoothed over nine bins."""
    kept = subnyq.schedule(len(x), ratio, seed=seed)
    size = fft.next_fast_len(len(x), real=True)
    x = x - x.mean()
    power = uniform_filter1d(np.abs(fft.rfft(x, size)) ** 2, 9, mode="mirror")

    def spread(weights: np.ndarray) -> np.ndarray:
        return fft.irfft(fft.rfft(np.bincount(kept, weights, size)) * power, size)

    weights = cg(LinearOperator((len(kept),) * 2, lambda w: spread(w)[kept]), x[kept], rtol=1e-4)[0]
    return prdn(x, spread(weights)[: len(x)])


def thinned(signal: subnyq.Signal, ratio: float, seed: int) -> subnyq.Kept:
    kept = subnyq.schedule(len(signal.data), ratio, seed=seed)
    return subnyq.Kept([kept], [signal.data[kept, 0]], len(signal.data), signal.rate, ("x",), ("",))


def spectra(every: dict[str, subnyq.Signal]) -> Iterator[list[object]]:
    for name, signal in every.items():
        truth = welch(signal.data[:, 0], signal.rate, nperseg=256)[1]
        found = [subnyq.spectrum(thinned(signal, 0.1, seed), signal.rate / 256) for seed in SEEDS]
        errors = [100 * np.abs(each.density[:, 0] - truth).sum() / truth.sum() for each in found]
        inside = 100 * np.mean([(each.low[:, 0] <= truth) & (truth <= each.high[:, 0]) for each in found])
        sources = [signal, *(thinned(signal, 0.02, seed) for seed in SEEDS)]
        lines = [subnyq.spectrum(source, envelope=True).lines for source in sources]
        strongest = [f"{own[0].frequency:.2f}" if own else "none" for own in lines]
        yield [name, float(np.mean(errors)), max(errors), inside, strongest[0], " / ".join(strongest[1:])]


def run(_: Namespace) -> None:
    every = signals()

    def cell(x: np.ndarray, ratio: float) -> str:
        ours = np.mean([recovered(x, ratio, "jittered", seed) for seed in SEEDS])
        return f"{ours:.1f} ({np.mean([with_the_spectrum_known(x, ratio, seed) for seed in SEEDS]):.1f})"

    rows = ([name, *(cell(signal.data[:, 0], ratio) for ratio in RATIOS)] for name, signal in every.items())
    table("PRDN, jittered, and in brackets with the spectrum known", ["case", *(f"{r:.0%}" for r in RATIOS)], rows)
    hard = {name: signal.data[:, 0] for name, signal in every.items()} | {
        n: x for n, (x, _) in accuracy.cases().items()
    }
    hard["white noise"] = np.random.default_rng(0).normal(size=50_000)
    ways = list(product((0.02, 0.05), ("jittered", "random"), SEEDS))
    rows = ([name, f"{max(recovered(x, *way) for way in ways):.1f}"] for name, x in hard.items())
    table("The worst PRDN at 2% and 5%, jittered and random, of 3 seeds each", ["case", "PRDN"], rows)
    headings = ["case", "error at 10% (%)", "worst seed", "inside the band (%)", "strongest line (Hz)", "from 2%"]
    table("Spectrum against Welch's method at 256 points, and the envelope spectrum", headings, spectra(every))
