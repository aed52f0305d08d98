"""One recording from a board under test, in the ADC's codes, beside what that ADC was fed."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.board.device import Device, Settings
from subnyq.board.receiver import Progress, Recorder
from subnyq.capture.calibration import in_codes
from subnyq.capture.file import Capture
from subnyq.capture.layout import Channel, Header
from subnyq.capture.reader import Contents
from subnyq.capture.writer import Writer
from subnyq.codec.opening import open_capture
from subnyq.hil.rig import ADC_PINS
from subnyq.sampling.plans import plan_for

During = Callable[[Recorder, Progress], object]  # which is called again and again while a recording runs


@dataclass(frozen=True)
class Run:
    capture: Capture
    settings: Settings
    progress: Progress
    warnings: list[str]
    grid: np.ndarray  # (points, channels), NaN where there is no sample
    expected: np.ndarray  # likewise at every point; NaN where the input is not known
    rows: np.ndarray  # of the played signal, at each grid point
    tolerance: float = 0.0  # in codes
    time_constant_s: float = 0.0  # of the filter that the input came through, if it did

    @property
    def contents(self) -> Contents:
        return self.capture.reader.contents

    @property
    def samples(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.grid)))


def settings_for(
    rate: float, channels: int = 1, ratio: float = 0.5, scheme: str = "jittered", stagger: bool = False, **more: Any
) -> Settings:
    plan = plan_for(scheme, ratio, 11, stagger=stagger, rate=rate, gains=[1] * channels)
    return Settings(rate, plan, ADC_PINS[:channels], **more)


def header_for(settings: Settings) -> Header:
    """In which the channels' unit is the code."""
    channels, harmonics = (
        (Channel(f"GP{pin}") for pin in settings.pins),
        settings.detail * (settings.payload == "fourier"),
    )
    return Header(
        settings.rate,
        settings.schedule,
        tuple(channels),
        settings.payload,
        harmonics=harmonics,
        skew_s=settings.skew_s or None,
    )


def once(condition: Callable[[Progress], object], action: Callable[[Recorder], object]) -> During:
    """Acts the first time that `condition` holds."""
    done = threading.Event()

    def during(recorder: Recorder, progress: Progress) -> None:
        if not done.is_set() and condition(progress):
            done.set()
            action(recorder)

    return during


def record(
    port: str,
    path: Path,
    settings: Settings,
    points: int | None,
    *,
    header: Header | None = None,
    attachment: bytes = b"",
    during: During | None = None,
    timeout: float = 10,
    start: int = 0,
) -> Run:
    """Of an input that is not known. The grid is from `start`, and its codes are not corrected."""
    header = header or header_for(settings)
    with Device(port, timeout) as device, warnings.catch_warnings(record=True, action="always") as caught:
        device.identify()
        recorder = Recorder(device, settings, points=points, patience_s=3 * timeout, start=start)
        writer = Writer(path, header, overwrite=True, attachment=attachment)
        progress = recorder.run(writer, lambda progress: during(recorder, progress) if during else None)
    capture = open_capture(path, linearise=False)
    grid = np.full((progress.position - start, len(settings.pins)), np.nan)
    if settings.payload == "projection":
        grid[:] = in_codes(np.concatenate(list(capture.grid())), header.channels)
    else:
        for position, piece in capture.covered():
            grid[position - start :][: len(piece)] = np.rint(in_codes(piece, header.channels))
    said = [str(warning.message) for warning in caught or ()]
    return Run(capture, settings, progress, said, grid, np.full(grid.shape, np.nan), np.arange(len(grid)))
