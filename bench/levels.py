"""`subnyq measure` on kept samples against the full rate."""

import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import subnyq
from bench.common import data_path, table

SEEDS = range(10)
TUNED = ("vibration/bearing_inner_race.mat", "vibration/bearing_ball.mat", "corpus/gearbox.wav")
OTHERS = ("vibration/mfpt_inner_race.mat", "corpus/acoustic_emission.wav", "corpus/car_run_up.wav", "corpus/taps.wav")
BURSTS = ("corpus/hammer.wav", "corpus/bat.wav", "bursts/emg.wav")
KINDS = ("rms", "kurtosis", "peak", "crest_factor", "band", "velocity")


def _rows(folder: Path, names: tuple[str, ...], scheme: str) -> Iterator[list[object]]:
    for name in names:
        signal = subnyq.read(data_path(name), 12_000 if "bearing" in name else None)
        errors = {"rms": [], "kurtosis": []}
        held = {kind: [] for kind in KINDS}
        truths = subnyq.measure(signal, unit="g")
        unknown = []
        for seed in SEEDS:
            subnyq.sample(folder / "x.snq", signal, ratio=0.1, scheme=scheme, seed=seed, force=True)
            for truth, found in zip(truths, subnyq.measure(folder / "x.snq", unit="g"), strict=True):
                for key in (key for key in truth if f"{key}_low" in truth and np.isfinite(truth[key])):
                    kind = next(kind for kind in KINDS if key.startswith(kind))
                    held[kind].append(not (truth[key] < found[f"{key}_low"] or truth[key] > found[f"{key}_high"]))
                    errors.get(kind, []).append(100 * abs(found[key] / truth[key] - 1))
                    unknown += [np.isnan(found[key])] * (kind in ("band", "velocity"))
        worst = [f"{np.median(each):.1f} ({max(each):.1f})" for each in errors.values()]
        shares = [100 * np.mean(each) if each else np.nan for each in (*held.values(), unknown)]
        yield [Path(name).stem, *worst, *shares]


def run(_: Namespace) -> None:
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    headings = ["recording", "RMS error (%): median (worst)", "kurtosis error (%)"]
    headings += [*(f"{kind} held (%)" for kind in KINDS), "only bounded (%)"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table("Levels at a jittered 10%", headings, _rows(folder, TUNED + OTHERS + BURSTS, "jittered"))
        table("Levels at an adaptive 10%", headings, _rows(folder, TUNED + OTHERS + BURSTS, "adaptive"))
