"""Our pursuits and `auto` beside SPAMS and scikit-learn, one thread each, and the kernels beside the machine's peak."""

import os
import subprocess
import tempfile
import warnings
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import spams
from sklearn.linear_model import orthogonal_mp

import subnyq
from bench import accuracy
from bench.common import prdn, race, swallows, table
from subnyq.recovery import native
from subnyq.recovery.gaussian import priors
from subnyq.recovery.pursuit import dictionaries
from subnyq.recovery.threads import one_blas_thread

SIZE = 256
BANDS = dictionaries.equal_bands(0.15, 10)


def cut(x: np.ndarray) -> np.ndarray:
    """Half-overlapping centred blocks of a 50% jittered sampling, NaN where not kept."""
    grid = np.full(len(x), np.nan)
    kept = subnyq.schedule(len(x))
    grid[kept] = x[kept]
    blocks = np.lib.stride_tricks.sliding_window_view(grid, SIZE)[:: SIZE // 2]
    return blocks - np.nanmean(blocks, axis=1, keepdims=True)


def ours(blocks: np.ndarray, atoms: int, orthogonal: bool) -> np.ndarray:
    """The screen's set-up is included. Like the peers, it is handed the sequences."""
    dictionaries.prepared.cache_clear()
    described = native.Blocks(blocks.reshape(1, -1), SIZE, SIZE * np.arange(len(blocks)))
    return native.pursue(
        described, dictionaries.prepared(SIZE, BANDS), limit=atoms, tolerance=0, orthogonal=orthogonal
    )[0]


def by_spams(blocks: np.ndarray, atoms: int, dictionary: np.ndarray) -> np.ndarray:
    return (
        spams.ompMask(np.nan_to_num(blocks).T, dictionary.T, ~np.isnan(blocks).T, L=atoms, numThreads=1).T @ dictionary
    )


def by_spams_fairly(blocks: np.ndarray, atoms: int, dictionary: np.ndarray) -> np.ndarray:
    """`ompMask` takes every atom to have unit norm on the kept points, which spoils its choices and its fit."""
    estimates = []
    for block, kept in zip(blocks, ~np.isnan(blocks), strict=True):
        seen = dictionary.T[kept]
        norms = np.sqrt(np.einsum("ij,ij->j", seen, seen))
        gains = spams.omp(block[kept, None], np.asfortranarray(seen / norms), L=atoms, numThreads=1)
        estimates.append(gains.data / norms[gains.indices] @ dictionary[gains.indices])
    return np.array(estimates)


def by_scikit(blocks: np.ndarray, atoms: int, dictionary: np.ndarray) -> np.ndarray:
    estimates = []
    for block, kept in zip(blocks, ~np.isnan(blocks), strict=True):
        norms = np.linalg.norm(seen := dictionary[:, kept], axis=1)
        estimates.append(orthogonal_mp(seen.T / norms, block[kept], n_nonzero_coefs=atoms) / norms @ dictionary)
    return np.array(estimates)


def peak_gflops() -> float:
    """Of fused multiply-adds in double precision, from a loop that does nothing else."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("peak.c")
        program = Path(folder, "peak")
        subprocess.run([os.environ.get("CC", "cc"), "-O3", "-march=native", source, "-o", program], check=True)
        return max(float(subprocess.run([program], capture_output=True, check=True).stdout) for _ in range(3))


def kernels(blocks: np.ndarray) -> None:
    """Only the arithmetic that each method needs is counted: no padding, no gathering, no logarithms."""
    peak = peak_gflops()
    count = 2000
    m = 32
    short = native.Blocks(blocks.reshape(1, -1), 64, 32 * np.arange(count))
    spectra = np.array([priors.matern(priors.frequencies(64), corner, 2) for corner in np.geomspace(0.02, 0.2, 8)])
    family = priors.stationary(spectra[:, :, None, None], 64)
    by_lag = np.exp(-np.arange(64) / 8)[None]
    mixture = native.Mixture([family], 1, np.ones(8), np.ones(8))
    long = native.Blocks(blocks.reshape(1, -1), SIZE, SIZE * np.arange(len(blocks)))
    dictionary = dictionaries.prepared(SIZE, BANDS)
    ones = np.ones((count, 8))
    lanes = 8 * count
    rank = dictionary.used
    screen = 2 * len(blocks) * (40 * (844 * rank + 128 * 2 * rank) + 128 * 844)
    work = {
        "evidence": (partial(native.evidence, short, family), lanes * (m**3 / 3 + m**2), peak),
        "posterior": (partial(native.posterior, short, mixture), lanes * (2 * m**3 / 3 + m**3 / 8 + 5 * m**2), peak),
        "lag sums": (partial(native.lag_sums, short, by_lag, 0, ones[:, 0]), count * (m**3 + 4 * m**2), peak),
        "kriging": (partial(native.krige, short, by_lag, 0), count * (5 * m**3 / 3 + 9 * m**2), peak),
        "gradient": (partial(native.gradient, short, family, ones, ones), lanes * (m**3 + 5 * m**2), peak),
        "pursuit (mostly 16 bits, against single precision)": (
            partial(native.pursue, long, dictionary, limit=40, tolerance=0, orthogonal=False),
            screen,
            2 * peak,
        ),
    }
    rows = []
    for name, (call, flops, limit) in work.items():
        rows.append([name])
        for instruction_set in native.INSTRUCTION_SETS:
            os.environ["SUBNYQ_ISA"] = instruction_set
            rate = flops / race(call)[0] / 1e9
            rows[-1].append(f"{rate:.1f} ({rate / limit:.0%})")
    del os.environ["SUBNYQ_ISA"]
    table(
        f"GFLOP/s, and share of the measured peak ({peak:.0f} in double precision)",
        ["kernel", *native.INSTRUCTION_SETS],
        rows,
    )


def threads() -> None:
    """The pursuit kernel runs no Python, so its ratio shows what the machine's second core is worth."""
    x = np.tile(np.concatenate([swallows(number) for number in (1, 2, 3)]), 4)[:400_000]
    kept = subnyq.schedule(len(x))
    batches = [cut(x)] * 2

    def kernel(jobs: int) -> None:
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(partial(ours, atoms=40, orthogonal=True), batches))

    calls = {"auto": partial(subnyq.recover, kept, x[kept], len(x)), "the pursuit kernel alone": kernel}
    with one_blas_thread():
        times = race(*(partial(call, jobs=jobs) for call in calls.values() for jobs in (1, 2)), rounds=11)
    rows = ([name, one, two, one / two] for name, (one, two) in zip(calls, times.reshape(-1, 2), strict=True))
    table("Threads, on 400,000 points", ["method", "one (s)", "two (s)", "ratio"], rows)


