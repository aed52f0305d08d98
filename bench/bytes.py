"""Bytes for a stated error, through the firmware on the virtual board: against SZ3, and without loss against FLAC.

Each recording is the first channel of a corpus file, as whole codes of 2048 ± 1800. All are played at 10 kHz, which a
board can code whatever their own rate was.
"""

import io
import shutil
import subprocess
import tempfile
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import hdf5plugin
import numpy as np
import soundfile
from scipy.stats import gmean

import subnyq
from bench.common import MissingInput, data_path, prdn, race, recording, table
from subnyq.board.flashing import mpremote
from subnyq.capture.file import Capture
from subnyq.hil.targets import Emulated
from subnyq.sampling import coder
from subnyq.sampling.adaptive import ADAPTIVE

RATE = 10_000
BOUNDS = (2, 8)  # in codes
TARGETS = (5, 25)  # PRDN, in percent
CYCLES_A_MICROSECOND = 125


def corpus() -> dict[str, np.ndarray]:
    codes = {}
    for path in sorted(data_path("corpus").glob("*.wav")):
        values = recording(f"corpus/{path.name}").data[:, 0]
        centred = values - values.mean()
        codes[path.stem] = np.rint(2048 + 1800 * centred / np.abs(centred).max())
    return codes


def sz3_dataset(codes: np.ndarray, bound: float) -> h5py.Dataset:
    """Compresses the codes as one chunk of 32-bit floats. With no cache, each reading decompresses them."""
    file = h5py.File(io.BytesIO(), "w", rdcc_nbytes=0)
    return file.create_dataset("x", data=codes.astype("f4"), chunks=codes.shape, **hdf5plugin.SZ3(absolute=bound))


def sz3_bytes_at(codes: np.ndarray, target_prdn: float) -> int:
    """Finds by bisection SZ3's widest bound that meets the target, and gives the fewest bytes that did."""
    low = 0.5
    high = 4000.0
    sizes = []
    for _ in range(14):
        bound = np.sqrt(low * high)
        dataset = sz3_dataset(codes, bound)
        if prdn(codes, dataset[:]) <= target_prdn:
            sizes.append(dataset.id.get_storage_size())
            low = bound
        else:
            high = bound
    return min(sizes)


def flac_bytes(codes: np.ndarray, folder: Path) -> int:
    """The reference encoder's most thorough search, with no padding or seek table."""
    soundfile.write(folder / "x.wav", (codes - 2048).astype(np.int16), RATE)
    options = ["-8", "--exhaustive-model-search", "--qlp-coeff-precision-search", "--no-padding", "--no-seektable"]
    subprocess.run(["flac", "--silent", "--force", *options, folder / "x.wav"], check=True)
    return (folder / "x.flac").stat().st_size


class Recorded(NamedTuple):
    wire_bytes: int
    capture_bytes: int
    frames: int


def record(path: Path, signal: subnyq.Signal, **options: Any) -> Recorded:
    with subnyq.Board.virtual(signal, fast=True) as board:
        done = board.record(path, force=True, **options)
    assert done.lost_frames == 0
    return Recorded(done.wire_bytes, path.stat().st_size, Capture(path).reader.scan().timing.frames)


def with_summary(rows: list[list[Any]]) -> list[list[Any]]:
    figures = np.array([row[1:] for row in rows], float)
    return [*rows, ["geometric mean", *gmean(figures).tolist()], ["worst", *figures.max(axis=0).tolist()]]


def at_equal_bounds(recordings: dict[str, np.ndarray], folder: Path) -> None:
    path = folder / "x.snq"
    rows = []
    for name, codes in recordings.items():
        row: list[Any] = [name]
        for bound in BOUNDS:
            ours = record(path, subnyq.Signal(codes, RATE), max_error=bound)
            assert np.abs(subnyq.read(path).data[:, 0] - codes).max() <= bound
            theirs = sz3_dataset(codes, bound).id.get_storage_size()
            row += [ours.wire_bytes / theirs, ours.capture_bytes / theirs]
        lossless = record(path, subnyq.Signal(codes, RATE), ratio=1)
        rows.append([*row, lossless.capture_bytes / flac_bytes(codes, folder)])
    headings = [f"{kind}, {bound} codes" for bound in BOUNDS for kind in ("wire", "capture")]
    title = "Bytes over SZ3's at equal bounds, and without loss over FLAC's"
    table(title, ["recording", *headings, "capture, no loss"], with_summary(rows))


def at_equal_prdn(recordings: dict[str, np.ndarray], folder: Path) -> None:
    path = folder / "x.snq"
    preset = folder / "advice.toml"
    rows = []
    advised = []
    for name, codes in recordings.items():
        signal = subnyq.Signal(codes, RATE)
        row: list[Any] = [name]
        advised.append([name])
        for target in TARGETS:
            advice = subnyq.evaluate(signal, target, save_preset=preset, force=True).advice
            ours = record(path, signal, preset=preset)
            theirs = sz3_bytes_at(codes, target)
            reached = prdn(codes, subnyq.read(path).data[:, 0])
            row += [ours.capture_bytes / theirs, ours.wire_bytes / theirs, reached / target]
            way = f"{advice.scheme} {advice.ratio:g}" if advice.ratio < 1 else "every point"
            advised[-1] += [way, advice.max_error or 0.0, 8 * ours.capture_bytes / len(codes)]
        rows.append(row)
    headings = [f"{kind}, PRDN {target}" for target in TARGETS for kind in ("capture", "wire", "error over target")]
    table("The advice of evaluate: bytes over SZ3's at that PRDN", ["recording", *headings], with_summary(rows))
    headings = [f"{kind}, PRDN {target}" for target in TARGETS for kind in ("sampling", "bound", "bits a point")]
    table("What it advised", ["recording", *headings], advised)


