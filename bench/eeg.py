"""The EEG paper's table on our recordings, and the speed of both decoders."""

import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import subnyq
from bench.common import race, recording, table, whole_process
from subnyq import eeg
from subnyq.codec.basis_pursuit import basis_pursuit
from subnyq.codec.opening import open_capture
from subnyq.codec.segments import training_segments
from subnyq.eeg import comparison, flashes
from subnyq.eeg.paper_matrices import PAPER_METHODS

SUBJECTS = [f"eeg/p300_s{number}.mat" for number in (1, 2, 3)]


def quality() -> None:
    halves = (flashes.split(recording(name), 0.5) for name in SUBJECTS)
    results = [eeg.speller(first, second, comparison.versions(first, second))["signals"] for first, second in halves]

    def row(name: str) -> list[object]:
        figures = [
            [
                f"{r[name]['prdn']:.1f}",
                f"{r[name]['auc']:.3f}",
                *(f"{r[name]['character_accuracy'][n]:.0f}" for n in (4, 14)),
            ]
            for r in results
        ]
        return [
            name,
            *(" / ".join(column) for column in zip(*figures, strict=True)),
            *comparison.PUBLISHED.get(name, ("", "")),
        ]

    headings = ["signal", "PRDN", "AUC", "characters ×5 (%)", "×15 (%)", "paper's PRDN", "paper's ×15"]
    table("Subjects 1 / 2 / 3; characters are from simulated matrices of real flashes", headings, map(row, results[0]))

    def against(name: str, ratio: int, peers: tuple[str, ...]) -> str:
        return " / ".join(
            f"{r[f'{name} {ratio}:1']['prdn'] / min(r[f'{p} {ratio}:1']['prdn'] for p in peers):.2f}" for r in results
        )

    rows = [
        [f"{n} {r}:1", against(n, r, PAPER_METHODS), against(n, r, ("decimation",))]
        for n in ("learned", "learned, same count")
        for r in comparison.RATIOS
    ]
    table("PRDN as a share of a peer's", ["codec", "the paper's best", "decimation"], rows)


def by_highs(matrix: np.ndarray, targets: np.ndarray) -> np.ndarray:
    costs = np.ones(2 * matrix.shape[1])
    both = np.hstack([matrix, -matrix])
    return np.array([linprog(costs, A_eq=both, b_eq=target, method="highs").fun for target in targets])


def pursuit_speed(name: str, ratio: int) -> list[object]:
    first, second = (training_segments(half.data, 240) for half in flashes.split(recording(name), 0.5))
    codec = eeg.train(first, ratio=ratio, method="optimised")
    matrix = codec.matrix @ codec.dictionary.T
    targets = codec.encode(second[:12].reshape(-1, 240))[:, 1:]
    ours, peer = race(partial(basis_pursuit, matrix, targets), partial(by_highs, matrix, targets), rounds=3)
    excess = np.abs(np.abs(basis_pursuit(matrix, targets)).sum(axis=1) / by_highs(matrix, targets) - 1).max()
    return [name, f"{ratio}:1", peer / ours, 100 * excess]


def decoder_speed() -> None:
    """64 channels, made of the real ones at different delays and played at 240 Hz."""
    real = np.hstack([recording(name).data[:60_000] for name in SUBJECTS])
    data = np.column_stack([np.roll(real[:, c % 24], 5000 * (c // 24)) for c in range(64)])
    codec = eeg.train(training_segments(data[:30_000], 240), rate=240)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (6, 60):
            path = Path(folder, f"{minutes}.snq")
            eeg.compress(path, subnyq.Signal(np.resize(data[30_000:], (14_400 * minutes, 64)), 240), codec, force=True)
            (seconds,) = race(lambda path=path: sum(map(len, open_capture(path).grid())), rounds=3)
            rows.append(
                [
                    minutes,
                    60 * minutes / seconds,
                    whole_process("eeg", "recover", path, "-o", path.with_suffix(".edf"))[1],
                ]
            )
    table(
        "The default decoder, 64 channels at 240 Hz and 5:1, from the file, set-up included",
        ["minutes", "times real time", "eeg recover's peak MB"],
        rows,
    )


def run(_: Namespace) -> None:
    quality()
    rows = (pursuit_speed(name, ratio) for name in SUBJECTS for ratio in (5, 10))
    table(
        "Basis pursuit against HiGHS, 96 segments",
        ["subject", "ratio", "lead", "worst difference in objective (%)"],
        rows,
    )
    decoder_speed()