def run(_: Namespace) -> None:
    warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely")
    dictionary = dictionaries.mdpss(SIZE, BANDS)
    blocks = cut(swallows(1))
    rows = []
    for atoms in (20, 40, 78):
        solvers = [partial(ours, blocks, atoms, orthogonal) for orthogonal in (False, True)]
        solvers += [partial(peer, blocks, atoms, dictionary) for peer in (by_spams, by_spams_fairly, by_scikit)]
        times = 1e6 * race(*solvers) / len(blocks)
        rows.append(
            [atoms, *times, *times[2:].min() / times[:2], *(prdn(blocks.ravel(), s().ravel()) for s in solvers[1:4])]
        )
    headings = ["atoms", "MP", "OMP", "SPAMS", "SPAMS, normalised", "scikit-learn", "MP's lead", "OMP's lead"]
    headings += ["OMP's fit", "SPAMS's fit", "normalised SPAMS's fit"]
    table(f"Microseconds a block, {len(blocks)} blocks of a swallow; fit is PRDN on the kept samples", headings, rows)

    rows = []
    for name in accuracy.MAIN:
        x = accuracy.cases()[name][0]
        kept = subnyq.schedule(len(x))
        auto = partial(subnyq.recover, kept, x[kept], len(x), jobs=1)
        times = race(auto, partial(auto, "omp", atoms=40), partial(by_spams, cut(x), 40, dictionary), rounds=21)
        rows.append([name, *1e6 * times / len(x), *times[2] / times[:2]])
    headings = ["case", "auto", "OMP", "SPAMS OMP", "auto's lead", "OMP's lead"]
    table("Microseconds a grid point, all of `recover`, 50% jittered, 40 atoms", headings, rows)

    threads()
    kernels(blocks)
