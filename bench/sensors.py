"""Digital accelerometers on the emulated chip: their top rates, logging to a card, true time, and a real bearing."""

import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import subnyq
from bench.common import MissingInput, recording, table
from hil.logs import Bench, small_card
from subnyq.board import session
from subnyq.board.options import BoardOptions
from subnyq.capture.reader import Reader
from subnyq.hil import sensors
from subnyq.hil.emulator.card import Habits
from subnyq.hil.targets import Emulated

TOP_RATES = (
    {"preset": "adxl345"},
    {"preset": "lis3dh"},
    {"preset": "lsm6dso"},
    {"preset": "iis3dwb"},
    {"preset": "mpu6050"},
    {"preset": "adxl345", "bus": "i2c"},
    {"preset": "lis3dh", "bus": "i2c"},
    {"preset": "lsm6dso", "bus": "i2c"},
)
TO_A_CARD = (
    {"preset": "adxl345"},
    {"preset": "lsm6dso"},
    {"preset": "iis3dwb", "channels": 1},
    {"preset": "iis3dwb", "channels": 2},
    {"preset": "iis3dwb", "scheme": "jittered", "ratio": 0.2},
    {"preset": "iis3dwb", "scheme": "jittered", "ratio": 0.3},
)
CLOCKS = (
    ({"preset": "adxl345", "duration": 10}, 0.96),
    ({"preset": "adxl345", "duration": 60}, 1.04),
    ({"preset": "mpu6050", "duration": 10}, 1.04),
    ({"preset": "lis3dh", "rate": 100, "duration": 10}, 1.04),
    ({"preset": "lis3dh", "rate": 100, "duration": 60}, 0.96),
)
SECONDS = 4


def noise(options: BoardOptions, clock: float = 1) -> subnyq.Signal:
    """Simulates white noise over nearly the whole range, which takes the most bytes."""
    sensor = options.load_preset().digital
    values = np.random.default_rng(0).uniform(-0.95, 0.95, (5003, 3)) * sensor.range
    return subnyq.Signal(values, sensor.rate * clock, units=["g"] * 3)


def named(keys: dict[str, Any]) -> str:
    return ", ".join(f"{key} {value}" for key, value in keys.items()).removeprefix("preset ")


def over_usb(bench: Bench, folder: Path) -> Iterator[list[Any]]:
    for keys in TOP_RATES:
        options = BoardOptions(**keys, duration=SECONDS)
        seen = []

        def watch(*_: object, seen: list[Any] = seen) -> None:
            if 0.2 < bench.call("sensor_seconds") < SECONDS - 0.2:
                seen.append(bench.call("activity"))

        with sensors.sensing(bench.target, noise(options), options) as rig:
            run = rig.record(folder / "x.snq", watch)
            overflows = bench.call("activity").sensor_overflows
        _, identity = session.identify(rig.port, None, bench.target.timeout)
        awake = 100 * (seen[-1].awake_s - seen[0].awake_s) / (seen[-1].seconds - seen[0].seconds)
        faults = [overflows, run.progress.lost_frames, len(rig.problems(run)), identity["allocated_in_last_run"]]
        yield [named(keys), round(rig.true_rate), *faults, awake, run.progress.wire_bytes / SECONDS / 1000]


def to_a_card(bench: Bench, folder: Path) -> Iterator[list[Any]]:
    card = small_card(folder / "card.img")
    bench.call("insert_card", card, Habits(pause_s=0.25, pause_every_s=2))
    for number, keys in enumerate(TO_A_CARD):
        options = BoardOptions(**keys)
        with sensors.sensing(bench.target, noise(options), options):
            try:
                bench.arm(**keys, store="sd", duration=6)
            except subnyq.SubnyqError:
                yield [named(keys), "refused", "", "", "", ""]
                continue
            bench.call("plug", False)
            began = bench.wait_until(lambda _: bench.call("sensor_seconds"))
            bench.wait(7)
            pauses = bench.call("activity").card_pauses - began.card_pauses
            identity, status = bench.plug_in()
        [path] = subnyq.fetch(folder / f"card{number}", image=card, erase=True).captures
        contents = Reader(path).scan()
        seconds = contents.length / Reader(path).header.rate
        heap_kb = status.heap_free_in_last_log / 1000
        yield [named(keys), seconds, pauses, len(contents.gaps), identity["allocated_in_last_run"], heap_kb]
    subnyq.Board(bench.target.port, timeout=bench.target.timeout).disarm()


def rates(target: Emulated, folder: Path) -> Iterator[list[Any]]:
    for keys, clock in CLOCKS:
        options = BoardOptions(**keys)
        with sensors.sensing(target, noise(options, clock), options, clock=clock) as rig:
            subnyq.Board(rig.port, timeout=target.timeout).record(folder / "x.snq", force=True, **keys)
        errors = [rate / rig.true_rate - 1 for rate in (rig.session.header.rate, Reader(folder / "x.snq").header.rate)]
        yield [named(keys), clock, *(round(1e6 * error, 1) for error in errors)]


def bearing(target: Emulated, folder: Path) -> Iterator[list[Any]]:
    signal = recording("vibration/bearing_inner_race.mat", "X105_DE_time").crop(0, SECONDS)
    signal = subnyq.Signal(signal.data, signal.rate, units=["g"])
    with sensors.sensing(target, signal, BoardOptions(preset="iis3dwb"), clock=1.03) as rig:
        board = subnyq.Board(rig.port, timeout=target.timeout)
        board.record(folder / "bearing.snq", preset="iis3dwb", duration=SECONDS)
    captured = subnyq.read(folder / "bearing.snq", channels=["X"])
    for name, source in (("the file itself", signal), ("through the IIS3DWB, 3% fast", captured)):
        found = subnyq.spectrum(source, envelope=True, rpm=1797, bearing=(9, 7.94, 39.04))
        line_hz = next(line.frequency for line in found.lines if line.name == "inner race")
        yield [name, found.diagnosis.verdict, f"{line_hz:.3f}"]


def run(arguments: Namespace) -> None:
    if not arguments.uf2:
        raise MissingInput("the emulated chip needs --uf2")
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    with tempfile.TemporaryDirectory() as name, Emulated(arguments.uf2) as target:
        folder = Path(name)
        bench = Bench(target)
        headings = ["sensor", "rate (Hz)", "overflows", "lost frames", "faults", "allocated", "awake (%)", "kB/s"]
        table("Three axes over USB", headings, over_usb(bench, folder))
        table("A real bearing", ["recording", "verdict", "fault line (Hz)"], bearing(target, folder))
        headings = ["sensor", "seconds", "pauses", "gaps", "allocated", "free heap (kB)"]
        table("To a card that pauses 250 ms every 2 s", headings, to_a_card(bench, folder))
        table("The rate's error, in ppm", ["sensor", "clock", "of the trial", "of the capture"], rates(target, folder))
