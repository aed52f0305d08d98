"""The adaptive scheme against a slower ADC, and captures against FLAC, through the firmware on the virtual board."""

import io
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy.stats import gmean

import subnyq
from bench.accuracy import interpolation
from bench.common import data_path, prdn, recording, swallows, table
from subnyq.capture.calibration import digitise, fit_channels
from subnyq.recovery.rival import SlowerAdc

RATIOS = (0.1, 0.2, 0.3)
HEADINGS = [f"{ratio:.0%}" for ratio in RATIOS]


def one(name: str, column: int = 0, part: slice = slice(None), variable: str | None = None) -> subnyq.Signal:
    signal = recording(name, variable)
    return subnyq.Signal(signal.data[part, column], signal.rate)


def bursty() -> dict[str, subnyq.Signal]:
    six = subnyq.Signal(np.concatenate([swallows(number) for number in (1, 2, 3)]), 10_000)
    return {"swallows": six} | {name: one(f"bursts/{name}.wav") for name in ("drinking", "beam", "emg")}


def steady() -> dict[str, subnyq.Signal]:
    return {
        "tcd a": one("tcd/ftcd_a.exp", 0, slice(10_000, 50_000)),
        "tcd b": one("tcd/ftcd_b.exp", 1, slice(10_000, 50_000)),
        "eeg 1": one("eeg/p300_s1.mat", 1, slice(5000, 45_000)),
        "eeg 3": one("eeg/p300_s3.mat", 6, slice(5000, 45_000)),
        "inner race": one("vibration/bearing_inner_race.mat", variable="X105_DE_time"),
        "ball": one("vibration/bearing_ball.mat", variable="X186_DE_time"),
    }


def through_board(signal: subnyq.Signal, **options: Any) -> tuple[subnyq.Kept, int]:
    """The kept samples, and the capture's size."""
    with tempfile.TemporaryDirectory() as folder, subnyq.Board.virtual(signal, fast=True) as board:
        path = board.record(Path(folder, "x.snq"), **options).path
        return subnyq.read_kept(path), path.stat().st_size


def measure(
    signal: subnyq.Signal, ratio: float, scheme: str = "adaptive", read: subnyq.Signal | None = None
) -> dict[str, float]:
    """`read` is what the ADC reads, if that is not the signal itself."""
    x = signal.data[:, 0]
    kept = through_board(read or signal, ratio=ratio, scheme=scheme)[0]
    result = subnyq.recover(kept.indices[0], kept.values[0], kept.length)
    spent = len(kept.indices[0]) / len(x)
    error = prdn(x, result.data)
    return {
        "prdn": error,
        "over the rival": error / SlowerAdc(signal.data).prdn(spent)[0],
        "over interpolation": error / interpolation(x, kept.indices[0]).min(),
        "spent": spent / ratio,
        "covered": 100 * np.delete(np.abs(result.data - x) < 1.96 * result.std, kept.indices[0]).mean(),
    }


def on_a_real_adc(signal: subnyq.Signal) -> tuple[subnyq.Signal, subnyq.Signal]:
    """The signal in codes, and one of a real RP2040's uncorrected readings at each of its levels."""
    measured = np.load(data_path("adc/rp2040_1.npz"))["codes"].astype(float)
    levels = np.arange(len(measured))
    inside = (measured.min(axis=1) > 30) & (measured.max(axis=1) < 4070)
    line = np.polyval(np.polyfit(levels[inside], measured[inside].mean(axis=1), 1), levels)
    x = signal.data[:, 0]
    ideal = 30 + 4040 * (x - x.min()) / np.ptp(x)
    reading = np.random.default_rng(0).integers(0, measured.shape[1], len(x))
    read = measured[np.rint(np.interp(ideal, line, levels)).astype(int), reading]
    return subnyq.Signal(ideal, signal.rate), subnyq.Signal(read, signal.rate)


def against_the_rival(title: str, results: dict[str, list[dict[str, float]]], main: list[str]) -> None:
    rows = ([name, *(f"{c['over the rival']:.2f} ({c['prdn']:.3g})" for c in cells)] for name, cells in results.items())
    table(f"{title}: PRDN over the slower ADC's, and PRDN in brackets", ["case", *HEADINGS], rows)
    every = [cell["over the rival"] for name in main for cell in results[name]]
    print(f"\n{', '.join(main)}: geometric mean {gmean(every):.3f}, worst {max(every):.2f}")


def sizes(signal: subnyq.Signal) -> Iterator[list[object]]:
    flac = io.BytesIO()
    soundfile.write(flac, digitise(signal.data, fit_channels(signal)) - 2048, round(signal.rate), format="FLAC")
    for scheme, ratio in (("jittered", 1), ("jittered", 0.5), ("adaptive", 0.2)):
        size = through_board(signal, scheme=scheme, ratio=ratio)[1]
        yield [f"{scheme} {ratio:.0%}", 8 * size / len(signal.data), size / len(flac.getvalue())]


def run(_: Namespace) -> None:
    main = bursty()
    others = {"heart sounds": one("bursts/heart_sounds.wav")} | steady()
    others["gearbox"] = one("corpus/gearbox.wav")
    results = {name: [measure(signal, ratio) for ratio in RATIOS] for name, signal in (main | others).items()}
    against_the_rival("Adaptive", results, list(main))
    real = {name: on_a_real_adc(signal) for name, signal in main.items()}
    noisy = {name: [measure(ideal, ratio, read=read) for ratio in RATIOS] for name, (ideal, read) in real.items()}
    against_the_rival("With a real RP2040's noise and steps, which the rival is spared", noisy, list(main))

    def harm(name: str) -> list[object]:
        spent = (round(cell["spent"] * ratio, 3) for cell, ratio in zip(results[name], RATIOS, strict=True))
        fixed = (measure(others[name], ratio, "jittered")["prdn"] for ratio in spent)
        return [name, *(cell["prdn"] / error for cell, error in zip(results[name], fixed, strict=True))]

    rows = map(harm, [*steady(), "gearbox"])
    table("Steady signals: PRDN over jittered's, at equal conversions", ["case", *HEADINGS], rows)
    for key, title in (
        ("spent", "Conversions over the budget"),
        ("over interpolation", "PRDN of auto over the best interpolator's"),
        ("covered", "Missing points within 1.96 std (%)"),
    ):
        table(title, ["case", *HEADINGS], ([name, *(float(c[key]) for c in cells)] for name, cells in results.items()))
    table("Captures of the swallows", ["schedule", "bits a point", "over FLAC of every point"], sizes(main["swallows"]))
