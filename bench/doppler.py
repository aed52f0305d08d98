"""The envelope of real and simulated Doppler audio, and recurring beats in recorded envelopes."""

import json
import tempfile
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import subnyq
from bench.common import data_path, prdn, race, recording, table, whole_process
from subnyq import tcd
from subnyq.recovery.rival import SlowerAdc
from subnyq.signal import select
from subnyq.tcd import simulation

RATIOS, SEEDS, HZ_A_CM_S = (1, 0.3, 0.2, 0.1), range(5), 4e6 / 154_000


def thinned(signal: subnyq.Signal, ratio: float, seed: int) -> subnyq.Kept:
    kept = subnyq.schedule(len(signal.data), ratio, seed=seed)
    return subnyq.Kept([kept], [signal.data[kept, 0]], len(signal.data), signal.rate, ("x",), ("",))


def beats_met(envelope: subnyq.Signal, labels: dict[str, Any]) -> np.ndarray:
    """For each labelled systole: whether the peak and the point before it are both in range. Flagged is not."""
    hz, at = envelope.data[:, 0] * HZ_A_CM_S, np.rint(100 * np.array(labels["systole_s"])).astype(int)
    peaks, before = np.fmax.reduce(hz[at[:, None] + np.arange(-8, 9)], axis=1), hz[at - round(100 * labels["before_s"])]
    return (np.clip(peaks, *labels["systole_hz"]) == peaks) & (np.clip(before, *labels["before_hz"]) == before)


def real() -> None:
    rows = []
    for name, labels in json.loads(data_path("doppler/beats.json").read_text()).items():
        signal = recording(f"doppler/{name}")
        whole = beats_met(tcd.envelope(signal), labels)
        sparse = np.array([beats_met(tcd.envelope(thinned(signal, 0.3, seed)), labels) for seed in SEEDS])
        rows.append([name, f"{whole.sum()} of {whole.size}", f"{sparse.sum()} of {sparse.size}"])
    table("Beats that meet their model-labelled ranges", ["recording", "full rate", "jittered 30%, 5 seeds"], rows)
    signal = recording("doppler/occluded.csv")
    found = [tcd.envelope(source) for source in (signal, thinned(signal, 0.3, 0))]
    rows = [
        [f"{ratio:.0%}", 100 * np.mean(e.data == 0), len(*(b["time_s"] for b in tcd.beats(e).values()))]
        for ratio, e in zip(RATIOS, found, strict=False)
    ]
    table("occluded.csv", ["ratio", "no flow (%)", "beats"], rows)


WEAK_BEATS_S = {  # model-labelled
    "doppler/weak_beats.wav": [0.75, 1.95, 3.03, 4.05, 5.17, 6.3, 7.42, 8.63, 9.82],
    "corpus/fetal_doppler.wav": [0.22, 0.65, 1.06, 1.48, 1.87, 2.32, 2.73, 3.15, 3.58],
}


def weak() -> None:
    rows = []
    for ratio in (1, 0.5, 0.3):
        found = {name: tcd.envelope(thinned(recording(name), ratio, 0)).data[:, 0] for name in WEAK_BEATS_S}
        at = np.concatenate(
            [found[name][np.rint(100 * np.array(times)).astype(int)] for name, times in WEAK_BEATS_S.items()]
        )
        buzz = tcd.envelope(thinned(recording("doppler/interference.wav"), ratio, 0)).data
        rows.append([f"{ratio:.0%}", sum(at > 0), sum(np.isnan(at)), sum(at == 0), 100 * np.mean(buzz > 0)])
    table(
        "18 weak beats, and interference", ["ratio", "traced", "flagged", "no flow", "interference as flow (%)"], rows
    )


def simulated() -> None:
    """A flagged point counts as an error of 100%."""
    velocities = [simulation.flow(20_000, 10, seed) for seed in SEEDS]
    kinds = {
        "20 dB SNR": [select(simulation.doppler(v, 20_000, 20, seed=seed), [0]) for seed, v in enumerate(velocities)],
        "unkind": [simulation.unkind(v, 20_000, seed) for seed, v in enumerate(velocities)],
    }

    def error(audio: list[subnyq.Signal], ratio: float) -> float:
        found = [np.nan_to_num(tcd.envelope(thinned(one, ratio, seed)).data[:, 0]) for seed, one in enumerate(audio)]
        return float(100 * np.mean(np.abs(np.array(found) / np.array(velocities)[:, ::200] - 1)))

    rows = ([name, *(error(audio, ratio) for ratio in RATIOS)] for name, audio in kinds.items())
    table("Mean error (%) on simulated audio at 20 kHz", ["audio", *(f"{ratio:.0%}" for ratio in RATIOS)], rows)
    audio, costs = kinds["20 dB SNR"][0], []
    with tempfile.TemporaryDirectory() as folder:
        for repeats in (4, 24):
            subnyq.sample(
                path := Path(folder, f"{repeats}.snq"),
                subnyq.Signal(np.tile(audio.data, (repeats, 1)), 20_000),
                ratio=0.3,
            )
            seconds, megabytes = whole_process("tcd", "envelope", path)
            costs.append([10 * repeats, 10 * repeats / seconds, megabytes])
    table("subnyq tcd envelope, 20 kHz at 30%", ["seconds of audio", "times real time", "peak MB"], costs)
    seconds = race(partial(tcd.envelope, thinned(audio, 0.3, 0)), rounds=3)[0]
    print(f"\nIn Python, on one core: {10 / seconds:.1f} times real time")


def recurring() -> None:
    rows = []
    for name, side in (("tcd/ftcd_a.exp", 0), ("tcd/ftcd_b.exp", 1)):
        x = recording(name).data[10_000:30_000, side]
        every = [subnyq.schedule(len(x), 0.1, seed=seed) for seed in SEEDS]
        ours = np.mean([prdn(x, subnyq.recover(kept, x[kept], len(x)).data) for kept in every])
        splines = np.mean([prdn(x, subnyq.recover(kept, x[kept], len(x), "spline").data) for kept in every])
        rows.append([name, ours, splines, SlowerAdc(x[:, None]).prdn(0.1)[0]])
    table("PRDN of a recorded envelope at a jittered 10%", ["recording", "auto", "spline", "slower ADC"], rows)


def run(_: Namespace) -> None:
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    real()
    weak()
    simulated()
    recurring()
