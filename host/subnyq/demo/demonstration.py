"""The demo: a known signal through the virtual board, and every view of the result."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from subnyq import files, formats
from subnyq.accuracy.plots import draw_recovery
from subnyq.capture.file import Capture
from subnyq.demo.folder import DemoFiles, reserve_files
from subnyq.live.board import Board, Recorded
from subnyq.model.signal import Signal, select, signal_of
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.rival import SlowerAdc
from subnyq.recovery.whole import fill
from subnyq.reporting.report import report
from subnyq.support.errors import warn
from subnyq.support.outputs import Output
from subnyq.vibration import simulation

_LONGEST_REAL_TIME_S = 10  # a longer signal is played as fast as the virtual board can go
_BOARD_CHANNELS = 4


class Demonstration(NamedTuple):
    """What a demo found, and the files that it wrote."""

    title: str
    labels: tuple[str, ...]
    figures: dict[str, np.ndarray]  # (channels,) under each heading
    written: DemoFiles


def _signal_to_play(source: Path | None, options: files.ReadOptions) -> Signal:
    """Loads as many channels of `source` as a board has, or else simulates a session of swallows."""
    if source is None:
        return simulation.session()
    signal = files.load(source, options)
    if len(signal.labels) <= _BOARD_CHANNELS:
        return signal
    warn("a board has four channels, so the first four are used; `channels` chooses others")
    return select(signal, range(_BOARD_CHANNELS))


def write_results(original: Signal, title: str, outputs: DemoFiles) -> dict[str, np.ndarray]:
    """Recovers the capture of `original` into the other three files. Returns each channel's figures, by heading."""
    capture = Capture(outputs.capture.path)
    kept = np.concatenate(list(capture.grid()))
    result = fill(kept, RecoveryOptions().allowing_for(capture.header.samplings()))
    formats.save(outputs.edf, signal_of(capture.about.as_recovered(), result.data))
    draw_recovery(outputs.picture, title, original, kept, result)
    report(outputs.page, outputs.capture.path, reference=original)

    errors = errors_over([(original.data, result.data)])
    share_converted = np.mean(~np.isnan(kept), axis=0)
    slower_adc = SlowerAdc(original.data)
    slower_prdn = [slower_adc.prdn(ratio)[channel] for channel, ratio in enumerate(share_converted)]
    return {
        "conversions (%)": 100 * share_converted,
        "CC (%)": errors["cc"],
        "PRDN (%)": errors["prdn"],
        "slower ADC's PRDN (%)": np.array(slower_prdn),
    }


def demonstrate(
    source: Path | None,
    options: files.ReadOptions,
    folder: Path,
    record: Callable[[Board, Output], Recorded],
    force: bool,
) -> Demonstration:
    """Plays `source`, or simulated swallows, into the virtual board, and writes the results into `folder`.

    `record` makes the capture. It is given the open board and the file to write.
    """
    original = _signal_to_play(source, options)
    name = source.name if source else "Simulated swallows and ADC noise"
    adc = None if source else "rp2040"  # a real recording has its own ADC's noise already
    with reserve_files(folder, source, force) as outputs:
        with Board.virtual(original, fast=original.duration > _LONGEST_REAL_TIME_S, adc=adc) as board:
            done = record(board, outputs.capture)
        title = f"{name}: {done.ratio:.0%} of a {done.rate:g} Hz grid, {done.scheme}, from the virtual board"
        figures = write_results(original, title, outputs)
    return Demonstration(title, original.about.labels, figures, outputs)