def heads(folder: Path) -> Iterator[list[Any]]:
    """Yields the share of the wire's bytes that are heads, for ten minutes of a real signal at 100 Hz."""
    tcd = recording("tcd/ftcd_a.exp")
    ways = {
        "every point": {"ratio": 1},
        "within 0.5 cm/s": {"max_error": 0.5},
        "the default, adaptive 50%": {},
        "jittered 10%": {"scheme": "jittered", "ratio": 0.1},
        "adaptive 10%": {"scheme": ADAPTIVE, "ratio": 0.1},
    }
    for name, options in ways.items():
        row: list[Any] = [name]
        for channels in (1, 2):
            signal = subnyq.Signal(tcd.data[:60_000, :channels], 100)
            ours = record(folder / "x.snq", signal, **options)
            is_adaptive = Capture(folder / "x.snq").header.schedule.scheme == ADAPTIVE
            head = coder.head_bytes(channels, adaptive=is_adaptive)
            bits = 8 * ours.wire_bytes / signal.data.size
            row += [bits, 100 * ours.frames * head / ours.wire_bytes, signal.duration / ours.frames]
        yield row


def speeds(recordings: dict[str, np.ndarray], folder: Path) -> None:
    codes = np.concatenate(list(recordings.values()))
    path = folder / "all.snq"
    rows = []
    for bound in (0, *BOUNDS):
        record(path, subnyq.Signal(codes, RATE), max_error=bound)
        dataset = sz3_dataset(codes, bound or 0.5)
        seconds = race(
            lambda: list(Capture(path).grid()), partial(subnyq.read_kept, path), partial(dataset.__getitem__, ())
        )
        rows.append([bound, *(len(codes) / seconds / 1e6).tolist(), float(seconds[2] / seconds[0])])
    headings = ["bound", "decoding", "read_kept", "SZ3", "decoding over SZ3"]
    table("Millions of samples a second, on the whole corpus as one capture", headings, rows)

    signal = subnyq.Signal(np.concatenate([recordings["gearbox"], recordings["chin_emg"]])[:100_000], RATE)
    rows = []
    for target in TARGETS:
        began = time.perf_counter()
        subnyq.evaluate(signal, target)
        rows.append([target, time.perf_counter() - began])
    table("evaluate, on 100,000 points", ["target", "seconds"], rows)


# Times one block through the coder, with its table of levels.
_ON_THE_CHIP = """
import time
from array import array
from subnyq_fw.boards.rp2.coder import ThumbCoder
from subnyq_fw.packing import Packer
from subnyq_fw.schedule import Schedule
schedule = Schedule(256, 256, 0, 0, 1, False)
ring = array("I", range(1024))
coder = ThumbCoder(Packer(ring, schedule, 1, 10000, 900), schedule, 1)
frame = bytearray(4096)
for code in range(4096):
    coder.table[6 + 2 * code : 8 + 2 * code] = (code + 64).to_bytes(2, "little")
codes = bytes.fromhex("{codes}")
for i in range(900):
    ring[i] = codes[2 * i] | codes[2 * i + 1] << 8
for step in {steps}:
    coder.table[2:6] = bytes([step, 0, 0, 8])
    coder.load()
    began = time.ticks_us()
    coder.encode(0, 900, frame, 0)
    print("took", time.ticks_diff(time.ticks_us(), began))
"""


def cycles(recordings: dict[str, np.ndarray], image: Path) -> Iterator[list[Any]]:
    """Yields the coder's cycles a sample on the emulated chip, for the loudest 900 samples of some signals."""
    signals = {name: recordings[name] for name in ("acoustic_emission", "gearbox", "ecg", "taps")}
    signals["full-scale white noise"] = np.random.default_rng(0).integers(0, 4096, 900)
    signals["a rest"] = np.rint(np.random.default_rng(0).normal(2048, 0.5, 900))
    steps = [2 * bound + 1 for bound in (0, *BOUNDS)]
    with Emulated(image) as chip:
        for name, codes in signals.items():
            start = np.clip(np.abs(codes - 2048).argmax() - 100, 0, len(codes) - 900)
            block = codes[start : start + 900].astype("<u2").tobytes().hex()
            printed = mpremote(chip.port, "exec", _ON_THE_CHIP.format(codes=block, steps=steps))
            microseconds = [int(line.split()[1]) for line in printed.splitlines() if line.startswith("took")]
            yield [name, *(round(each * CYCLES_A_MICROSECOND / 900) for each in microseconds)]


def run(arguments: Namespace) -> None:
    if shutil.which("flac") is None:
        raise MissingInput("it needs the program flac; install it")
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    recordings = corpus()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        at_equal_bounds(recordings, folder)
        kinds = ("bits a point", "heads (%)", "frame (s)")
        headings = [f"{kind}, {count} channel(s)" for count in (1, 2) for kind in kinds]
        table("A TCD envelope at 100 Hz, on the wire", ["sampling", *headings], heads(folder))
        speeds(recordings, folder)
        at_equal_prdn(recordings, folder)
    if arguments.uf2:
        headings = ["signal", "no loss", *(f"within {bound} codes" for bound in BOUNDS)]
        table("The coder on the emulated RP2040, in cycles a sample", headings, cycles(recordings, arguments.uf2))
