"""The verdicts on real and simulated bearings, and on recordings with none."""

import tempfile
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat
from scipy.signal import resample_poly

import subnyq
from bench.common import data_path, recording, table
from subnyq import files
from subnyq.model.recording import measured
from subnyq.vibration import simulation
from subnyq.vibration.bearing_diagnosis import survey
from subnyq.vibration.bearing_geometry import CAGE, ELEMENT, INNER, OUTER, Bearing
from subnyq.vibration.bearing_verdict import Diagnosis

CWRU = Bearing(9, 7.94, 39.04)
MFPT = Bearing(8, 0.235, 1.245)
SCHEMES = ("full rate", "jittered", "adaptive")
RATIO = 0.1
SPEED_ERRORS = (0.97, 0.985, 1.0, 1.015, 1.03)
GEARBOX_GAIN = 4  # its RMS over the bearing's


class Case(NamedTuple):
    signal: subnyq.Signal
    bearing: Bearing
    speeds: Iterable[float]  # that are given, in rpm
    fault: str | None


def wrong_by(rpm: float) -> list[float]:
    return [rpm * error for error in SPEED_ERRORS]


def real_bearings() -> dict[str, list[Case]]:
    """The speeds are those that the signals show. The sources state 1797, 1772 and 1500 rpm."""

    def cwru(name: str, number: int, rpm: float, fault: str) -> list[Case]:
        signals = (recording(f"vibration/bearing_{name}.mat", f"X{number}_{end}_time") for end in ("DE", "FE", "BA"))
        return [Case(signal, CWRU, wrong_by(rpm), fault) for signal in signals]

    rig = loadmat(data_path("vibration/mfpt_inner_race.mat"), simplify_cells=True)["bearing"]
    return {
        "CWRU inner race": cwru("inner_race", 105, 1796, INNER),
        "CWRU ball": cwru("ball", 186, 1772, ELEMENT),
        "MFPT inner race": [Case(subnyq.Signal(rig["gs"], 48_828), MFPT, wrong_by(1482), INNER)],
    }


def under_the_gearbox(cases: Iterable[Case]) -> Iterator[Case]:
    """Each under each of its three channels, for as long as it lasts."""
    gearbox = recording("corpus/gearbox.wav")
    for case, channel in product(cases, range(3)):
        gears = resample_poly(gearbox.data[:, channel], round(case.signal.rate), round(gearbox.rate))
        own = case.signal.data[: len(gears), 0]
        mixed = own + GEARBOX_GAIN * own.std() * (gears - gears.mean()) / gears.std()
        yield case._replace(signal=subnyq.Signal(mixed, case.signal.rate))


def simulated(fault: str | None) -> Iterator[Case]:
    """Random bearings, speeds and slips, in white noise of the fault's RMS, with unbalance of twice that."""
    for seed in range(10):
        random = np.random.default_rng(seed)
        bearing = Bearing(int(random.integers(7, 15)), random.uniform(0.15, 0.25), 1)
        rpm = random.uniform(900, 3000)
        hz = bearing.faults(rpm * random.uniform(0.99, 1.01))
        time = np.arange(48_000) / 12_000
        turns = 2 * np.pi * rpm / 60 * time
        signal = random.normal(size=len(time)) + 2.7 * np.sin(turns) + 0.8 * np.sin(2 * turns)
        if fault:
            modulation = {INNER: rpm / 60, ELEMENT: hz[CAGE]}.get(fault, 0)
            signal += simulation.impacts(hz[fault], modulation, jitter=random.uniform(0, 0.01), seed=seed)
        yield Case(subnyq.Signal(signal, 12_000), bearing, wrong_by(rpm)[::2], fault)


def gearbox_alone() -> Iterator[Case]:
    """Steps of 4% leave no line of it out of any fault's reach."""
    gearbox = recording("corpus/gearbox.wav")
    for channel in range(3):
        yield Case(subnyq.Signal(gearbox.data[:, channel], gearbox.rate), CWRU, np.geomspace(300, 7200, 82), None)


def other_recordings() -> Iterator[Case]:
    """Those of the corpus that are of no rotating machine."""
    for path in sorted(data_path("corpus").glob("*.wav")):
        if path.stem not in ("gearbox", "acoustic_emission"):
            signal = subnyq.read(path, channels=[0])
            yield Case(signal, CWRU, np.geomspace(20 / signal.duration, signal.rate / 50, 12) * 60, None)


def diagnoses(case: Case, scheme: str) -> Iterator[Diagnosis]:
    """One for each speed. Each capture has a seed of its own."""
    with tempfile.TemporaryDirectory() as folder:
        for seed, rpm in enumerate(case.speeds):
            source: subnyq.Signal | subnyq.Kept = case.signal
            if scheme != "full rate":
                path = Path(folder, f"{seed}.snq")
                subnyq.sample(path, case.signal, RATIO, scheme, seed, force=True)
                source = subnyq.read_kept(path)
            opened = files.open(source)
            yield survey(measured(opened), opened.about, rpm, case.bearing, None).diagnosis


def outcome(diagnosis: Diagnosis, fault: str | None) -> str:
    if diagnosis.fault is None:
        return "none"
    return "right" if fault in diagnosis.verdict.split(" or ") else "wrong"


def tally(cases: list[Case], scheme: str) -> str:
    counts = Counter[str]()
    for case in cases:
        counts.update(outcome(diagnosis, case.fault) for diagnosis in diagnoses(case, scheme))
    return f"{counts['right']} / {counts['none']} / {counts['wrong']}"


def groups() -> dict[str, list[Case]]:
    every = {}
    for name, cases in real_bearings().items():
        every[name] = cases
        every[f"{name}, under the gearbox"] = list(under_the_gearbox(cases))
    every["the gearbox alone"] = list(gearbox_alone())
    every["12 recordings of no bearing"] = list(other_recordings())
    for fault in (INNER, OUTER, ELEMENT, CAGE, None):
        every[f"simulated, {fault or 'healthy'}"] = list(simulated(fault))
    return every


def run(_: Namespace) -> None:
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    rows = ([name, *(tally(cases, scheme) for scheme in SCHEMES)] for name, cases in groups().items())
    headings = ["recordings", "full rate", "jittered 10%", "adaptive 10%"]
    table("Verdicts that name the right fault / none / a wrong one", headings, rows)
