"""The annihilating filter: exactness, accuracy against the Cramer-Rao bound, and speed."""

from argparse import Namespace
from functools import partial
from itertools import product

import numpy as np

import subnyq
from bench.common import picture, prdn, race, swallows, table
from subnyq.capture.calibration import digitise, fit_channels
from subnyq.recovery.times import annihilation
from subnyq.recovery.whole import fill
from subnyq.sampling import subblocks
from subnyq.sampling.fixed import Schedule


def sent(codes: np.ndarray, ratio: float, scheme: str, seed: int = 0) -> tuple[np.ndarray, tuple[np.ndarray, int, int]]:
    """The kept codes of each sub-block, and all that the host gets: the words, the period and the count."""
    period, kept, harmonics = subblocks.shape(ratio)
    length = len(codes) // period * period
    blocks = np.where(Schedule(period, kept, scheme, seed).mask(0, length)[:, 0], codes[:length], np.nan).reshape(
        -1, period
    )
    return blocks, (subblocks.encode(blocks, harmonics), period, kept)


def exactness(ratio: float, scheme: str) -> list[object]:
    blocks, received = sent(np.random.default_rng(0).integers(0, 4096, 1_000_000), ratio, scheme)
    found = subblocks.decode(*received)
    exact = (np.nan_to_num(found, nan=-1) == np.nan_to_num(blocks, nan=-1)).all(axis=1)
    flagged = np.isnan(found).all(axis=1)
    return [
        f"{ratio:.0%} {scheme}",
        len(blocks),
        f"{exact.mean():.3%}",
        int(flagged.sum()),
        int((~exact & ~flagged).sum()),
    ]


def on_swallows(ratio: float, scheme: str) -> list[object]:
    signal = subnyq.Signal(np.concatenate([swallows(number) for number in (1, 2, 3)]), 10_000)
    errors = []
    codes = digitise(signal.data, fit_channels(signal))[:, 0].astype(float)
    for seed in range(10):
        blocks, received = sent(codes, ratio, scheme, seed)
        seeded = np.where(Schedule.from_ratio(ratio, scheme, seed).mask(0, len(codes))[:, 0], codes, np.nan)
        errors.append(
            [prdn(codes, fill(grid.reshape(-1, 1)).data) for grid in (subblocks.decode(*received), blocks, seeded)]
        )
    unknown, known, usual = np.mean(errors, axis=0)
    return [f"{ratio:.0%} {scheme}", unknown, known, usual]


def against_the_bound(snr_db: float, count: int = 5, harmonics: int = 15) -> tuple[float, float]:
    random = np.random.default_rng(0)
    spin = -2j * np.pi * np.arange(harmonics + 1)[:, None]
    errors = []
    bounds = []
    for _ in range(500):
        times = (np.arange(count) + random.uniform(0.3, 0.7, count)) / count
        values = random.uniform(0.5, 1.5, count)
        waves = np.exp(spin * times)
        variance = np.mean(np.abs(waves @ values) ** 2) * 10 ** (-snr_db / 10)
        noisy = waves @ values + np.sqrt(variance / 2) * random.normal(size=(harmonics + 1, 2)) @ [1, 1j]
        slopes = np.hstack([spin * waves * values, waves])
        errors.append((subnyq.estimate_times(noisy, count, 1)[0] - times) ** 2)
        bounds.append(np.diag(np.linalg.inv(2 / variance * (slopes.conj().T @ slopes).real))[:count])
    return np.sqrt(np.mean(errors)), np.sqrt(np.mean(bounds))


def numpy_loop(words: np.ndarray, period: int, kept: int) -> list[np.ndarray]:
    """Times only: no values and no check."""
    matrices = annihilation.toeplitz(np.insert(words, 1, 0, axis=1).view(complex), kept + 1)
    return [
        np.rint(-np.angle(np.roots(np.linalg.svd(m)[2][-1].conj())) * period / (2 * np.pi)) % period for m in matrices
    ]


def run(_: Namespace) -> None:
    cells = list(product((0.3, 0.5), ("jittered", "random")))
    rows = (exactness(*cell) for cell in [*cells, (0.1, "jittered"), (0.1, "random")])
    table(
        "Simulated 12-bit values, in the board's fixed point",
        ["samples", "sub-blocks", "exact", "flagged", "wrong"],
        rows,
    )

    snrs = np.arange(20, 51, 5)
    errors, bounds = np.array([against_the_bound(snr) for snr in snrs]).T
    table(
        "Five simulated pulses, 15 harmonics",
        ["SNR (dB)", *map(str, snrs)],
        [["RMS error over the bound", *errors / bounds]],
    )
    with picture("cramer-rao.png", 1, 1, (6, 4), "Five simulated pulses from 15 noisy harmonics") as ((plot,),):
        plot.semilogy(snrs, errors, "o", label="estimate_times")
        plot.semilogy(snrs, bounds, label="Cramér-Rao bound")
        plot.semilogy(snrs, 2 * bounds, "--", label="twice the bound")
        plot.set(xlabel="SNR (dB)", ylabel="RMS time error (periods)")
        plot.legend()

    received = sent(np.random.default_rng(0).integers(0, 4096, 100_000), 0.5, "random")[1]
    ours, peer = race(partial(subblocks.decode, *received), partial(numpy_loop, *received))
    table(
        "Ten seconds of a 10 kHz channel at 50%",
        ["times real time", "lead over svd and roots"],
        [[10 / ours, peer / ours]],
    )
    headings = ["samples", "times estimated", "the same times, known", "the seeded schedule"]
    table("PRDN on the six swallowing sounds, mean of 10 seeds", headings, (on_swallows(*cell) for cell in cells))
