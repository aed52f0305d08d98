"""The experiments of Sejdic and others (2012): three on simulated sinusoids, and the table on swallows."""

from argparse import Namespace
from itertools import product

import numpy as np

import subnyq
from bench.common import picture, recording, table
from subnyq.recovery import native
from subnyq.recovery.pursuit import dictionaries

SIZE = 256
BANDWIDTHS = (0.3, 0.325, 0.35, 0.375)


class Experiment:
    """Equation 29. The realisations differ from each other, and are shared by every method and SNR."""

    def __init__(self, count: int) -> None:
        self.random = random = np.random.default_rng(0)
        waves = np.sin(2 * np.pi * random.normal(30, 10, (count, 1, 10)) * np.arange(SIZE)[:, None] / SIZE)
        self.clean = (waves * random.uniform(0, 2, (count, 1, 10))).sum(axis=2)
        self.noise = random.normal(size=(count, SIZE))

    def signals(self, snr_db: float) -> np.ndarray:
        return self.clean + self.noise * self.clean.std(axis=1, keepdims=True) * 10 ** (-snr_db / 20)

    def uniform(self, kept: int) -> np.ndarray:
        return np.tile(np.arange(kept) * SIZE // kept, (len(self.clean), 1))

    def scattered(self, kept: int) -> np.ndarray:
        return np.sort([self.random.choice(SIZE, kept, replace=False) for _ in self.clean])

    def papers(self, kept: np.ndarray, half_bandwidth: float, snrs: np.ndarray) -> dict[str, np.ndarray]:
        x = np.array([self.signals(snr) for snr in snrs])
        y = np.take_along_axis(x, kept[None], axis=2)
        basis = dictionaries.dpss(SIZE, half_bandwidth).T
        patterns, which = np.unique(kept, axis=0, return_inverse=True)
        least_squares = np.empty_like(x)
        for number, pattern in enumerate(patterns):
            least_squares[:, which == number] = y[:, which == number] @ (basis @ np.linalg.pinv(basis[pattern], 1e-7)).T
        errors = {"DPSS": decibels(x, least_squares)}
        grid = np.full_like(x, np.nan)
        np.put_along_axis(grid, kept[None], y, axis=2)
        blocks = native.Blocks(grid.reshape(1, -1), SIZE, np.arange(0, grid.size, SIZE))
        for bands in (7, 15):
            dictionary = dictionaries.prepared(SIZE, dictionaries.equal_bands(half_bandwidth, bands))
            estimates, _ = native.pursue(blocks, dictionary, limit=basis.shape[1], tolerance=0, orthogonal=False)
            errors[f"MP, {bands} bands"] = decibels(x, estimates.reshape(x.shape))
        return errors

    def auto(self, kept: np.ndarray, snr_db: float) -> float:
        x = self.signals(snr_db)
        return float(
            decibels(x, np.array([subnyq.recover(k, one[k], SIZE).data for k, one in zip(kept, x, strict=True)]))
        )


def decibels(x: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """Equation 30, averaged over the realisations."""
    return 10 * np.log10(np.mean(((x - estimates) ** 2).sum(axis=-1) / (x**2).sum(axis=-1), axis=-1))


def against_snr(experiment: Experiment, kept: np.ndarray, name: str, title: str) -> list[object]:
    snrs = np.arange(31)
    ours = [experiment.auto(kept, snr) for snr in snrs[::5]]
    theirs = [experiment.papers(kept, half_bandwidth, snrs) for half_bandwidth in BANDWIDTHS]
    with picture(name, 1, 4, (13, 3.6), f"Simulated sinusoids, {title}", sharey=True) as (axes,):
        for plot, half_bandwidth, curves in zip(axes, BANDWIDTHS, theirs, strict=True):
            for method, errors in curves.items():
                plot.plot(snrs, errors, label=method)
            plot.plot(snrs[::5], ours, "o-", label="auto")
            plot.set(title=f"W = {half_bandwidth}", xlabel="SNR (dB)")
        axes[0].set_ylabel("normalised MSE (dB)")
        axes[0].legend()
    return [title, *(errors[25] for errors in theirs[0].values()), ours[5]]


def against_count(experiment: Experiment) -> None:
    counts = np.arange(50, 201, 10)
    snrs = np.array([5, 15, 25, 35])
    theirs = [experiment.papers(experiment.uniform(count), 0.3, snrs) for count in counts]
    with picture("swallow-2.png", 1, 4, (13, 3.6), "Simulated sinusoids, uniform samples, W = 0.3", sharey=True) as (
        axes,
    ):
        for at, (plot, snr) in enumerate(zip(axes, snrs, strict=True)):
            for method in theirs[0]:
                plot.plot(counts, [errors[method][at] for errors in theirs], label=method)
            plot.plot(
                counts[::5],
                [experiment.auto(experiment.uniform(count), snr) for count in counts[::5]],
                "o-",
                label="auto",
            )
            plot.set(title=f"SNR {snr} dB", xlabel="samples kept of 256")
        axes[0].set_ylabel("normalised MSE (dB)")
        axes[0].legend()


def on_swallows(ratio: float, scheme: str, method: str) -> list[str]:
    figures = []
    for kind, number in product(("fluid", "solid"), (1, 2, 3)):
        x = recording(f"swallow/{kind}_{number}.wav").data[:, 0]
        kept = subnyq.schedule(len(x), ratio, scheme)
        errors = subnyq.compare(x, subnyq.recover(kept, x[kept], len(x), method).data)
        figures.append([errors[name][0] for name in ("cc", "prd", "rmse", "maxerr")])
    cells = (f"{np.mean(values):.3g} ± {np.std(values):.2g}" for values in zip(*figures, strict=True))
    return [f"{ratio:.0%} {scheme}", method, *cells]


def run(arguments: Namespace) -> None:
    experiment = Experiment(arguments.realisations)
    rows = [against_snr(experiment, experiment.uniform(150), "swallow-1.png", "150 uniform samples")]
    rows.append(against_snr(experiment, experiment.scattered(100), "swallow-3.png", "100 random samples"))
    title = f"Simulated: normalised MSE in dB at SNR 25 dB and W = 0.3, {arguments.realisations} realisations"
    table(title, ["samples", "DPSS", "MP, 7 bands", "MP, 15 bands", "auto"], rows)
    against_count(experiment)
    rows = (on_swallows(*cell) for cell in product((0.3, 0.5), ("uniform", "random"), ("mp", "auto")))
    table(
        "Six swallowing sounds, which are not the paper's recordings",
        ["samples", "method", "CC (%)", "PRD (%)", "RMSE", "MAXERR"],
        rows,
    )
