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
from hil import targets
from subnyq.board.device import Device, Settings

SECONDS = 1.0
HIGHEST_PACKED = 44_000  # Hz, for two channels at 50%


def highest(chip: targets.Emulated, settings: Settings) -> Settings:
    """At the highest grid rate that the firmware accepts, by its own refusal of a higher one."""
    with Device(chip.port, chip.timeout) as device:
        while True:
            try:
                device.configure(settings)
                return settings
            except subnyq.SubnyqError as refusal:
                settings = replace(settings, rate=int(re.findall(r"to (\d+) Hz", str(refusal))[0]) // 100 * 100)


def measure(
    chip: targets.Emulated,
    name: str,
    settings: Settings,
    seconds: float = SECONDS,
    attachment: bytes = b"",
    codes: np.ndarray | None = None,
) -> list[object]:
    """The run is open-ended until it is stopped, so that the board is planning ahead all the while."""
    if codes is None:  # noise, which is the hardest to pack
        codes = np.random.default_rng(0).integers(0, 4096, (1000, len(settings.pins)))
    stop = targets.once(lambda progress: progress.position >= seconds * settings.rate, lambda recorder: recorder.stop())
    with tempfile.TemporaryDirectory() as folder, chip.playing(codes, settings) as port:
        timeout = 5 * chip.timeout  # a configuration may restart the firmware, which is slow in the emulator
        path = Path(folder, "x.snq")
        run = targets.record(port, path, settings, None, during=stop, timeout=timeout, attachment=attachment)
    log, busy = chip.chip.call("observations")
    rows, sent = np.nonzero(~np.isnan(run.grid))[0], np.count_nonzero(~np.isnan(run.grid))
    distance = np.ptp(log[:, 0] - rows * 1e6 / settings.rate) if len(log) == sent else np.nan
    per_second = run.progress.wire_bytes * settings.rate / len(run.grid) / 1000
    return [
        name,
        f"{len(settings.pins)} × {settings.rate:g}",
        run.progress.overruns,
        distance,
        f"{len(log)} / {sent}",
        100 * busy,
        per_second,
    ]


def run(arguments: Namespace) -> None:
    if arguments.uf2 is None:
        raise MissingInput("it needs a MicroPython image; pass --uf2 PATH")
    chip, plain = targets.Emulated(arguments.uf2), targets.settings_for
    segments = np.random.default_rng(0).normal(size=(200, 3, 240)).cumsum(axis=2)
    projecting, attachment = targets.settings_with(250, subnyq.eeg.train(segments, ratio=5))

    def rows() -> Iterator[list[object]]:
        for ratio in (0.3, 0.5, 1):
            yield measure(chip, f"{ratio:.0%}", plain(10_000, 2, ratio))
        steady, adaptive = np.random.default_rng(0).integers(2000, 2100, (30_000, 2)), plain(10_000, 2, 0.2, "adaptive")
        yield measure(chip, "adaptive 20%, steady", adaptive, 2.0, codes=steady)
        yield measure(chip, "adaptive, taking every point", plain(10_000, 2, 1, "adaptive"), codes=steady)
        yield measure(
            chip, "adaptive, taking every point, highest accepted", highest(chip, plain(400_000, 4, 1, "adaptive")), 0.6
        )
        yield measure(chip, "50%, highest that is packed", plain(HIGHEST_PACKED, 2), 0.6)
        yield measure(chip, "50%", plain(20_000, 3))
        yield measure(chip, "50%", plain(100_000))
        yield measure(
            chip,
            "50% random, staggered, highest accepted",
            highest(chip, plain(400_000, 4, scheme="random", stagger=True)),
        )
        yield measure(
            chip,
            "50%, no timestamps, highest accepted",
            highest(chip, targets.settings_without_times(400_000, 1, 0.5, "random")),
        )
        yield measure(chip, "EEG codec, 5:1", projecting, 3.0, attachment)

    headings = [
        "mode",
        "channels × Hz",
        "overruns",
        "worst distance (µs)",
        "conversions / samples",
        "CPU busy (%)",
        "kB/s",
    ]
    table("Emulated RP2040 at 125 MHz; jittered unless stated", headings, rows())
    chip.close()
