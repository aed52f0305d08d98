"""The RP2040's correction on a chip that was left out of its fit, and what it does for a recovery."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

import subnyq
from bench.common import data_path, prdn, swallows, table
from subnyq.capture import adc


def readings(chip: int) -> tuple[np.ndarray, np.ndarray]:
    """Each code that was read clear of the rails, and its input on the chip's own best straight line."""
    stored = np.load(data_path(f"adc/rp2040_{chip}.npz"))
    inside = (stored["codes"].min(axis=1) > 30) & (stored["codes"].max(axis=1) < 4070)
    codes = stored["codes"][inside].astype(int)
    duty = np.repeat(stored["duty"][inside].astype(float), codes.shape[1])
    return codes.ravel(), np.polyval(np.polyfit(duty, codes.ravel(), 1), duty)


def fitted(chips: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    codes, inputs = map(np.concatenate, zip(*chips, strict=True))
    return np.linalg.lstsq(adc.terms(codes), inputs - codes)[0]


def error(corrected: np.ndarray, inputs: np.ndarray) -> float:
    """About the best straight line, since a chip's offset and gain are its own."""
    return float(np.std(corrected - np.polyval(np.polyfit(inputs, corrected, 1), inputs)))


def run(_: Namespace) -> None:
    chips = [readings(chip) for chip in range(1, 5)]
    rows = []
    for at, (codes, inputs) in enumerate(chips):
        left_out = codes + adc.terms(codes) @ fitted(chips[:at] + chips[at + 1 :])
        rows.append([at + 1, *(error(each, inputs) for each in (codes, left_out, subnyq.linearise(codes, "rp2040")))])
    table("RMS error in codes", ["chip", "raw", "left out of the fit", "as shipped"], rows)
    print("\nWeights from all four:", fitted(chips).round(2).tolist())

    x = swallows(1)
    rows = []
    signal = subnyq.Signal(np.column_stack([1.25 + 0.1 * x]), 10_000)
    with tempfile.TemporaryDirectory() as folder, subnyq.Board.virtual(signal, fast=True, adc="rp2040") as board:
        for ratio in (0.5, 1):
            path = board.record(
                Path(folder, f"{ratio}.snq"), preset="doppler-audio", scheme="jittered", ratio=ratio
            ).path
            raw = subnyq.read_kept(path, linearise=False)
            kept = subnyq.read_kept(path)
            found = [subnyq.recover(each.indices, each.values, each.length).data for each in (raw, kept)]
            rows.append(
                [f"{ratio:.0%}", *(prdn(x, (y - y.mean()) * 10 + x.mean()) for y in (*found, subnyq.read(path).data))]
            )
    headings = ["ratio", "raw", "corrected", "corrected, with its noise known"]
    table(
        "PRDN of a quiet swallow that rests near a wide code, on the virtual board's simulated RP2040 ADC",
        headings,
        rows,
    )
