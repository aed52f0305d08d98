"""Logging with no host: power cuts, capacity and a long log on the virtual board, and with --uf2 the emulated chip."""

import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

import subnyq
from bench.common import MissingInput, data_path, recording, table, whole_process
from hil.logs import Bench, CutRig, codes_in, small_card, wrong_samples
from subnyq.board.virtual import PICO_LOG_BLOCKS
from subnyq.capture.file import Capture
from subnyq.capture.reader import Reader
from subnyq.hil.emulator import flash
from subnyq.hil.emulator.card import Habits
from subnyq.hil.targets import Emulated

CUTS = 1000
CUTS_A_FETCH = 50
EMULATED_CUTS = 10
ADXL322_CODE_G = 3.3 / 4096 / 0.462
NOISE = np.random.default_rng(0).integers(0, 4096, (5003, 2))
FAST = {"rate": 10_000, "channels": 2}
LOADS = {
    "every point": FAST | {"ratio": 1, "scheme": "uniform"},
    "adaptive, keeping every point": FAST | {"ratio": 1, "scheme": "adaptive"},
    "adaptive 20%": FAST | {"ratio": 0.2, "scheme": "adaptive"},
    "within 2 codes": FAST | {"max_error": 0.002},
    "adaptive 20%, within 2 codes": FAST | {"ratio": 0.2, "scheme": "adaptive", "max_error": 0.002},
}


