"""The envelope of real and simulated Doppler audio, and recurring beats in recorded envelopes."""

import json
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import subnyq
from bench.common import data_path, prdn, race, recording, table, whole_process
from subnyq import tcd
from subnyq.model.signal import select
from subnyq.recovery.rival import SlowerAdc
from subnyq.tcd import simulation
from subnyq.tcd.waveform import FIGURES

RATIOS = (1, 0.3, 0.2, 0.1)
SEEDS = range(5)
# doppler/iq.mat is not among them: it lasts 0.8 s, so it has no whole beat and `features` refuses it at any ratio.
RECORDINGS = (
    "doppler/carotid.wav",
    "doppler/tibial.wav",
    "doppler/weak_beats.wav",
    "corpus/fetal_doppler.wav",
    "doppler/brachial.csv",
    "doppler/occluded.csv",
    "doppler/interference.wav",
)
_TOLERANCE = 0.15  # of the pulsatility index
_SURE = 0.9  # a quality


def thinned(signal: subnyq.Signal, ratio: float, seed: int) -> subnyq.Kept:
    kept = subnyq.schedule(len(signal.data), ratio, seed=seed)
    return subnyq.Kept([kept], [signal.data[kept, 0]], len(signal.data), signal.rate, ("x",), ("",))


def beats_met(envelope: subnyq.Signal, labels: dict[str, Any]) -> np.ndarray:
    """For each labelled systole: whether the peak and the point before it are both in range. Flagged is not."""
    hz = envelope.data[:, 0]
    at = np.rint(100 * np.array(labels["systole_s"])).astype(int)
    peaks = np.fmax.reduce(hz[at[:, None] + np.arange(-8, 9)], axis=1)
    before = hz[at - round(100 * labels["before_s"])]
    return (np.clip(peaks, *labels["systole_hz"]) == peaks) & (np.clip(before, *labels["before_hz"]) == before)


class Capturing(NamedTuple):
    command: str  # "sample", or "record" on the virtual board
    scheme: str
    ratio: float


CAPTURINGS = [Capturing(*each) for each in product(("sample", "record"), ("jittered", "adaptive"), (0.3, 0.5))]


def traced(name: str, how: Capturing, seed: int) -> subnyq.Signal:
    """The envelope and the quality of one capture of a recording."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "doppler.snq")
        if how.command == "sample":
            subnyq.sample(path, recording(name), how.ratio, how.scheme, seed, force=True)
        else:
            with subnyq.Board.virtual(data_path(name), fast=True) as board:
                board.record(path, preset="doppler-audio", scheme=how.scheme, ratio=how.ratio, seed=seed)
        return tcd.envelope(subnyq.read_kept(path), quality=True)


def sure_but_wrong(found: subnyq.Signal, full_rate: subnyq.Signal) -> np.ndarray:
    """For each point of high quality, whether it is over 25% and 200 Hz from the full rate's within 20 ms of it."""
    count = min(len(found.data), len(full_rate.data))
    hz, quality = found.data[:count].T
    nearby = sliding_window_view(np.pad(full_rate.data[:count, 0], 2, "edge"), 5)
    wrong = (hz < 0.75 * nearby.min(axis=1) - 200) | (hz > 1.25 * nearby.max(axis=1) + 200)
    return wrong[(quality > _SURE) & ~np.isnan(nearby).any(axis=1)]


def _against_the_full_rate(name: str, envelopes: list[subnyq.Signal]) -> list[object]:
    """An index or an interval counts as wrong if the full rate has no figure. An interval must reach a lower bound."""
    full_rate = tcd.envelope(recording(name))
    truth = tcd.features(full_rate)
    runs = [tcd.features(envelope) for envelope in envelopes]
    indices = np.concatenate([found["pulsatility_index"] for found in runs])
    errors = np.abs(indices[~np.isnan(indices)] / truth["pulsatility_index"] - 1)
    held = [
        found[f"{figure}_high"][0] >= truth[f"{figure}_low"][0] and not found[f"{figure}_low"][0] > truth[figure][0]
        for found, figure in product(runs, FIGURES)
        if not np.isnan(found[f"{figure}_high"][0])
    ]
    sure = np.concatenate([sure_but_wrong(envelope, full_rate) for envelope in envelopes])
    return [
        len(runs),
        np.count_nonzero(np.isnan(indices)),
        np.count_nonzero(~(errors <= _TOLERANCE)),
        100 * errors.max() if len(errors) else "",
        f"{sum(held)} of {len(held)}",
        f"{sure.sum()} of {len(sure)}",
    ]


def pulsatility(seeds: int, names: Sequence[str] = RECORDINGS) -> None:
    headings = ["recording", "command", "scheme", "ratio", "runs", "index withheld", "index over 15% off"]
    headings += ["worst index (%)", "intervals that hold", "sure points that are wrong"]
    rows = (
        [Path(name).name, *how, *_against_the_full_rate(name, [traced(name, how, seed) for seed in range(seeds)])]
        for name, how in product(names, CAPTURINGS)
    )
    table("Figures of thinned audio, against the full rate's", headings, rows)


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
        envelopes = [tcd.envelope(thinned(one, ratio, seed), 2e6) for seed, one in enumerate(audio)]
        found = [np.nan_to_num(envelope.data[:, 0]) for envelope in envelopes]
        return float(100 * np.mean(np.abs(np.array(found) / np.array(velocities)[:, ::200] - 1)))

    rows = ([name, *(error(audio, ratio) for ratio in RATIOS)] for name, audio in kinds.items())
    table("Mean error (%) on simulated audio at 20 kHz", ["audio", *(f"{ratio:.0%}" for ratio in RATIOS)], rows)
    audio = kinds["20 dB SNR"][0]
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        for repeats in (4, 24):
            subnyq.sample(
                path := Path(folder, f"{repeats}.snq"),
                subnyq.Signal(np.tile(audio.data, (repeats, 1)), 20_000),
                ratio=0.3,
                scheme="jittered",
                force=True,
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


def run(arguments: Namespace) -> None:
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    real()
    weak()
    simulated()
    recurring()
    pulsatility(arguments.seeds)
