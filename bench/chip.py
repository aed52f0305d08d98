"""The firmware on the emulated RP2040, in the chip's own time, watched from outside it."""

import re
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import subnyq
from bench.common import MissingInput, table
from hil.helpers import coded, settings_with, settings_without_times
from subnyq.board.device import Device, Settings
from subnyq.board.negotiation import by_dma
from subnyq.hil.measurement import once, settings_for
from subnyq.hil.targets import Emulated

SECONDS = 2.0


def highest(chip: Emulated, settings: Settings) -> Settings:
    """At the highest grid rate that the firmware accepts, by its own refusal of a higher one."""
    with Device(chip.port, chip.timeout) as device:
        while True:
            try:
                device.configure(settings)
                return settings
            except subnyq.SubnyqError as refusal:
                settings = replace(settings, rate=int(re.findall(r"to (\d+) Hz", str(refusal))[0]) // 100 * 100)


def measure(
    chip: Emulated,
    name: str,
    settings: Settings,
    seconds: float = SECONDS,
    attachment: bytes = b"",
    codes: np.ndarray | None = None,
) -> list[object]:
    """The run is open-ended until it is stopped, so that the board is planning ahead all the while."""
    if codes is None:  # noise, which is the hardest to pack
        codes = np.random.default_rng(0).integers(0, 4096, (1000, len(settings.pins)))
    stop = once(lambda progress: progress.position >= seconds * settings.rate, lambda recorder: recorder.stop())
    with tempfile.TemporaryDirectory() as folder, chip.playing(codes, settings) as stimulus:
        run = stimulus.record(Path(folder, "x.snq"), None, during=stop, attachment=attachment)
    seen = chip.observations()
    (rows, channels) = np.nonzero(~np.isnan(run.grid))
    planned_us = 1e6 * (rows / settings.rate + channels * settings.skew_s)
    distance = np.ptp(seen.times_us - planned_us) if len(seen.times_us) == run.samples else np.nan
    return [
        name,
        f"{len(settings.pins)} × {settings.rate:.0f}",
        run.progress.overruns,
        distance,
        f"{len(seen.times_us)} / {run.samples}",
        100 * seen.busy,
        seen.busy * np.ptp(seen.times_us) / len(seen.times_us),
        run.progress.wire_bytes * settings.rate / len(run.grid) / 1000,
    ]


HEADINGS = ["mode", "channels × Hz", "overruns", "worst distance (µs)", "conversions / samples", "CPU busy (%)"]
HEADINGS += ["CPU µs a sample", "kB/s"]


def alarm_rows(chip: Emulated) -> Iterator[list[object]]:
    segments = np.random.default_rng(0).normal(size=(200, 3, 240)).cumsum(axis=2)
    projecting, attachment = settings_with(250, subnyq.eeg.train(segments, ratio=5))
    steady = np.random.default_rng(0).integers(2000, 2100, (30_000, 2))
    for ratio in (0.3, 0.5, 1):
        yield measure(chip, f"{ratio:.0%}", settings_for(10_000, 2, ratio))
    yield measure(chip, "adaptive 20%, steady", settings_for(10_000, 2, 0.2, "adaptive"), codes=steady)
    yield measure(chip, "adaptive, taking every point", settings_for(10_000, 2, 1, "adaptive"), codes=steady)
    yield measure(chip, "50%", settings_for(20_000, 3))
    for name, settings in {
        "adaptive, taking every point": settings_for(400_000, 4, 1, "adaptive"),
        "10%": settings_for(500_000, 1, 0.1),
        "50%": settings_for(400_000),
        "100%": settings_for(400_000, 4, 1),
        "50% random, staggered": settings_for(400_000, 4, scheme="random", stagger=True),
        "100% within 2 codes": coded(settings_for(400_000, 2, 1), 2),
        "adaptive within 2 codes, taking every point": coded(settings_for(400_000, 4, 1, "adaptive"), 2),
        "50%, no timestamps": settings_without_times(400_000, 1, 0.5, "random"),
    }.items():
        yield measure(chip, f"{name}, highest accepted", highest(chip, settings))
    yield measure(chip, "EEG codec, 5:1", projecting, 3.0, attachment)


def dma_rows(chip: Emulated) -> Iterator[list[object]]:
    def paced(*arguments: object, **options: object) -> Settings:
        return by_dma(settings_for(*arguments, **options), chip.identity)

    for ratio in (0.1, 0.15):
        yield measure(chip, f"{ratio:.0%}", paced(1_000_000, 1, ratio), 1.0)
    yield measure(chip, "30%", paced(100_000, 3, 0.3), 1.0)
    yield measure(chip, "50%", paced(100_000), 1.0)
    yield measure(chip, "50%", paced(20_000, 3))
    yield measure(chip, "100%, highest accepted", highest(chip, paced(400_000, 1, 1)), 1.0)
    bounded = by_dma(coded(settings_for(400_000, 1, 1), 2), chip.identity)
    yield measure(chip, "100% within 2 codes, highest accepted", highest(chip, bounded), 1.0)
    staggered = paced(100_000, 4, scheme="random", stagger=True)
    yield measure(chip, "50% random, staggered, highest accepted", highest(chip, staggered), 1.0)
    yield measure(chip, "5% random, highest accepted", highest(chip, paced(1_000_000, 1, 0.05, "random")), 1.0)


def run(arguments: Namespace) -> None:
    if arguments.uf2 is None:
        raise MissingInput("it needs a MicroPython image; pass --uf2 PATH")
    with Emulated(arguments.uf2) as chip:
        table("The DMA back end on the emulated RP2040; jittered unless stated", HEADINGS, dma_rows(chip))
        table("The alarm back end on the emulated RP2040; jittered unless stated", HEADINGS, alarm_rows(chip))
