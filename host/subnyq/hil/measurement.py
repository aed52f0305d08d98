"""One recording from a board under test, in the ADC's codes, beside what that ADC was fed."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.board.device import Device, Settings
from subnyq.board.receiver import Recorder
from subnyq.board.transcript import Progress
from subnyq.capture.calibration import in_codes
from subnyq.capture.file import Capture
from subnyq.capture.layout import Channel, Frame, Header
from subnyq.capture.reader import Contents, Reader
from subnyq.capture.writer import Writer
from subnyq.codec.opening import open_uncorrected
from subnyq.hil.rig import ADC_PINS
from subnyq.logs.stores import Store
from subnyq.logs.trial import run_trial
from subnyq.sampling.plans import plan_for

_SEED = 11  # of every schedule
_CODE_PARTS = 8  # a rounded sample is a whole number of these parts of a code
During = Callable[[Recorder, Progress], object]  # which is called again and again while a recording runs


@dataclass(frozen=True)
class Run:
    """A recording, with its samples and its input on one grid, in codes."""

    capture: Capture
    settings: Settings
    progress: Progress
    warnings: list[str]
    grid: np.ndarray  # (points, channels), NaN where there is no sample
    expected: np.ndarray  # (points, channels), at every point; NaN where the input is not known
    rows: np.ndarray  # (points,): the row of the played signal at each grid point
    tolerance: float = 0.0  # in codes
    time_constant_s: float = 0.0  # of the filter that the input came through, if it did
    log_problems: Sequence[str] = ()  # if it was logged: what was wrong with that, beside its samples

    @property
    def contents(self) -> Contents:
        return self.capture.reader.contents

    @property
    def channels(self) -> int:
        return self.grid.shape[1]

    @property
    def start(self) -> int:
        """The board's position at the first row of the grid."""
        return self.progress.position - len(self.grid)

    @property
    def samples(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.grid)))

    def frames(self) -> Iterator[Frame]:
        """Reads the intact frames again, with their positions as rows of the grid."""
        for frame in Reader(self.capture.reader.path).frames():
            if frame is not None:
                yield frame._replace(position=frame.position - self.start)


def settings_for(
    rate: float, channels: int = 1, ratio: float = 0.5, scheme: str = "jittered", stagger: bool = False, **more: Any
) -> Settings:
    """Returns settings for the first ADC pins, with a fixed seed. `more` are other fields of `Settings`."""
    plan = plan_for(scheme, ratio, _SEED, stagger=stagger, rate=rate, gains=[1] * channels)
    return Settings(rate, plan, ADC_PINS[:channels], **more)


def header_for(settings: Settings) -> Header:
    """Returns a capture's header in which each channel is named after its pin, and its unit is the code."""
    return Header(
        settings.rate,
        settings.schedule,
        tuple(Channel(f"GP{pin}") for pin in settings.pins),
        settings.payload,
        harmonics=settings.detail if settings.payload == "fourier" else 0,
        skew_s=settings.skew_s or None,
        max_error=settings.max_error,
        rounding=settings.rounding,
    )


def once(condition: Callable[[Progress], object], action: Callable[[Recorder], object]) -> During:
    """Returns a function to call during a recording, which acts the first time that `condition` holds."""
    has_acted = False

    def during(recorder: Recorder, progress: Progress) -> None:
        nonlocal has_acted
        if not has_acted and condition(progress):
            has_acted = True
            action(recorder)

    return during


def _grid_of_codes(capture: Capture, header: Header, start: int, stop: int) -> np.ndarray:
    """Returns a capture's codes (points, channels) between two positions. A codec's are decoded, and not whole."""
    grid = np.full((stop - start, len(header.channels)), np.nan)
    if header.payload == "projection":
        grid[:] = in_codes(np.concatenate(list(capture.grid())), header.channels)
        return grid
    for position, piece in capture.covered():
        row = position - start
        grid[row : row + len(piece)] = np.rint(_CODE_PARTS * in_codes(piece, header.channels)) / _CODE_PARTS
    return grid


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
    store: Store | None = None,
) -> Run:
    """Records an input that is not known, from the board's position `start`. Only rounded codes are corrected.

    With a `store`, it is a trial log there, which is then read back.
    """
    header = header or header_for(settings)
    with Device(port, timeout) as device, warnings.catch_warnings(record=True, action="always") as caught:
        device.identify()
        problems: list[str] = []
        if store:
            assert points is not None
            with Writer(path, header, overwrite=True, attachment=attachment) as writer:
                progress, _, problems = run_trial(device, store, settings, points, writer)
        else:
            recorder = Recorder(device, settings, points=points, patience_s=3 * timeout, start=start)
            writer = Writer(path, header, overwrite=True, attachment=attachment)
            progress = recorder.run(writer, lambda progress: during and during(recorder, progress))
    capture = open_uncorrected(path)
    grid = _grid_of_codes(capture, header, start, progress.position)
    return Run(
        capture,
        settings,
        progress,
        warnings=[str(warning.message) for warning in caught or ()],
        grid=grid,
        expected=np.full(grid.shape, np.nan),
        rows=np.arange(len(grid)),
        log_problems=problems,
    )