def power_cuts(folder: Path, store: str) -> list[Any]:
    """Cuts the power during a random write of each power-up, and fetches and erases after every few."""
    random = np.random.default_rng(0)
    count = 0
    wrong = 0
    lost_frames = []
    with closing(CutRig(folder, store)) as rig:
        for batch in range(CUTS // CUTS_A_FETCH):
            reached = []
            for _ in range(CUTS_A_FETCH):
                # Half of the cuts come after an early one, which tears the log's start.
                if random.random() < 0.5:
                    rig.cut(int(random.integers(1, 4)))
                    count += 1
                reached.append(rig.cut(int(random.integers(15, 60))))
                count += 1
            captures = subnyq.fetch(folder / f"{store}{batch}", image=rig.image, erase=True).captures
            lengths = [len(codes_in(path)) for path in captures]
            wrong += sum(wrong_samples(path, rig.played) + int(np.isnan(codes_in(path)).sum()) for path in captures)
            for points, length in zip(reached, lengths, strict=True):
                whole_frames = (points + 1) // rig.FRAME_POINTS
                lost_frames.append(whole_frames - length // rig.FRAME_POINTS)
    return [store, count, wrong, max(lost_frames)]


def capacities(folder: Path) -> Iterator[list[Any]]:
    """Yields how long a Pico's flash and a card of 4 GB last, from the bytes of a real recording's log."""
    session = recording("swallow/session.wav")
    throat = np.column_stack([session.data[:, 0], np.roll(session.data[:, 0], 300)])
    swallows = subnyq.Signal(throat, session.rate, units=["g", "g"])
    loud = subnyq.Signal(throat * 1800 * ADXL322_CODE_G / np.abs(throat).max(), session.rate, units=["g", "g"])
    tcd = subnyq.Signal(recording("tcd/ftcd_a.exp").data[:, :2], 100, units=["cm/s", "cm/s"])
    bearing = subnyq.read(data_path("vibration/bearing_inner_race.mat"), rate=12_000)
    within_2_codes = {"preset": "adxl322", "max_error": 2.001 * ADXL322_CODE_G}
    snapshots = {"interval": 2, "duration": 1}
    cases = {
        "swallows, every point": (swallows, {"preset": "adxl322", "ratio": 1}),
        "swallows, adaptive 10%": (swallows, {"preset": "adxl322", "ratio": 0.1}),
        "swallows, within 2 codes": (swallows, within_2_codes),
        "swallows of 1800 codes, within 2 codes": (loud, within_2_codes),
        "TCD, every point": (tcd, {"preset": "tcd-envelope", "ratio": 1}),
        "TCD, within 0.5 cm/s": (tcd, {"preset": "tcd-envelope", "max_error": 0.5}),
        "bearing snapshots, every point": (bearing, snapshots | {"ratio": 1, "scheme": "uniform"}),
        "bearing snapshots, jittered 10%": (bearing, snapshots | {"ratio": 0.1, "scheme": "jittered"}),
    }
    for number, (name, (signal, options)) in enumerate(cases.items()):
        row: list[Any] = [name]
        for store, size in (("flash", 4096 * PICO_LOG_BLOCKS), ("sd", 1 << 32)):
            image = folder / f"{number}-{store}.img"
            board = subnyq.Board.virtual(signal, adc="rp2040")
            armed = board.log(image=image, store=store, **options)
            used = board.log(image=image, store=store, **options | {"duration": 0.01}).used_bytes
            captures = subnyq.fetch(folder / f"{number}-{store}", image=image).captures[
                : -1 if "interval" not in options else None
            ]
            seconds = sum(length for path in captures if (length := Reader(path).scan().length / signal.rate) > 0.5)
            foreseen_s = armed.lasts_s * size / armed.free_bytes / (2 if "interval" in options else 1)
            row += [size / used * seconds / 60, foreseen_s / (size / used * seconds)]
        yield row


def full_of_tcd(folder: Path) -> list[Any]:
    """Gives the minutes of a TCD recording, played over and over, after which a Pico's flash is full."""
    tcd = subnyq.Signal(recording("tcd/ftcd_a.exp").data[:, :2], 100, units=["cm/s", "cm/s"])
    image = folder / "tcd.img"
    subnyq.Board.virtual(tcd, adc="rp2040").log(image=image, preset="tcd-envelope", max_error=0.5, duration=4 * 3600)
    [path] = subnyq.fetch(folder / "tcd", image=image).captures
    return [f"{Reader(path).scan().length / tcd.rate / 60:.1f}"]


def long_logs(folder: Path) -> Iterator[list[Any]]:
    """Yields the cost of fetching a log of 48 hours, whose position passes 2 ** 30 points, and of a tenth of it."""
    rate = 6400
    played = np.random.default_rng(0).integers(100, 4000, (10_007, 1))
    signal = subnyq.Signal(played, rate)
    for hours in (4.8, 48):
        image = folder / f"{hours}.img"
        options = {"store": "sd", "scheme": "jittered", "ratio": 0.01, "duration": 3600 * hours}
        subnyq.Board.virtual(signal).log(image=image, **options)
        seconds, megabytes = whole_process("fetch", "--image", image, "-o", folder / f"{hours}")
        [path] = (folder / f"{hours}").glob("*.snq")
        capture = Capture(path)
        wrong = 0
        for position, piece in capture.covered():
            kept = np.flatnonzero(~np.isnan(piece[:, 0]))
            wrong += int(np.count_nonzero(piece[kept, 0] != played[(position + kept) % len(played), 0]))
        contents = capture.reader.contents
        yield [hours, contents.length, len(contents.gaps), wrong, contents.timing.rate, seconds, megabytes]


def _logged(bench: Bench, folder: Path, options: dict[str, Any], seconds: float | None, **fetching: Any) -> list[Any]:
    """Logs noise for so long, or until the store is full, and returns the figures of that."""
    began = bench.unplug(NOISE, options["rate"])
    bench.wait(1)
    early = bench.call("activity")
    bench.wait(min(seconds or 5, 5))
    later = bench.call("activity")
    if seconds:
        bench.wait(max(seconds - 5, 0))
    else:
        bench.wait_until_still()
    ended = bench.call("activity")
    identity, status = bench.plug_in()
    bench.call("time_flash", flash.PAGE_S, flash.ERASE_S)
    [path] = (
        subnyq.fetch(folder, erase=True, **fetching) if fetching else bench.fetch(folder, erase=seconds is None)
    ).captures[-1:]
    contents = Reader(path).scan()
    return [
        contents.length / options["rate"],
        len(contents.gaps),
        "" if "max_error" in options else wrong_samples(path, NOISE),
        ended.erases - began.erases,
        ended.card_pauses - began.card_pauses,
        identity["allocated_in_last_run"],
        contents.timing.worst_lateness_us,
        100 * (later.awake_s - early.awake_s) / (later.seconds - early.seconds),
        status.heap_free_in_last_log / 1000,
    ]


def on_the_chip(bench: Bench, folder: Path) -> Iterator[list[Any]]:
    for number, (name, options) in enumerate(LOADS.items()):
        bench.arm(**options)
        until_full = options.get("ratio") == 1
        bench.call("time_flash", *((0.003, 0.4) if until_full else (flash.PAGE_S, flash.ERASE_S)))
        store = "flash, 3 ms pages, until full" if until_full else "flash"
        yield [store, name, *_logged(bench, folder / f"flash{number}", options, None if until_full else 5)]
    slow = {"rate": 100, "channels": 2, "max_error": 0.005}
    bench.arm(**slow)
    yield ["flash", "2 × 100 Hz, within 6 codes", *_logged(bench, folder / "slow", slow, 12)]

    card = small_card(folder / "card.img")
    bench.call("insert_card", card, Habits(pause_s=0.5, pause_every_s=5))
    for number, (name, options) in enumerate(LOADS.items()):
        bench.arm(**options, store="sd")
        seconds = 16 if options.get("ratio") == 1 else 5
        yield ["card", name, *_logged(bench, folder / f"card{number}", options, seconds, image=card)]


def asleep(bench: Bench) -> list[Any]:
    """Gives the processor's time awake for a snapshot of 1 s, and its share of the time between snapshots."""
    bench.arm(**FAST, ratio=0.2, interval=8, duration=1)
    bench.unplug(NOISE, FAST["rate"])
    bench.wait(2)
    first = bench.call("activity")
    bench.wait(4)
    second = bench.call("activity")
    bench.wait(4)
    third = bench.call("activity")
    bench.plug_in()
    share = (second.awake_s - first.awake_s) / (second.seconds - first.seconds)
    return [third.awake_s - second.awake_s - share * (third.seconds - second.seconds), 100 * share]


def emulated_cuts(bench: Bench, folder: Path, store: str) -> list[Any]:
    """Cuts the chip's power during a write, at a random time after each power-up."""
    options = LOADS["every point"]
    bench.fetch(folder / f"before-{store}", erase=True)
    bench.arm(**options, store=store)
    bench.unplug(NOISE, options["rate"])
    converted = []
    for delay_s in np.random.default_rng(0).uniform(0.2, 0.6, EMULATED_CUTS):
        bench.wait_until(lambda activity: activity.conversions)
        bench.wait(delay_s)
        converted.append(bench.call("cut_power", 0.1).conversions // 2)
    captures = bench.fetch(folder / f"cuts-{store}").captures
    wrong = sum(wrong_samples(path, NOISE) + int(np.isnan(codes_in(path)).sum()) for path in captures)
    lost_ms = [(points - len(codes_in(path))) / 10 for points, path in zip(converted, captures, strict=False)]
    return [store, len(converted), len(captures), wrong, max(lost_ms)]


def run(arguments: Namespace) -> None:
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        headings = [f"{store}: {what}" for store in ("flash", "4 GB") for what in ("minutes", "foreseen over true")]
        table("Minutes of signal that a store holds", ["recording", *headings], capacities(folder))
        table("TCD within 0.5 cm/s, until the flash is full", ["minutes"], [full_of_tcd(folder)])
        headings = ["store", "cuts", "wrong or missing samples", "most whole frames lost"]
        cuts = (power_cuts(Path(tempfile.mkdtemp(dir=folder)), store) for store in ("flash", "sd"))
        table("Power cuts on the virtual board", headings, cuts)
        headings = ["hours", "points", "gaps", "wrong samples", "measured rate (Hz)", "fetch (s)", "fetch (MB)"]
        table("A long log", headings, long_logs(folder))
        if not arguments.uf2:
            raise MissingInput("the emulated chip needs --uf2")
        emulated(arguments.uf2, folder)


def emulated(image: Path, folder: Path) -> None:
    with Emulated(image) as target:
        bench = Bench(target)
        headings = ["store", "2 × 10 kHz", "seconds", "gaps", "wrong samples", "erases", "pauses", "allocated"]
        table(
            "The emulated RP2040",
            [*headings, "lateness (µs)", "awake (%)", "free heap (kB)"],
            on_the_chip(bench, folder),
        )
        table("Snapshots of 1 s", ["awake for each (s)", "awake between (%)"], [asleep(bench)])
        cuts = (emulated_cuts(bench, folder, store) for store in ("flash", "sd"))
        table(
            "Power cuts, with frames of 45 ms",
            ["store", "cuts", "captures", "wrong or missing", "most lost (ms)"],
            cuts,
        )
